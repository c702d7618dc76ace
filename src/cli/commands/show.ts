import { show, showFile } from '../../operations/show.js';
import { shellWord } from '../../platform/shell.js';
import { usageError } from '../../support/errors.js';
import { printable, quoted } from '../../support/text.js';
import { isKnownPath, resolvePaths } from '../../timeline/paths.js';
import { Timeline } from '../../timeline/timeline.js';
import { splitRange } from '../../timeline/when.js';
import { type Invocation, openTarget, type Target } from '../invocation.js';
import { hasFormOfWhen, idMeantBy, readOperands } from '../operands.js';
import { fileRows, nameAndTime, patchLines } from '../render/change.js';
import { writePaged } from '../render/pager.js';
import { nameOfTurn } from '../render/turns.js';

export async function run(invocation: Invocation): Promise<undefined> {
  const { screen, operands, hasDashes } = invocation;
  const target = await openTarget(invocation);
  const { options, project } = target;
  const file = hasDashes ? undefined : await splitAtColon(target, operands.join(' '));
  if (file) {
    const { content, ...result } = await showFile({ ...options, ...file });
    screen.data({ ...result, encoding: 'base64', content: screen.isJson && content.toString('base64') });
    return void (screen.isJson || (await writePaged(screen, project.repo, [content])));
  }

  const {
    whens: [when],
    paths,
  } = await readOperands(invocation, target, 1);
  const range = when === undefined ? undefined : await splitRange(await project.catalog(), when);
  if (range) {
    throw usageError(
      `show takes one checkpoint, and ${quoted(when ?? '')} is a range`,
      `to compare its ends, run: gitbak diff ${range.map(shellWord).join(' ')}`,
    );
  }
  const stat = options.stat || options.nameOnly;
  const { checkpoint, since, files, patch, turn } = await show({ ...options, when, paths, stat });
  if (screen.isJson) return void screen.data({ checkpoint, since, files, turn, patch: stat ? undefined : patch });
  if (options.nameOnly) return void screen.sayAll(files.map(({ path }) => printable(path)));
  const branch = checkpoint.branch ? ` on the branch ${quoted(checkpoint.branch)}` : '';
  const heading = [
    screen.paint('yellow', turn ? nameOfTurn(turn) : nameAndTime(checkpoint) + branch),
    `${turn ? 'Its tools' : `Since ${printable(since)}, it`} changed${files.length > 0 ? ':' : ` ${paths.length > 0 ? 'none of that' : 'no file'}.`}`,
  ];
  if (paths.length > 0 && files.length === 0)
    heading.push(screen.aim(`For the checkpoints that did, run: gitbak log -p -- ${paths.map(shellWord).join(' ')}`));
  const lines = [...heading, ...fileRows(files), ...(patch ? ['', ...patchLines(screen, patch)] : [])];
  await writePaged(screen, project.repo, [`${lines.join('\n')}\n`]);
}

/** Splits `WHEN:PATH`. A WHEN may hold colons too, so the longest possible WHEN counts. */
async function splitAtColon(target: Target, text: string): Promise<{ when: string; path: string } | undefined> {
  if (!text.includes(':')) return undefined;
  const { repo } = target.project;
  const timeline = await Timeline.read(target.project);
  const isKnown = (path: string): Promise<boolean> =>
    isKnownPath(timeline, resolvePaths(repo, { ...target.options, paths: [path] })[0] ?? '');
  for (let end = text.length; end > 0; end = text.lastIndexOf(':', end - 1)) {
    const [when, path] = [text.slice(0, end), text.slice(end + 1)];
    if (!(await idMeantBy(timeline, when)) && (!hasFormOfWhen(when) || /:.*\/|^\d+:.*\.\./.test(when))) continue;
    if (end === text.length) return undefined;
    if (path === '' || /^[./]/.test(path) || (await isKnown(path))) return { when, path: path || '.' };
    // `gitbak log` prints paths from the root, and `git show` takes them so. Try that next.
    const fromRoot = `${repo.root}/${path}`;
    return { when, path: (await isKnown(fromRoot)) ? fromRoot : path };
  }
  return undefined;
}

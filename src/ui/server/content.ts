// What the page shows of a change or a file. What is too large for it gets a note.

import { readFileSync } from 'node:fs';
import { kindOnDisk } from '../../files/steps.js';
import { LARGEST_COMPARED } from '../../git/diff.js';
import { totalLines } from '../../git/line-counts.js';
import { isUnsafePath, onDisk } from '../../git/paths.js';
import { diff } from '../../operations/diff.js';
import { NotInCheckpoint } from '../../operations/restore/last-version.js';
import { show, showFile } from '../../operations/show.js';
import { statIfPresent } from '../../platform/files.js';
import { shellWord } from '../../platform/shell.js';
import { Project, type RepoOptions } from '../../project/project.js';
import type { Warning } from '../../support/errors.js';
import { plural } from '../../support/text.js';
import { formatSize } from '../../support/units.js';
import { resolvePaths } from '../../timeline/paths.js';
import { isTurnWhen } from '../../timeline/turns/turns.js';
import type { Comparison, Content, Selection } from '../protocol.js';

const ABSENT = 'The file is not there on this side.';
const MOST_LINES = 10_000;
const LARGEST_IMAGE = 8 * 1024 * 1024;
// By their first bytes. SVG can hold a script, and stays text.
const IMAGES: [RegExp, string][] = [
  [/^\x89PNG/, 'png'],
  [/^\xff\xd8\xff/, 'jpeg'],
  [/^GIF8[79]a/, 'gif'],
  [/^RIFF.{4}WEBP/s, 'webp'],
  [/^.{4}ftypavif/s, 'avif'],
];

export async function readComparison(options: RepoOptions, selection: Selection): Promise<Comparison> {
  const warnings: Warning[] = [];
  const { from, to, files } = await read({ ...options, onWarning: (each) => warnings.push(each) }, selection, {
    stat: true,
  });
  return { from, to, files, warnings };
}

export async function readFilePatch(options: RepoOptions, selection: Selection, path: string): Promise<Content> {
  // For one checkpoint, git itself passes over a large file. Otherwise the lines are counted first.
  const stat = !!(selection.oldest || selection.withWorkTree || isTurnWhen(selection.when));
  const { from, to, files, ...first } = await read(options, selection, { stat, paths: [path] });
  const { added, removed } = totalLines(files);
  if (path.includes('\ufffd'))
    return { note: "This file's name is not UTF-8, so it can only be restored along with its folder." };
  if (files.length === 0) return { note: 'This file is the same on both sides.' };
  if (added + removed === 0) {
    const notes = [await readContent(options, to, path), await readContent(options, from, path)].map(
      ({ note }) => note,
    );
    const why = notes.find((note) => note && note !== ABSENT) ?? 'It is an image, or empty, or only its mode changed.';
    return { note: `There are no lines to compare. ${why}` };
  }
  const command = `gitbak diff ${[from, to ?? [], '--', path].flat().map(shellWord).join(' ')}`;
  const tooMany = {
    note: `${plural(added + removed, 'line')} changed, which is too much to show here. To see it, run: ${command}`,
  };
  if (added + removed > MOST_LINES) return tooMany;
  const { patch } = stat ? await read(options, selection, { paths: [path] }) : first;
  return patch.length > 2 * LARGEST_COMPARED ? tooMany : { text: withoutFilesUnder(path, patch) };
}

/** Without a WHEN, the file on disk. */
export async function readContent(options: RepoOptions, when: string | null, path: string): Promise<Content> {
  const bytes = await (when ? readSaved(options, when, path) : readPresent(options, path));
  if (typeof bytes === 'string') return { note: bytes };
  const type = IMAGES.find(([start]) => start.test(bytes.toString('latin1', 0, 16)))?.[1];
  if (type) return { image: `data:image/${type};base64,${bytes.toString('base64')}` };
  if (bytes.includes(0)) return { note: `A binary file of ${formatSize(bytes.length)}.` };
  const text = bytes.length > LARGEST_COMPARED ? undefined : bytes.toString();
  return text === undefined || text.split('\n').length > MOST_LINES ? { note: tooLarge(bytes.length) } : { text };
}

async function read(
  options: RepoOptions,
  { when, oldest, withWorkTree }: Selection,
  how: { stat?: boolean; paths?: string[] },
): Promise<Omit<Comparison, 'warnings'> & { patch: string }> {
  if (!oldest && !withWorkTree) {
    const { since, checkpoint, files, patch } = await show({ ...options, ...how, when });
    return { from: since, to: checkpoint.id, files, patch };
  }
  const start = withWorkTree ? when : (await show({ ...options, when: oldest, stat: true })).since;
  const { from, to, files, patch } = await diff({
    ...options,
    ...how,
    from: start,
    to: withWorkTree ? undefined : when,
  });
  return { from: from.id, to: to?.id ?? null, files, patch };
}

/** A string tells why there are no bytes. */
async function readSaved(options: RepoOptions, when: string, path: string): Promise<Buffer | string> {
  const { content, size } = await showFile({ ...options, when, path, largest: LARGEST_IMAGE }).catch((error: Error) => {
    if (error instanceof NotInCheckpoint) return { content: undefined, size: 0 };
    throw error;
  });
  return content === undefined ? ABSENT : size > LARGEST_IMAGE ? tooLarge(size) : content;
}

async function readPresent(options: RepoOptions, name: string): Promise<Buffer | string> {
  const { repo } = await Project.open(options, 'read');
  const [path = ''] = resolvePaths(repo, { ...options, paths: [name] });
  // Neither through a symlink, nor into the git directory.
  const stats =
    !isUnsafePath(path) && kindOnDisk(repo, path) === 'file' ? statIfPresent(onDisk(repo.root, path)) : undefined;
  if (!stats?.isFile()) return ABSENT;
  return stats.size > LARGEST_IMAGE ? tooLarge(Number(stats.size)) : readFileSync(onDisk(repo.root, path));
}

/** A folder may have taken the file's place. */
function withoutFilesUnder(path: string, patch: string): string {
  return patch
    .split(/(?<=\n)(?=diff --git )/)
    .filter((part) => !part.startsWith(`diff --git a/${path}/`))
    .join('');
}

function tooLarge(size: number): string {
  return `At ${formatSize(size)}, the file is too large to show here. You can still restore it.`;
}

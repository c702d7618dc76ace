// Tells WHENs from paths, where the user has not put `--` between them.

import { isAbsolute, resolve } from 'node:path';
import { findIgnored } from '../git/index/status.js';
import { readHead } from '../git/refs/head.js';
import { shellWord } from '../platform/shell.js';
import { type GitbakError, usageError } from '../support/errors.js';
import { quoted } from '../support/text.js';
import { parseDuration } from '../support/units.js';
import { findHeld, isKnownPath, isOnDisk, isPatternLike, resolvePaths } from '../timeline/paths.js';
import { isTime } from '../timeline/time.js';
import { Timeline } from '../timeline/timeline.js';
import { idOfWhen, splitRange, UnusableWhen, WHEN_FORMS } from '../timeline/when.js';
import type { Invocation, Target } from './invocation.js';
import { lengthOfTime } from './settings/argv.js';

export interface Operands {
  whens: string[];
  paths: string[];
}

const RECENT = 100;
const MOST_CHECKED_FOR_AMBIGUITY = 8;

/** `most` is how many WHENs the command takes. A range counts as one. */
export async function readOperands(invocation: Invocation, target: Target, most: number): Promise<Operands> {
  const { operands, rest, hasDashes, spec } = invocation;
  const read: Operands = { whens: [], paths: [] };
  if (operands.length === 0) return { ...read, paths: rest };
  const { repo } = target.project;
  const timeline = await Timeline.read(target.project);
  const { catalog } = timeline;
  const rawPathOf = (word: string): string => resolvePaths(repo, { ...target.options, paths: [word] })[0] ?? '';
  const plain = hasDashes ? [] : operands.filter((word) => !isAbsolute(word) && !/^(\.\.|$)/.test(word));
  // A file that has just been deleted is the likeliest to be asked for.
  const lately = [...catalog.sessions.values()].flatMap((refs) => refs.slice(0, RECENT).map(({ commit }) => commit));
  const absent = plain
    .slice(0, MOST_CHECKED_FOR_AMBIGUITY)
    .map(rawPathOf)
    .filter((path) => !isOnDisk(repo, path));
  const held = await findHeld(repo, lately.concat((await readHead(repo)).commit ?? []), absent, { onlyToRead: true });
  const isThere = (word: string): boolean =>
    plain.includes(word) && (held.has(rawPathOf(word)) || isOnDisk(repo, rawPathOf(word)));

  const words = most === 0 ? operands : joinPhrases(operands, most, isThere);
  let ambiguous: { word: string; id: string } | undefined;
  for (const word of words) {
    const hasRoom = read.whens.length < most;
    const id = hasRoom ? await idMeantBy(timeline, word) : undefined;
    // What log prints for a checkpoint always means that checkpoint.
    if (id && isThere(word) && id !== word && !word.startsWith('#')) ambiguous ??= { word, id };
    const isPath = !id && !hasDashes && (isPatternLike(word) || (await isKnownPath(timeline, rawPathOf(word))));
    // `restore` takes an ignored file as a path, so that it can say why no checkpoint has the file.
    const isIgnored = async (): Promise<boolean> =>
      spec.name === 'restore' &&
      !id &&
      !hasFormOfWhen(word) &&
      plain.includes(word) &&
      !!(await findIgnored(repo, [rawPathOf(word)]))?.size;
    if (isPath || (await isIgnored())) read.paths.push(word);
    else if (hasRoom && (id || hasDashes || hasFormOfWhen(word))) read.whens.push(word);
    else if (hasRoom) {
      const orEvent = spec.name === 'restore' ? ' ; for a lost branch or stash, run: gitbak undo --list' : '';
      throw usageError(
        `${quoted(word)} is not a checkpoint's number, id or label, nor a time, nor a path that gitbak knows`,
        /[/.]/.test(word)
          ? 'a path starts at the current folder; files that are gone are listed by: gitbak log --deleted'
          : `a WHEN looks like ${WHEN_FORMS}, in quotes if it is a label with spaces; see what there is with: gitbak log${orEvent}`,
      );
    } else {
      const cause = hasDashes ? 'is one argument too many before --' : 'is not a path here, or in any checkpoint';
      const isWhenForLog = most === 0 && hasFormOfWhen(word);
      const hint = isWhenForLog
        ? `for what came after it, run: gitbak log --since ${shellWord(word)}`
        : `files that are gone are listed by: gitbak log --deleted`;
      throw usageError(`${quoted(word)} ${cause}`, hasDashes ? `see: gitbak ${spec.name} --help` : hint);
    }
  }
  if (ambiguous) throw ambiguityError(invocation, read, ambiguous);
  return { ...read, paths: [...read.paths, ...rest] };
}

/** The id of the checkpoint that the text means, or the text itself if it is a range. */
export async function idMeantBy(timeline: Timeline, text: string): Promise<string | undefined> {
  const range = await splitRange(timeline.catalog, text);
  try {
    const id = await idOfWhen(timeline, range?.[0] ?? text);
    return range ? text : id;
  } catch (error) {
    // An unusable WHEN still counts as a WHEN, so that the operation can say what is wrong with it.
    return error instanceof UnusableWhen ? text : undefined;
  }
}

/** Text that looks like a WHEN is passed on as a WHEN, so that the operation can say why it matches no checkpoint. */
export function hasFormOfWhen(text: string): boolean {
  return /^(#?\d+|last(~\d*)?|(commit|turn):\w+|.+\/\d+|.*[^./]\.\.([^./].*)?)$/.test(text) || isTime(text, Date.now());
}

/** Joins the words that together are a time, such as `2 hours ago`. */
function joinPhrases(words: readonly string[], most: number, isPath: (word: string) => boolean): string[] {
  // `diff yesterday 14:30` compares two times.
  const isWholeTime = (word: string): boolean =>
    word === 'yesterday' || /^\d+[:-]\d/.test(word) || parseDuration(word) !== undefined;
  if (most === 2 && words.length === 2 && words.every(isWholeTime)) return [...words];
  const joined: string[] = [];
  for (let start = 0, count = 1; start < words.length; start += count) {
    count = lengthOfTime(words.slice(start), isPath);
    joined.push(words.slice(start, start + count).join(' '));
  }
  return joined;
}

function ambiguityError(
  { spec, given, values }: Invocation,
  read: Operands,
  { word, id }: { word: string; id: string },
): GitbakError {
  const flags = spec.flags.flatMap(({ name, type }) =>
    (name === 'repo' ? [] : (given.get(name) ?? [])).map((text) =>
      !type.name && text === 'true' ? `--${name}` : `--${name}=${shellWord(text)}`,
    ),
  );
  const command = (whens: string[], paths: string[]): string => {
    const named = paths.map((path) => (values.repoPath === undefined ? path : resolve(values.repoPath, path)));
    return ['gitbak', spec.name, ...flags, ...[...whens, '--', ...named].map(shellWord)].join(' ');
  };
  const asWhen = command(
    read.whens.map((each) => (each === word ? id : each)),
    read.paths,
  );
  const asPath = command(
    read.whens.filter((each) => each !== word),
    [word, ...read.paths],
  );
  return usageError(
    `${quoted(word)} is both a path and a WHEN`,
    `for the checkpoint, run: ${asWhen} ; for the path, run: ${asPath}`,
  );
}

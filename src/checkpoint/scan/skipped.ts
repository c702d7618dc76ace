import { join } from 'node:path';
import { exactPattern } from '../../git/ignore-rules.js';
import { childOf, foldersAbove, holdsRepository, pathWord, type RawPath, toRawPath, toText } from '../../git/paths.js';
import { shellWord } from '../../platform/shell.js';
import type { Warning } from '../../support/errors.js';
import { quoted } from '../../support/text.js';
import type { NewSecret } from '../store/format.js';

export type SkipReason =
  | 'secret'
  | 'too-large'
  | 'huge-folder'
  | 'excluded'
  | 'nested-repository'
  | 'hidden'
  | 'unreadable'
  | 'ignored'
  | 'unignored'
  | 'forgotten'
  | 'changing'
  | 'low-disk';

/** A file or folder whose present content no checkpoint holds. */
export interface Skipped {
  /** From the work tree's root. */
  path: string;
  reason: SkipReason;
  /** The reason in words. */
  detail: string;
  /** How to get it saved. */
  hint: string;
}

export interface Skip {
  reason: SkipReason;
  detail: string;
  /** Replaces the usual hint for the reason. */
  hint?: string;
  /** Another program has the file open, which ends by itself. */
  isHeldOpen?: boolean;
}

const LIFTED_BY_INCLUDE: SkipReason[] = ['secret', 'too-large', 'huge-folder', 'excluded', 'unignored'];

/**
 * The command that hints name for saving. It takes the flags that choose files, unless a session that the user started
 * is running.
 */
export const SAVE_COMMAND = 'gitbak now';

/**
 * `command` is the gitbak command that a hint tells the user to run with `--include`. Undefined for a session of the
 * library.
 */
export function describeSkips(root: string, skips: ReadonlyMap<RawPath, Skip>, command: string | undefined): Skipped[] {
  return [...skips]
    .sort(([one], [other]) => (one < other ? -1 : 1))
    .map(([raw, skip]) => ({
      path: toText(raw),
      ...skip,
      hint: skip.hint ?? hintFor(root, toText(raw), skip.reason, command),
    }));
}

/** Whether the skip ends by itself, with no write to the file that a watcher would report. */
export function isPutOff({ reason, isHeldOpen = false }: Skip): boolean {
  return reason === 'changing' || reason === 'low-disk' || isHeldOpen;
}

/** The skip for a folder that the index holds as a submodule, but that is no longer a repository. */
export function strandedSkip(root: string, folder: RawPath): Skip {
  return {
    reason: 'unreadable',
    detail: 'git holds it as a submodule, and it is not checked out as one, so git overlooks the files in it',
    hint: `to have them saved like any others, run: git --literal-pathspecs rm --cached --force -- ${pathWord(root, folder)}`,
  };
}

/** The skips of a repository inside, with paths and hints as seen from the work tree around it. */
export function skipsOfInner(
  root: string,
  folder: RawPath,
  skipped: readonly Skipped[],
  command: string | undefined,
): [RawPath, Skip][] {
  return skipped.map(({ path, ...skip }) => {
    // The inner session's hint works only from inside its repository, so write the hint anew. A hint from a repository
    // nested deeper names that repository already.
    const isForHere =
      LIFTED_BY_INCLUDE.includes(skip.reason) &&
      !foldersAbove(toRawPath(path)).some((each) => holdsRepository(root, each));
    return [
      childOf(folder, toRawPath(path)),
      isForHere ? { ...skip, hint: hintFor(root, path, skip.reason, command) } : skip,
    ];
  });
}

/** One warning for each file. */
export function secretWarnings(root: string, secrets: readonly NewSecret[]): Warning[] {
  return [...new Map(secrets.map((secret) => [secret.path, secret])).values()].map(({ path, kind }) => ({
    message: `the tracked file ${quoted(path)} has gained a secret (${kind}); it is saved, and not pushed until you allow it`,
    hint: `if it is a mistake, take it out of the file, and then run: gitbak forget -- ${shellWord(join(root, path))}`,
  }));
}

function hintFor(root: string, path: string, reason: SkipReason, command: string | undefined): string {
  const absolute = shellWord(join(root, path));
  if (reason === 'nested-repository') return `to cover it, run: gitbak start ${absolute}`;
  if (reason === 'unreadable') return 'fix that, and the next checkpoint saves it';
  if (reason === 'ignored' || reason === 'forgotten')
    return `to save it, have git track it: git --literal-pathspecs add --force -- ${absolute}`;
  if (reason === 'hidden') {
    const unmark = (flag: string): string => `git update-index ${flag} -- ${absolute}`;
    return `to save it, run: ${unmark('--no-assume-unchanged')} && ${unmark('--no-skip-worktree')}`;
  }
  if (!command) return `to save it, add ${quoted(exactPattern(path))} to the session's include option`;
  const pattern = shellWord(exactPattern(path));
  const run = `run: ${command} --include ${pattern}`;
  return reason === 'secret'
    ? `--private ${pattern} would keep it on this machine; to save it like any file, and so in any push, ${run}`
    : `to save it, ${run}`;
}

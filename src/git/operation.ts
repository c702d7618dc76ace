// What the user's git is in the middle of.

import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { readIfPresent, writeAtomically } from '../platform/files.js';
import { processesIn } from '../platform/processes.js';
import { verbOf } from '../process/limits.js';
import { oneALine, readObjects } from './objects/objects.js';
import { OBJECT_ID } from './refs/head.js';
import type { Repository } from './stores.js';

// Each file or folder that git keeps while it waits for the user. The first match names the operation.
const OPERATIONS: [marker: string, name: string][] = [
  ['rebase-merge', 'rebase'],
  ['rebase-apply/applying', 'git am'],
  ['rebase-apply', 'rebase'],
  ['MERGE_HEAD', 'merge'],
  ['CHERRY_PICK_HEAD', 'cherry-pick'],
  ['REVERT_HEAD', 'revert'],
  ['sequencer', 'cherry-pick or revert'],
  ['BISECT_LOG', 'bisect'],
];

// With reftable these markers are refs and not files.
const MARKER_REFS = ['CHERRY_PICK_HEAD', 'REVERT_HEAD'];

// Each of these commands reads HEAD, runs hooks or an editor, and then fails if the branch has moved.
const COMMITTING = ['commit', 'merge', 'cherry-pick', 'revert', 'rebase', 'am'];

/** The operation that has stopped to wait for the user, if any. */
export async function operationInProgress(repo: Repository): Promise<string | undefined> {
  const objects = repo.isReftable ? await readObjects(repo, MARKER_REFS) : [];
  return markedOperation(
    repo,
    MARKER_REFS.filter((_, index) => objects[index]),
  );
}

/**
 * Like `operationInProgress`, without a process. It knows only the markers that are files, and the marker refs given in
 * `refs`.
 */
export function markedOperation({ gitDir }: Repository, refs: readonly string[] = []): string | undefined {
  return OPERATIONS.find(([marker]) => refs.includes(marker) || existsSync(join(gitDir, marker)))?.[1];
}

/**
 * The autostash of a rebase or a merge in progress, which no ref holds. `message` is what git calls the entry if it has
 * to add it to the stash.
 */
export function autostashOf({ gitDir }: Repository): { commit: string; message: string }[] {
  const files = ['rebase-merge/autostash', 'rebase-apply/autostash', 'MERGE_AUTOSTASH'];
  const commits = files.flatMap((file) => readIfPresent(join(gitDir, file))?.trim() ?? []);
  return commits.flatMap((commit) => (OBJECT_ID.test(commit) ? { commit, message: 'autostash' } : []));
}

/**
 * The git command that is about to commit here, if any. A command that runs its hooks or waits for its editor leaves
 * the same files as an abandoned command, so this looks for the process.
 */
export function commitInProgress(repo: Repository): string | undefined {
  return verbsRunningIn(repo).find((verb) => COMMITTING.includes(verb));
}

/**
 * Whether a git command is at work here that changes the files first, and the index or a ref afterwards. `git stash`
 * runs `reset` and `clean` too.
 */
export function isWipeInProgress(repo: Repository): boolean {
  return verbsRunningIn(repo).some((verb) => ['reset', 'clean'].includes(verb));
}

/** The branch that a rebase or bisect has left for now, and will come back to. */
export function suspendedBranch(repo: Pick<Repository, 'gitDir'>): string | null {
  const [name] = ['rebase-merge/head-name', 'rebase-apply/head-name', 'BISECT_START'].flatMap(
    (file) => readIfPresent(join(repo.gitDir, file))?.trimEnd() ?? [],
  );
  return !name || name === 'detached HEAD' || OBJECT_ID.test(name) ? null : name.replace(/^refs\/heads\//, '');
}

/** What makes the next commit conclude a merge. */
export interface PausedMerge {
  /** The commits that are merged in. */
  heads: string[];
  message: string;
}

export function readMerge({ gitDir }: Repository): PausedMerge | undefined {
  const heads = readIfPresent(join(gitDir, 'MERGE_HEAD'))?.match(/\w+/g);
  return heads ? { heads, message: readIfPresent(join(gitDir, 'MERGE_MSG')) ?? '' } : undefined;
}

/**
 * Puts the repository back into this paused merge, or for undefined ends the merge. The files are written directly,
 * since no git command starts a merge and leaves the work tree and the index alone.
 */
export async function setMerge(repo: Repository, merge: PausedMerge | undefined): Promise<void> {
  if (!merge) return void (await repo.git.run(['merge', '--quit']));
  writeAtomically(join(repo.gitDir, 'MERGE_MSG'), merge.message, { durable: false });
  writeAtomically(join(repo.gitDir, 'MERGE_HEAD'), oneALine(merge.heads), { durable: true });
}

function verbsRunningIn({ root }: Repository): string[] {
  return processesIn(root, 'git').map((args) => verbOf(args.slice(1)) ?? '');
}

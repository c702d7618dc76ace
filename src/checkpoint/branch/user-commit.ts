// A real commit that gitbak makes for the user, with their hooks, signing and editor.

import { setTimeout as delay } from 'node:timers/promises';
import { complaintOf } from '../../git/git.js';
import { readCommit } from '../../git/history.js';
import { indexHolds } from '../../git/index/index-file.js';
import { commitAsUser, type UserCommit } from '../../git/objects/commit.js';
import { branchTip } from '../../git/refs/branch.js';
import { isSameHead, readHead } from '../../git/refs/head.js';
import type { Clone } from '../../git/stores.js';
import { CommandError } from '../../process/types.js';
import { stateOf } from '../../state/state.js';
import { busyError, type GitbakError, refusedError, toFailure } from '../../support/errors.js';
import type { Checkpointer, CommitPlace } from '../checkpointer.js';
import type { Snapshot } from '../scan/snapshot.js';
import { closeJournal, type Ending, readJournal, settle } from './journal.js';

const TRIES_TO_TAKE_BACK = 20;

/** Until `work` is done, checkpoints go aside, and commands that would change the files or the branch are refused. */
export async function holdingBranch<T>(repo: Clone, work: () => Promise<T>): Promise<T> {
  const hold = await stateOf(repo).commitLock.acquire({});
  if (!hold) throw busyCommitting(repo);
  return work().finally(() => hold.release());
}

export function refuseWhileCommitting(repo: Clone): void {
  if (stateOf(repo).commitLock.holder()) throw busyCommitting(repo);
}

/**
 * Stages the snapshot on a branch, and has `commit` commit it there. If no commit comes of it, HEAD, the branch and the
 * index are put back. The caller holds the branch and the work lock, and has written the snapshot's tree.
 */
export async function withSnapshotStaged(
  repo: Clone,
  checkpointer: Checkpointer,
  snapshot: Snapshot,
  place: CommitPlace,
  { commit, onFailure }: { commit(): Promise<void>; onFailure?(): Promise<void> },
): Promise<void> {
  if (!(await checkpointer.stage(snapshot, place))) {
    throw busyError(
      'another git command is changing the repository, so nothing was changed',
      'try again once it has finished',
    );
  }

  try {
    await commit();
  } catch (error) {
    const tip = await readCommit(
      repo,
      place.branch ? await branchTip(repo, place.branch) : (await readHead(repo)).commit,
    );
    // git may have been ended after the commit was made, in a post-commit hook. Any other new commit is the user's.
    const isMade = error instanceof CommandError && tip && (tip.parents[0] ?? null) === place.to;
    if (!isMade) {
      const isAsLeft = isSameHead(await readHead(repo), { branch: place.branch, commit: place.to });
      await Promise.resolve(isAsLeft && onFailure?.()).finally(() => takeBack(repo, checkpointer, snapshot, error));
      throw error;
    }
  }
  closeJournal(repo);
}

/** Throws if git, or a hook, refuses. */
export async function commitForUser(repo: Clone, how: UserCommit): Promise<void> {
  const result = await commitAsUser(repo, how);
  if (result.exitCode === 0) return;
  const said = complaintOf({ ...result, stderr: Buffer.concat([result.stdout, result.stderr]) });
  const hint =
    how.message === undefined
      ? 'nothing was changed; to give the message here, add: -m MESSAGE'
      : 'nothing was changed';
  throw refusedError(`git commit, or one of its hooks, refused: ${said}`, hint);
}

async function takeBack(repo: Clone, checkpointer: Checkpointer, staged: Snapshot, cause: unknown): Promise<void> {
  // The user or a hook may have staged a version meanwhile that exists nowhere else.
  if (!(await indexHolds(repo, staged.tree.oid))) await checkpointer.saveStagedVersions(await checkpointer.scan());
  let ending: Ending = 'locked';
  for (let tries = 0; ending === 'locked' && tries < TRIES_TO_TAKE_BACK; tries++) {
    await delay(tries * 10);
    ending = await settle(repo, readJournal(repo), { isOwn: true });
  }
  if (ending === 'taken back') return;
  const message = `${toFailure(cause).message}; another git command came in between, so nothing was put back`;
  throw refusedError(message, 'the checkpoints are all there; see where things stand with: git status');
}

function busyCommitting(repo: Clone): GitbakError {
  const pid = stateOf(repo).commitLock.holder()?.pid;
  return busyError(
    `another gitbak (pid ${pid}) is making a commit here, and may be waiting for its editor`,
    'close that editor, and try again',
  );
}

// A branch and the index cannot change in one step, so a kill can come between the two. The order is:
//   1. build the next index beside the real one    2. write a journal    3. take index.lock, holding the next index
//   4. check the state again    5. move the refs    6. rename index.lock onto the index    7. drop the journal
// Whoever finds the journal can tell from the branch which side of step 5 the kill came on.
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { branchRef } from '../../git/branch.js';
import { type Head, isSameHead, operationInProgress, readHead, readHeadFiles } from '../../git/head.js';
import {
  commitIndexLock,
  copyIndex,
  indexLockPath,
  indexStamp,
  isLockedWith,
  lockIndexWith,
  setEntries,
  setTimes,
} from '../../git/index-file.js';
import type { RefUpdate } from '../../git/refs.js';
import type { Repository } from '../../git/repository.js';
import { allInOrder } from '../../support/async.js';
import { untilExit } from '../../support/exit.js';
import { readIfPresent, readRecord, stampOf, statIfPresent, writeRecord } from '../../support/files.js';
import type { BlobCache } from '../scan/blob-cache.js';
import type { Snapshot } from '../scan/snapshotter.js';
import type { Checkpoint } from '../store/format.js';

interface Journal {
  branch: string;
  commit: string;
  indexStamp: string;
}

export interface Move {
  snapshot: Snapshot;
  blobs: BlobCache;
  branch: string;
  /** Runs while the next index is being built, which takes the longest. */
  writeCheckpoint(): Promise<Checkpoint>;
  /** Must apply the update that it is given. */
  writeRefs(checkpoint: Checkpoint, update: RefUpdate): Promise<unknown>;
}

/**
 * Moves the branch that the snapshot was taken on to the checkpoint, and makes the index match.
 * Returns undefined if the repository has changed since the snapshot.
 */
export async function moveBranch(
  repo: Repository,
  move: Move,
): Promise<{ checkpoint: Checkpoint; indexStamp: string } | undefined> {
  const { snapshot, blobs, branch } = move;
  let journal: Journal | undefined;
  // A second Ctrl+C exits at once, and must not leave the user's git locked.
  const forget = untilExit(() => settleLock(repo, journal, readHeadFiles(repo)));
  try {
    const building = buildIndex(repo, snapshot, blobs, nextIndex(repo));
    const [checkpoint] = await allInOrder([nextTurn().then(move.writeCheckpoint), building]);
    const stamp = stampOf(nextIndex(repo));
    journal = { branch, commit: checkpoint.commit, indexStamp: snapshot.indexStamp };
    writeRecord(journalPath(repo), journal, { durable: false });
    if (!lockIndexWith(repo, nextIndex(repo))) return undefined;
    const isUnchanged =
      indexStamp(repo) === snapshot.indexStamp &&
      !operationInProgress(repo) &&
      isSameHead(snapshot.head, await readHead(repo));
    if (!isUnchanged) return undefined;
    await move.writeRefs(checkpoint, { ref: branchRef(branch), from: snapshot.head.commit, to: checkpoint.commit });
    return { checkpoint, indexStamp: stamp };
  } finally {
    await finishMove(repo, journal).finally(forget);
  }
}

/** Completes or takes back a move that a kill interrupted. It touches only locks that are provably gitbak's. */
export async function mendBranchMove(repo: Repository): Promise<void> {
  if (!statIfPresent(nextIndex(repo))) return;
  const journal = readRecord<Journal>(journalPath(repo));
  if (journal) {
    removeOwnRefLocks(repo, journal);
    // The user may have removed the lock by hand, as git tells them to.
    if (journal.indexStamp === indexStamp(repo)) lockIndexWith(repo, nextIndex(repo));
  }
  await finishMove(repo, journal);
}

/** Writes to `index` the real index with the snapshot's unstaged changes added. */
export async function buildIndex(repo: Repository, snapshot: Snapshot, blobs: BlobCache, index: string): Promise<void> {
  const { unstaged, config } = snapshot;
  await copyIndex(repo, index);
  await setEntries(repo, config, index, unstaged);
  setTimes(repo, index, (path) => (unstaged.get(path) ? blobs.statsIfAsRead(path) : undefined));
}

async function finishMove(repo: Repository, journal: Journal | undefined): Promise<void> {
  let head: Head | undefined;
  try {
    head = await readHead(repo);
  } finally {
    settleLock(repo, journal, head);
  }
  // The journal first: the next index is the sign that there is something to mend.
  for (const path of [journalPath(repo), nextIndex(repo)]) rmSync(path, { force: true });
}

function settleLock(repo: Repository, journal: Journal | undefined, head: Head | undefined): void {
  if (!isLockedWith(repo, nextIndex(repo))) return;
  if (journal && head && isSameHead(head, journal) && indexStamp(repo) === journal.indexStamp) commitIndexLock(repo);
  else rmSync(indexLockPath(repo));
}

// Left when the git process itself was killed, as in a power cut. The branch's lock names the commit it was moving to.
function removeOwnRefLocks(repo: Repository, { branch, commit }: Journal): void {
  const branchLock = join(repo.commonDir, `${branchRef(branch)}.lock`);
  if (readIfPresent(branchLock)?.trim() !== commit) return;
  const headLock = join(repo.gitDir, 'HEAD.lock');
  if (readIfPresent(headLock) === '') rmSync(headLock);
  rmSync(branchLock);
}

function nextIndex(repo: Repository): string {
  return join(repo.stateDir, 'next-index');
}

function journalPath(repo: Repository): string {
  return join(repo.stateDir, 'move.json');
}

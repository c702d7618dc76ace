// A branch and the index cannot change in one step, so a kill can come between the two. The order is:
//   1. build the next index beside the real one    2. write the journal    3. take index.lock, holding the next index
//   4. check the state again    5. move the refs    6. rename index.lock onto the index    7. close the journal
// Before a `git commit`, step 7 waits for its outcome. journal.ts deals with a change that stopped at any step.

import type { BigIntStats } from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';
import {
  commitIndexLock,
  copyIndex,
  copyMarks,
  indexStamp,
  lockIndexWith,
  setEntries,
  setTimes,
} from '../../git/index/index-file.js';
import type { Changes, Conflicts } from '../../git/objects/entry.js';
import { commitInProgress, operationInProgress } from '../../git/operation.js';
import type { RawPath } from '../../git/paths.js';
import { branchRef } from '../../git/refs/branch.js';
import { isSameHead, readHead, readHeadFiles } from '../../git/refs/head.js';
import type { RefUpdate } from '../../git/refs/refs.js';
import type { Clone } from '../../git/stores.js';
import { stampOf } from '../../platform/files.js';
import type { Journal } from '../../state/records.js';
import { stateOf } from '../../state/state.js';
import { allInOrder } from '../../support/async.js';
import { untilExit } from '../../support/exit.js';
import type { Snapshot } from '../scan/snapshot.js';
import { writeHead } from '../store/ref-writes.js';
import { goesForward, readJournal, releaseIndex, settle } from './journal.js';

export interface BranchChange extends Pick<Journal, 'action' | 'branch' | 'from' | 'to' | 'mergedTree'> {
  /** Applies these updates, together with any that the caller adds. False if that is not possible just now. */
  writeRefs(updates: RefUpdate[]): Promise<boolean>;
}

/** How the index changes. */
export interface IndexChange {
  entries: Changes;
  conflicts?: Conflicts;
  /** An entry that is marked skip-worktree or assume-unchanged stays so. */
  keepsMarks?: boolean;
  /** The file's stats, if the file certainly holds the content of its index entry. */
  statsOf?(path: RawPath): BigIntStats | undefined;
}

/**
 * Moves a branch, points HEAD at it, and changes the index. `prepare` runs while the next index is
 * being built, which takes the longest. Returns the new index's stamp, or undefined if the repository has changed since
 * the snapshot. The caller holds the work lock.
 */
export async function changeBranch(
  repo: Clone,
  snapshot: Snapshot,
  { entries, conflicts, keepsMarks, statsOf }: IndexChange,
  prepare: () => Promise<BranchChange>,
): Promise<string | undefined> {
  const state = stateOf(repo);
  const { head, config } = snapshot;
  if (readJournal(repo)) return undefined;
  const buildIndex = async (): Promise<void> => {
    await copyIndex(repo, state.nextIndex);
    await setEntries(repo, config, state.nextIndex, entries, conflicts);
    if (keepsMarks)
      await copyMarks(
        repo,
        state.nextIndex,
        new Set(
          [...entries].flatMap(([path, entry]) => (entry && !conflicts?.some(([each]) => each === path) ? path : [])),
        ),
      );
    setTimes(repo, state.nextIndex, (path) => (entries.get(path) ? statsOf?.(path) : undefined));
  };
  let journal: Journal | undefined;
  let awaitsCommit = false;
  // A second Ctrl+C exits at once, and must not leave the user's git locked.
  const forget = untilExit(() => releaseIndex(repo, journal, readHeadFiles(repo)));
  try {
    const [change] = await allInOrder([nextTurn().then(prepare), buildIndex()]);
    const { action, branch, from, to, mergedTree } = change;
    const stamp = stampOf(state.nextIndex);
    if (!goesForward(change)) await copyIndex(repo, state.previousIndex);
    journal = { action, branch, from, to, head, indexStamp: snapshot.indexStamp, tree: snapshot.tree.oid, mergedTree };
    // A checkpoint's journal is not flushed: that would slow every save, and the journal only serves to bring the index
    // up to date.
    state.journal.write(journal, action !== 'checkpoint');
    // If the index has changed, the user's git is at work. Stop before taking a lock that could fail its next command.
    if (indexStamp(repo) !== snapshot.indexStamp) return undefined;
    if (!lockIndexWith(repo, state.nextIndex) || !(await isAsScanned(repo, snapshot))) return undefined;
    if (!(await change.writeRefs(branch && from !== to ? [{ ref: branchRef(branch), from, to }] : [])))
      return undefined;
    if (goesForward(change) && from !== to) return stamp;
    if (branch && branch !== head.branch) await writeHead(repo, { branch }, head);
    commitIndexLock(repo);
    awaitsCommit = !goesForward(change);
    return stamp;
  } finally {
    await (awaitsCommit ? Promise.resolve() : settle(repo, journal)).finally(forget);
  }
}

async function isAsScanned(repo: Clone, snapshot: Snapshot): Promise<boolean> {
  if (indexStamp(repo) !== snapshot.indexStamp || commitInProgress(repo)) return false;
  const [operation, head] = await Promise.all([operationInProgress(repo), readHead(repo)]);
  return !operation && isSameHead(snapshot.head, head);
}

// Completes or takes back a change of the branch and the index, at whichever step it stopped. change.ts lists the
// steps.

import { existsSync, rmSync } from 'node:fs';
import {
  commitIndexLock,
  dropIndexLock,
  indexHolds,
  indexStamp,
  isLockedWith,
  lockIndexWith,
} from '../../git/index/index-file.js';
import { commitInProgress, operationInProgress } from '../../git/operation.js';
import { branchRef, branchTip } from '../../git/refs/branch.js';
import { type Head, isSameHead, readHead } from '../../git/refs/head.js';
import { removeLocksOfMove } from '../../git/refs/ref-files.js';
import type { Clone } from '../../git/stores.js';
import type { Journal } from '../../state/records.js';
import { stateOf } from '../../state/state.js';
import type { Warning } from '../../support/errors.js';
import { quoted } from '../../support/text.js';
import { writeHead, writeRefs } from '../store/ref-writes.js';

/** `left` means that the user has changed something since, and `locked` that another git holds the index. */
export type Ending = 'completed' | 'taken back' | 'left' | 'locked';

const NAMES = {
  checkpoint: 'a checkpoint',
  undo: 'gitbak undo',
  finish: 'gitbak finish',
  commit: 'the commit at the start of a session',
};

/**
 * Whether the change is completed if it is cut short. `finish` and `commit` lead up to a `git commit`, and are taken
 * back instead.
 */
export function goesForward({ action }: Pick<Journal, 'action'>): boolean {
  return action === 'checkpoint' || action === 'undo';
}

export function readJournal(repo: Clone): Journal | undefined {
  const { journal, oldMove, oldRewind } = stateOf(repo);
  const [move, rewind] = [oldMove.read(), oldRewind.read()];
  if (move) {
    const { branch, commit: to, indexStamp } = move;
    return { action: 'checkpoint', head: { branch, commit: null }, indexStamp, branch, from: null, to };
  }
  return rewind
    ? { ...rewind, action: 'finish', head: { branch: rewind.branch, commit: rewind.from }, indexStamp: '' }
    : journal.read();
}

export function closeJournal(repo: Clone): void {
  const state = stateOf(repo);
  for (const file of [state.journal, state.oldMove, state.oldRewind]) file.remove();
  for (const index of [state.previousIndex, state.nextIndex]) rmSync(index, { force: true });
}

/** What a killed gitbak left half done, in words, if anything. */
export function describeInterruption(repo: Clone): string | undefined {
  const journal = readJournal(repo);
  const isUnderWay = stateOf(repo)[journal && goesForward(journal) ? 'workLock' : 'commitLock'].holder();
  return journal && !isUnderWay ? `${NAMES[journal.action]} was interrupted` : undefined;
}

/** Ends the change that a killed gitbak left, and returns what to tell the user. The caller holds the work lock. */
export async function mendJournal(repo: Clone): Promise<Warning | undefined> {
  const state = stateOf(repo);
  const journal = readJournal(repo);
  if (!journal) return existsSync(state.nextIndex) ? void (await settle(repo, undefined)) : undefined;
  const { action, branch, from, to } = journal;
  // A killed gitbak's `git commit` may still be running, and the branch must not move under it.
  if (!goesForward(journal) && (state.commitLock.holder() || commitInProgress(repo))) return undefined;
  const lacksIndex = existsSync(state.nextIndex);
  const ending = await settle(repo, journal);
  const interrupted = `${NAMES[action]} was interrupted`;
  if (ending === 'completed') return { message: `${interrupted}; the index now matches the branch again` };
  if (ending === 'taken back') return { message: `${interrupted}; HEAD, the branch and the index are as before it` };
  if (ending === 'locked') return undefined;
  const isInPlace = isSameHead(await readHead(repo), { branch, commit: to });
  if (goesForward(journal)) {
    const message = `${interrupted}, and the index has changed since, so it may stage a reversal of that ${action}`;
    return lacksIndex && isInPlace ? { message, hint: 'before you commit, look at: git diff --cached' } : undefined;
  }
  if (isInPlace && journal.mergedTree && (await indexHolds(repo, journal.mergedTree))) {
    const message = `${interrupted} after it had merged ${quoted(branch ?? '')} into the files; the result is staged there`;
    return { message, hint: 'to complete it, run: git commit' };
  }
  const was = branch && from && from !== to ? `; before it, ${quoted(branch)} was at ${from}` : '';
  return {
    message: `${interrupted}, and the repository has changed since, perhaps by its own commit, so nothing was put back${was}`,
    hint: 'the checkpoints are all there; see where things stand with: git status',
  };
}

/**
 * Completes or takes back the journal's change. The process that made the change passes `isOwn`, which puts the index
 * back even if a hook has changed the index since.
 */
export async function settle(repo: Clone, journal: Journal | undefined, { isOwn = false } = {}): Promise<Ending> {
  if (journal?.branch && journal.from !== journal.to) {
    const { branch, from, to } = journal;
    for (const commit of goesForward(journal) ? [to] : [to, from]) removeLocksOfMove(repo, branchRef(branch), commit);
  }
  let head: Head | undefined;
  let ending: Ending = 'left';
  try {
    head = await readHead(repo);
  } finally {
    if (releaseIndex(repo, journal, head)) ending = 'completed';
  }
  if (journal && ending !== 'completed') {
    ending = goesForward(journal) ? complete(repo, journal, head) : await takeBack(repo, journal, head, isOwn);
  }
  if (ending !== 'locked') closeJournal(repo);
  return ending;
}

/**
 * Gives up index.lock if it is provably gitbak's. Tells whether doing so completed the change. It is synchronous, so
 * that it can run at exit.
 */
export function releaseIndex(repo: Clone, journal: Journal | undefined, head: Head | undefined): boolean {
  const { nextIndex, previousIndex } = stateOf(repo);
  if (![nextIndex, previousIndex].some((index) => isLockedWith(repo, index))) return false;
  const isDue = !!journal && !!head && lacksOnlyIndex(repo, journal, head);
  if (isDue) commitIndexLock(repo);
  else dropIndexLock(repo);
  return isDue;
}

function lacksOnlyIndex(repo: Clone, journal: Journal, head: Head): boolean {
  const { branch, from, to } = journal;
  return (
    goesForward(journal) &&
    from !== to &&
    isSameHead(head, { branch, commit: to }) &&
    indexStamp(repo) === journal.indexStamp
  );
}

// For when gitbak's index.lock is gone. git tells users to remove that file by hand.
function complete(repo: Clone, journal: Journal, head: Head): Ending {
  const { nextIndex } = stateOf(repo);
  if (!lacksOnlyIndex(repo, journal, head) || !existsSync(nextIndex)) {
    return isSameHead(head, journal.head) && indexStamp(repo) === journal.indexStamp ? 'taken back' : 'left';
  }
  if (!lockIndexWith(repo, nextIndex)) return 'locked';
  return releaseIndex(repo, journal, head) ? 'completed' : 'left';
}

async function takeBack(repo: Clone, journal: Journal, head: Head, isOwn: boolean): Promise<Ending> {
  const { branch, from, to, head: home } = journal;
  const { previousIndex } = stateOf(repo);
  const stamp = indexStamp(repo);
  const tip = branch ? await branchTip(repo, branch) : head.commit;
  const isAsLeft =
    [from, to].includes(tip) &&
    [branch, home.branch].includes(head.branch) &&
    (!home.branch || home.branch === branch || (await branchTip(repo, home.branch)) === home.commit) &&
    !(await operationInProgress(repo)) &&
    (isOwn || stamp === journal.indexStamp || (await isStillStaged(repo, journal)));
  if (!isAsLeft) return 'left';
  const replacesIndex = stamp !== journal.indexStamp && existsSync(previousIndex);
  if (replacesIndex && !lockIndexWith(repo, previousIndex)) return 'locked';
  try {
    if (indexStamp(repo) !== stamp) return 'locked';
    if (home.branch && head.branch !== home.branch) await writeHead(repo, home, head);
    if (branch && tip !== from)
      await writeRefs(repo, 'gitbak: taken back', [{ ref: branchRef(branch), from: tip, to: from }]);
    if (replacesIndex) commitIndexLock(repo);
    return 'taken back';
  } finally {
    releaseIndex(repo, undefined, undefined);
  }
}

// Compares content and not stamps, because `git commit` and `git status` write the index anew without changing what it
// holds.
async function isStillStaged(repo: Clone, { tree, to }: Journal): Promise<boolean> {
  if (tree) return indexHolds(repo, tree);
  return to === null || !(await indexHolds(repo, to));
}

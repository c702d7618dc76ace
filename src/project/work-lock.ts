import { mendJournal } from '../checkpoint/branch/journal.js';
import { mendRefLocks } from '../checkpoint/store/ref-writes.js';
import type { Clone } from '../git/stores.js';
import { stateOf } from '../state/state.js';
import type { Warning } from '../support/errors.js';

/** The work lock, while it is held. */
export interface WorkLock {
  /** Lets go of the lock for as long as `wait` takes, so that saving goes on meanwhile. */
  whileReleased<T>(wait: () => Promise<T>): Promise<T>;
}

export interface WorkLockOptions<T> {
  waitMs: number;
  /** Runs in place of the work if the lock is not free in time. Without it, a busy lock is an error. */
  ifBusy?(): Promise<T>;
  onMended(what: Warning): void;
}

/** Runs `work` while no other gitbak changes this work tree. It first mends what a killed gitbak left. */
export async function withWorkLock<T>(
  repo: Clone,
  work: (lock: WorkLock) => Promise<T>,
  { waitMs, ifBusy, onMended }: WorkLockOptions<T>,
): Promise<T> {
  const state = stateOf(repo);
  let hold = await (ifBusy ? state.workLock.acquire({}, waitMs) : state.workLock.acquireOrFail(waitMs));
  if (!hold && ifBusy) return ifBusy();
  const whileReleased = <Result>(wait: () => Promise<Result>): Promise<Result> => {
    hold?.release();
    return wait().finally(async () => {
      hold = await state.workLock.acquireOrFail(waitMs);
    });
  };
  try {
    state.removeLeftovers();
    if (await mendRefLocks(repo))
      onMended({ message: 'a killed gitbak had left the refs locked; that lock is now removed' });
    const mended = await mendJournal(repo);
    if (mended) onMended(mended);
    return await work({ whileReleased });
  } finally {
    hold?.release();
  }
}

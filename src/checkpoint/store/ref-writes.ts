// git's locks that cover all refs do not name their owner. So gitbak notes each write that takes such a lock, and
// removes a lock only if the note shows a write that never ended.

import { pointHeadAt } from '../../git/refs/branch.js';
import type { Head } from '../../git/refs/head.js';
import { newRefWriter, removeAbandonedLocks } from '../../git/refs/ref-files.js';
import { packRefs, type RefUpdate, updateRefs } from '../../git/refs/refs.js';
import type { Repository, Vault } from '../../git/stores.js';
import { CommandError } from '../../process/types.js';
import { stateOf } from '../../state/state.js';
import { inBatches } from '../../support/lists.js';
import { SECOND } from '../../support/units.js';
import { CHECKPOINT_REFS } from './format.js';

const REFS_PER_TRANSACTION = 2000;

/** All or nothing, and each ref is checked against its old value. */
export function writeRefs(repo: Repository, reason: string, updates: readonly RefUpdate[]): Promise<void> {
  const write = (): Promise<void> => updateRefs(repo, reason, updates);
  return repo.isReftable || updates.some(({ to }) => to === null) ? withRefsLock(repo, write) : write();
}

/** For any number of refs. Each batch is a transaction of its own. */
export async function writeManyRefs(repo: Repository, reason: string, updates: readonly RefUpdate[]): Promise<void> {
  for (const batch of inBatches(updates, REFS_PER_TRANSACTION)) await writeRefs(repo, reason, batch);
}

/** Points HEAD at a branch, or else at a commit, and touches neither the index nor any file. */
export function writeHead(repo: Repository, to: Partial<Head>, from: Head): Promise<void> {
  const write = (): Promise<void> => pointHeadAt(repo, to, from);
  return repo.isReftable ? withRefsLock(repo, write) : write();
}

export function writePackedRefs(vault: Vault): Promise<void> {
  return withRefsLock(vault, () => packRefs(vault));
}

/** Removes the locks that a killed write left, and tells whether there were any. */
export async function mendRefLocks(repo: Repository): Promise<boolean> {
  const { refsLock } = stateOf(repo);
  const killed = refsLock.abandoned();
  if (!killed) return false;
  const writer = { startedAt: killed.time, earlierLocks: killed.record?.earlierLocks ?? [] };
  const wereAny = await removeAbandonedLocks(repo, CHECKPOINT_REFS, writer);
  (await refsLock.acquire({}))?.release();
  return wereAny;
}

async function withRefsLock(repo: Repository, write: () => Promise<void>): Promise<void> {
  await mendRefLocks(repo);
  const writer = newRefWriter(repo);
  // Wait only briefly: the lock's holder may be suspended, and git itself keeps two writers apart.
  const hold = await stateOf(repo).refsLock.acquire({ earlierLocks: writer.earlierLocks }, SECOND);
  try {
    await write();
  } catch (error) {
    const wasKilled = error instanceof CommandError && error.reason !== 'not-started';
    if (wasKilled) await removeAbandonedLocks(repo, CHECKPOINT_REFS, writer);
    throw error;
  } finally {
    hold?.release();
  }
}

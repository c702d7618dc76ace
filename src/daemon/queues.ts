// Bounds the git processes of all work trees together, and keeps what may take long out of the way of saving.
import { queuedExecutor } from '../process/executors.js';
import type { CommandExecutor, Purpose } from '../process/types.js';
import { Queue } from '../support/async.js';

type Queues = Record<Purpose, Queue>;

/** At most 7 processes that save or read, 1 for maintenance, and 2 that talk to remotes. */
export function sharedQueues(): Queues {
  const local = new Queue(7);
  return { save: local, read: local, maintenance: new Queue(1), transfer: new Queue(2) };
}

/** One process at a time for each purpose, so that a work tree which hangs takes up few of the shared places. */
export function executorForWorkTree(executor: CommandExecutor, shared: Queues): CommandExecutor {
  const own = { save: new Queue(1), read: new Queue(1), maintenance: new Queue(1), transfer: new Queue(1) };
  return queuedExecutor(queuedExecutor(executor, shared), own);
}

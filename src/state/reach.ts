// A process that holds a lock for long, a session or the background process, names its channel in that lock.
import { ask, type Channel, isChannelOf, ping, removeChannel } from '../platform/channel.js';
import { isSuspended } from '../platform/processes.js';
import { pollUntil } from '../support/async.js';
import { SECOND } from '../support/units.js';
import type { Hold, Lock } from './lock.js';
import type { Reachable } from './records.js';

const MEND_WAIT_MS = 2 * SECOND;

/** Takes the lock, and keeps the channel working while the lock is held. Undefined if another process holds it. */
export async function holdWithChannel<Details extends Reachable>(
  lock: Lock<Details>,
  details: Details,
  channel: Channel | undefined,
): Promise<Hold | undefined> {
  const hold = await lock.acquire({ ...details, channel: channel?.address }, 0, (dead) => removeChannel(dead.channel));
  // Mend a removed socket only when a client knocks: mending at once would race with the cleaner that is removing it.
  // Deleting the lock raises the same event as a knock, hence `isHeld`.
  hold?.onKnock(() => hold.isHeld && channel?.mend().catch(() => {}));
  return hold;
}

/** The address at which the lock's holder answers. `silent` if it is suspended or hangs, undefined if there is none. */
export async function reachHolder(lock: Lock<Reachable>): Promise<{ address: string } | 'silent' | undefined> {
  const holder = lock.holder();
  if (!holder) return undefined;
  if (isSuspended(holder.pid)) return 'silent';
  const { channel: address, uid } = holder;
  if (!address) return undefined;
  const isThere = (): boolean => isChannelOf(address, uid);
  const isAwaited = (waitedMs: number): boolean => waitedMs < MEND_WAIT_MS && lock.holder()?.channel === address;
  if (!isThere() && !(lock.knock() && (await pollUntil(isThere, isAwaited)))) return undefined;
  const state = await ping(address);
  return state === 'answers' ? { address } : state === 'silent' ? state : undefined;
}

/** Undefined if the holder cannot be reached. A failure at its end is thrown here. */
export async function askHolder<Result>(
  lock: Lock<Reachable>,
  request: object,
  timeoutMs: number,
): Promise<{ result: Result } | undefined> {
  const reached = await reachHolder(lock);
  return typeof reached === 'object' ? ask<Result>(reached.address, request, timeoutMs) : undefined;
}

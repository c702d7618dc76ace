import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { statIfPresent } from '../platform/files.js';
import { isAnotherUsers } from '../platform/owner.js';
import { removeCommand } from '../platform/shell.js';
import type { Warning } from '../support/errors.js';
import { quoted } from '../support/text.js';
import { HOUR, SECOND } from '../support/units.js';
import { GitConfig } from './config.js';
import type { Repository } from './stores.js';

// Often enough to stay under git's own threshold of 6,700 loose objects, and seldom enough to cost nothing.
const EVERY_CHECKPOINTS = 50;
const EVERY_BLOBS = 1000;
// Enough for git to find that it has nothing to do, so that it does not touch the repository after gitbak has exited.
const EXIT_WAIT_MS = 300;
const LOCK = 'maintenance.lock';
// git itself takes a gc.pid of this age for abandoned.
const ABANDONED_AFTER_MS = 12 * HOUR;

export const DEFAULT_PRUNE_EXPIRE = '2.weeks.ago';

/** How far saving has come. */
export interface Progress {
  checkpointNumber: number;
  blobsStored: number;
  bytesStored: number;
}

export function isCollectingGarbage({ commonDir, objects }: Repository): boolean {
  return [join(commonDir, 'gc.pid'), join(objects, LOCK)].some((path) => isAbandoned(path) === false);
}

/** A killed `git maintenance` leaves its lock, and git then skips all maintenance without a word. */
export function abandonedLockWarning({ objects }: Repository): Warning | undefined {
  const lock = join(objects, LOCK);
  if (!isAbandoned(lock)) return undefined;
  return {
    message: `git does no automatic maintenance, because an interrupted one has left ${quoted(lock)}`,
    hint: `if no git command is running, run: ${removeCommand([lock])}`,
  };
}

/** Before this time, in milliseconds, `git gc` drops what nothing refers to. */
export async function readPruneCutoff(repo: Repository): Promise<number> {
  const args = ['config', '--type=expiry-date', `--default=${DEFAULT_PRUNE_EXPIRE}`, '--get', 'gc.pruneExpire'];
  return Number(await repo.git.text(args)) * SECOND;
}

/** Undefined if there is no such file. */
function isAbandoned(lock: string): boolean | undefined {
  const stats = statIfPresent(lock);
  return stats && Date.now() - Number(stats.mtimeMs) > ABANDONED_AFTER_MS;
}

/**
 * Starts the automatic repacking that `git commit` would start, since gitbak's plumbing commands do not. git decides
 * whether there is work to do.
 */
export class Maintenance {
  readonly #repo: Repository;
  readonly #onFailure: (message: string) => void;
  #last: Progress;
  #running: Promise<void> | undefined;

  constructor(repo: Repository, start: Progress, onFailure: (message: string) => void) {
    this.#repo = repo;
    this.#last = start;
    this.#onFailure = onFailure;
  }

  /** With `isEnding`, any new checkpoint makes maintenance due. Does not wait for the maintenance to end. */
  startIfDue(progress: Progress, { isEnding = false } = {}): void {
    const { checkpointNumber, blobsStored } = progress;
    if (this.#running || checkpointNumber === this.#last.checkpointNumber) return;
    const isDue = checkpointNumber % EVERY_CHECKPOINTS === 0 || blobsStored - this.#last.blobsStored >= EVERY_BLOBS;
    if (!isDue && !isEnding) return;
    this.#last = progress;
    this.#running = this.#run()
      .catch((error: Error) => this.#onFailure(`git's automatic maintenance did not run: ${error.message}`))
      .finally(() => {
        this.#running = undefined;
      });
  }

  /** Waits a moment at most. A repack that is under way goes on by itself. */
  async leave(): Promise<void> {
    if (!this.#running) return;
    const waiting = new AbortController();
    await Promise.race([this.#running, delay(EXIT_WAIT_MS, undefined, waiting)]).finally(() => waiting.abort());
  }

  async #run(): Promise<void> {
    // The maintenance may outlive gitbak, and nothing would then hand its files to the owner.
    if (isAnotherUsers(this.#repo.commonDir)) return;
    const config = await GitConfig.read(this.#repo);
    // Check the settings as `git commit` does. From git 2.55, `git maintenance run` itself ignores gc.auto.
    if (!config.isOn('maintenance.auto', !(Number.parseInt(config.get('gc.auto') ?? '', 10) <= 0))) return;
    await this.#repo.git.run(['maintenance', 'run', '--auto', '--quiet'], {
      purpose: 'maintenance',
      isDetached: true,
    });
  }
}

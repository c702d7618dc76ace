import { releaseExpiredPacks } from '../checkpoint/store/pruned-objects.js';
import { vaultFolderOf } from '../copies/vault/attach.js';
import { expireVaults } from '../copies/vault/list.js';
import type { Progress } from '../git/maintenance.js';
import { bytesBetweenTendings, sizeOfStores, tendDisk, whyOverLimit } from '../operations/prune/disk.js';
import { freeSpace, type Pruned, pruneRefs } from '../operations/prune/prune.js';
import { removeOldScratchFolders } from '../platform/scratch.js';
import { stateOf } from '../state/state.js';
import { Queue } from '../support/async.js';
import type { Warning } from '../support/errors.js';
import { DAY, SECOND } from '../support/units.js';
import type { SessionContext } from './context.js';

// An exit waits this long for packing, which is safe to end at any point.
const EXIT_WAIT_MS = 3 * SECOND;

/**
 * Applies retention once a day, and keeps to `maxDisk` in the background. A failure here is no failed checkpoint, so it
 * only warns.
 */
export class Housekeeper {
  readonly #context: SessionContext;
  readonly #onRepacked: () => void;
  readonly #closing = new AbortController();
  readonly #queue = new Queue(1);
  #prunedAt: number | undefined;
  #expiredAt: number | undefined;
  #tendedAtBytes = 0;
  #isTendingDue = false;
  #lastWarningCode: string | undefined;
  /** Present while the clone is past `maxDisk`, with what its object files took then. */
  #overLimit: { why: Warning; storeBytes: number } | undefined;

  constructor(context: SessionContext, onRepacked: () => void) {
    this.#context = context;
    this.#onRepacked = onRepacked;
  }

  /** Why routine checkpoints put off large files, if they do. */
  async whyOverLimit(): Promise<Warning | undefined> {
    // If the store has shrunk, lift the limit. If it is still too large, the next large file leads to a new
    // measurement.
    const over = this.#overLimit;
    if (!over) return undefined;
    const bytes = await sizeOfStores(this.#context.project.repo).catch(() => over.storeBytes);
    if (bytes < over.storeBytes && over === this.#overLimit) this.#overLimit = undefined;
    return this.#overLimit?.why;
  }

  expireIfDue(): void {
    const time = this.#context.project.clock.now();
    if (isWithinADay(time, this.#expiredAt)) return;
    this.#expiredAt = time;
    this.#inBackground(() => this.#expire(time), 'what has expired was not removed');
  }

  async pruneIfDue(): Promise<void> {
    const { project } = this.#context;
    const { lastPrune } = stateOf(project.repo);
    const time = project.clock.now();
    this.expireIfDue();
    if (!project.settings.prune || isWithinADay(time, this.#prunedAt)) return;
    try {
      this.#prunedAt = lastPrune.read()?.time;
      if (isWithinADay(time, this.#prunedAt)) return;
      const pruned = await project.changeIfFree(() => pruneRefs(project, {}));
      if (!pruned) return;
      this.#prunedAt = time;
      lastPrune.write({ time });
      this.#report(pruned);
      this.#inBackground(() => freeSpace(project, pruned, this.#closing.signal));
    } catch (error) {
      this.#prunedAt = time;
      project.warn({ message: `old checkpoints were not pruned: ${(error as Error).message}` });
    }
  }

  tendIfDue({ bytesStored }: Progress): void {
    const { project } = this.#context;
    if (this.#isTendingDue || bytesStored - this.#tendedAtBytes < bytesBetweenTendings(project.settings)) return;
    this.#tendedAtBytes = bytesStored;
    this.#isTendingDue = true;
    this.#inBackground(async () => {
      this.#isTendingDue = false;
      this.#report(await tendDisk(project, this.#closing.signal));
      const why = await whyOverLimit(project, this.#closing.signal);
      this.#overLimit = why && { why, storeBytes: await sizeOfStores(project.repo) };
    });
  }

  async close(): Promise<void> {
    const timer = setTimeout(() => this.#closing.abort(), EXIT_WAIT_MS);
    await this.#queue.run(async () => clearTimeout(timer));
  }

  async #expire(time: number): Promise<void> {
    const { project } = this.#context;
    removeOldScratchFolders();
    await releaseExpiredPacks(project.repo);
    if (!project.repo.vault) return;
    const folder = vaultFolderOf(project.settings);
    for (const warning of await expireVaults(project.repo, folder, time)) project.warn(warning);
  }

  #inBackground(work: () => Promise<void>, failure = 'the checkpoints were not packed'): void {
    this.#queue.run(work).then(this.#onRepacked, (error: Error) => {
      if (!this.#closing.signal.aborted)
        this.#warnOnce({ code: 'not-packed', message: `${failure}: ${error.message}` });
    });
  }

  #report(pruned: Pruned | undefined): void {
    if (pruned?.removed.length) this.#context.emit('pruned', { removed: pruned.removed.length });
    if (pruned?.overLimit) this.#warnOnce(pruned.overLimit);
  }

  #warnOnce(warning: Warning): void {
    if (warning.code !== this.#lastWarningCode) this.#context.project.warn(warning);
    this.#lastWarningCode = warning.code;
  }
}

function isWithinADay(time: number, ranAt: number | undefined): boolean {
  return ranAt !== undefined && Math.abs(time - ranAt) < DAY;
}

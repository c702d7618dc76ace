import { join } from 'node:path';
import type { Checkpointer } from '../checkpoint/checkpointer.js';
import { isUpkeepDue, runUpkeep } from '../checkpoint/upkeep.js';
import { pruneRefs } from '../operations/prune/prune.js';
import { readRecord, writeRecord } from '../support/files.js';
import { DAY } from '../support/units.js';
import { withWorkLock } from '../worktree/work-lock.js';
import type { SetupContext } from './setup.js';

/** Retention and git's maintenance. Neither is part of a checkpoint, and a failure of either is only a warning. */
export class Housekeeping {
  readonly #context: SetupContext;
  readonly #checkpointer: Checkpointer;
  #prunedAt: number | undefined;
  #upkept: { number: number; stored: number };
  #upkeep: Promise<void> | undefined;

  constructor(context: SetupContext, checkpointer: Checkpointer) {
    this.#context = context;
    this.#checkpointer = checkpointer;
    this.#upkept = this.#progress();
  }

  async pruneIfDue(): Promise<void> {
    const { repo, settings, clock, emit } = this.#context;
    const path = join(repo.stateDir, 'pruned.json');
    try {
      this.#prunedAt ??= readRecord<{ time: number }>(path)?.time;
      if (!settings.prune || (this.#prunedAt !== undefined && Math.abs(clock.now() - this.#prunedAt) < DAY)) return;
      this.#prunedAt = clock.now();
      const { removed } = await withWorkLock(repo, () => pruneRefs(repo, { repoPath: repo.root, clock }));
      writeRecord(path, { time: this.#prunedAt }, { durable: false });
      if (removed.length > 0) emit('pruned', { removed: removed.length });
    } catch (error) {
      emit('warning', { message: `old checkpoints were not pruned: ${(error as Error).message}` });
    }
  }

  /** Starts maintenance if it is due, and does not wait for it. */
  startUpkeep({ atStop }: { atStop: boolean }): void {
    const { number, stored } = this.#progress();
    if (this.#upkeep || number === this.#upkept.number) return;
    if (!atStop && !isUpkeepDue(number, stored - this.#upkept.stored)) return;
    this.#upkept = { number, stored };
    this.#upkeep = runUpkeep(this.#context.repo).then((message) => {
      this.#upkeep = undefined;
      if (message) this.#context.emit('warning', { message });
    });
  }

  async close(): Promise<void> {
    this.startUpkeep({ atStop: true });
    await this.#upkeep;
  }

  #progress(): { number: number; stored: number } {
    return { number: this.#checkpointer.refs.highest, stored: this.#checkpointer.snapshotter.blobs.stored };
  }
}

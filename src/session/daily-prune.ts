import { pruneRefs } from '../operations/prune/prune.js';
import { stateOf } from '../state/state.js';
import { DAY } from '../support/units.js';
import type { SessionContext } from './context.js';

/** Applies the default retention once a day. It is no part of a checkpoint, so a failure is only a warning. */
export class DailyPrune {
  readonly #context: SessionContext;
  #ranAt: number | undefined;

  constructor(context: SessionContext) {
    this.#context = context;
  }

  async runIfDue(): Promise<void> {
    const { workTree, settings, emit } = this.#context;
    const { lastPrune } = stateOf(workTree.repo);
    const time = workTree.clock.now();
    const isRecent = (ranAt: number | undefined): boolean => ranAt !== undefined && Math.abs(time - ranAt) < DAY;
    if (!settings.prune || isRecent(this.#ranAt)) return;
    try {
      this.#ranAt = lastPrune.read()?.time;
      if (isRecent(this.#ranAt)) return;
      const result = await workTree.changeIfFree(() => pruneRefs(workTree, {}));
      if (!result) return;
      this.#ranAt = time;
      lastPrune.write({ time });
      if (result.removed.length > 0) emit('pruned', { removed: result.removed.length });
    } catch (error) {
      this.#ranAt = time;
      emit('warning', { message: `old checkpoints were not pruned: ${(error as Error).message}` });
    }
  }
}

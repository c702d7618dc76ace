import { onDisk, type RawPath } from '../../git/paths.js';
import { isPresent } from '../../platform/files.js';
import type { Clock } from '../../support/clock.js';

export interface SettlingOptions {
  settleMs: number;
  clock: Clock;
  /** Writes have paused, or one file has rested while others go on, or all have gone on for too long to wait. */
  onSettled(): void;
}

const LONGEST_WAIT_IN_SETTLES = 10;

/** Says when what was written is ready to be saved. */
export class Settling {
  readonly #root: string;
  readonly #options: SettlingOptions;
  /** When each path was last written, the earliest first. */
  readonly #writes = new Map<RawPath, number>();
  readonly #timers = new Map<'pause' | 'rest' | 'deadline', () => void>();

  constructor(root: string, options: SettlingOptions) {
    this.#root = root;
    this.#options = options;
  }

  get isWaiting(): boolean {
    return this.#timers.size > 0;
  }

  /** Without a path, anything may have been written, and only a pause in all of it counts. */
  noteWrite(path?: RawPath): void {
    const { clock, settleMs } = this.#options;
    this.#timers.get('pause')?.();
    this.#timers.set('pause', clock.setTimer(this.#settle, settleMs));
    if (!this.#timers.has('deadline'))
      this.#timers.set('deadline', clock.setTimer(this.#settle, LONGEST_WAIT_IN_SETTLES * settleMs));
    if (path === undefined) {
      this.#writes.clear();
      return;
    }
    this.#writes.delete(path);
    this.#writes.set(path, clock.now());
    if (!this.#timers.has('rest')) this.#timers.set('rest', clock.setTimer(this.#lookForRested, settleMs));
  }

  reset(): void {
    for (const cancel of this.#timers.values()) cancel();
    this.#timers.clear();
    this.#writes.clear();
  }

  readonly #settle = (): void => {
    this.reset();
    this.#options.onSettled();
  };

  readonly #lookForRested = (): void => {
    const { clock, settleMs } = this.#options;
    this.#timers.delete('rest');
    for (const [path, time] of this.#writes) {
      const left = Math.min(settleMs, time + settleMs - clock.now());
      // A path that is gone has no content to lose. It may be the temporary name of a file that never rests.
      if (left <= 0 && !isPresent(onDisk(this.#root, path))) {
        this.#writes.delete(path);
        continue;
      }
      if (left > 0) this.#timers.set('rest', clock.setTimer(this.#lookForRested, left));
      else this.#settle();
      return;
    }
  };
}

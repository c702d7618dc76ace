import { deferred } from '../../support/async.js';
import type { Clock } from '../../support/clock.js';
import { MINUTE } from '../../support/units.js';

// GitHub's recommended limit for a repository.
const MOST_A_MINUTE = 6;

/** Routine pushes keep this far apart, which leaves one push in each minute for the session's last push. */
export const HOST_PAUSE_MS: number = MINUTE / (MOST_A_MINUTE - 1);

/** Keeps a session's pushes to the rate that hosts ask for. */
export class Pace {
  readonly #clock: Clock;
  /** When each of the latest pushes ended, newest first. */
  #ends: number[] = [];

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  async run<T>(push: () => Promise<T>, signal: AbortSignal, { isLast }: { isLast: boolean }): Promise<T> {
    // No longer than the span itself, in case the clock has been set back.
    const leftOf = (span: number, since: number = 0): number => Math.min(span, since + span - this.#clock.now());
    const waitMs = Math.max(
      leftOf(MINUTE, this.#ends[MOST_A_MINUTE - 1]),
      isLast ? 0 : leftOf(HOST_PAUSE_MS, this.#ends[0]),
    );
    if (waitMs > 0) await this.#wait(waitMs, signal);
    return push().finally(() => {
      this.#ends = [this.#clock.now(), ...this.#ends].slice(0, MOST_A_MINUTE);
    });
  }

  async #wait(ms: number, signal: AbortSignal): Promise<void> {
    signal.throwIfAborted();
    const { promise, resolve, reject } = deferred();
    const giveUp = (): void => reject(new Error(`the host takes only ${MOST_A_MINUTE} pushes a minute`));
    const cancel = this.#clock.setTimer(resolve, ms);
    signal.addEventListener('abort', giveUp);
    await promise.finally(() => {
      cancel();
      signal.removeEventListener('abort', giveUp);
    });
  }
}

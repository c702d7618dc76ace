import type { Clock } from '../support/clock.js';
import { SECOND } from '../support/units.js';

// Timers stand still while the machine sleeps, so the wall clock is read this often. It also keeps each timer short.
const LONGEST_WAIT_MS = 15 * SECOND;
const JUMP_MS = 10 * SECOND;

/** Calls back once: after `intervalMs`, or as soon as the machine has slept or the clock has jumped. */
export function waitForTick(clock: Clock, intervalMs: number, onTick: (hasJumped: boolean) => void): () => void {
  let cancel: () => void;
  const wait = (left: number): void => {
    const slice = Math.min(left, LONGEST_WAIT_MS);
    const expected = clock.now() + slice;
    cancel = clock.setTimer(() => {
      const hasJumped = Math.abs(clock.now() - expected) > JUMP_MS;
      if (hasJumped || left <= slice) onTick(hasJumped);
      else wait(left - slice);
    }, slice);
  };
  wait(intervalMs);
  return (): void => cancel();
}

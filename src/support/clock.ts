/** Time as a session sees it. */
export interface Clock {
  /** Wall-clock milliseconds since 1970. */
  now(): number;
  /** Calls back once after `ms`, and returns a function that cancels the call. */
  setTimer(callback: () => void, ms: number): () => void;
}

/** Milliseconds on a clock that never jumps. The first use of `performance` would load ten of Node's modules. */
export function steadyMs(): number {
  return Number(process.hrtime.bigint()) / 1e6;
}

// Node fires a longer timer at once.
const LONGEST_TIMER_MS: number = 2 ** 31 - 1;

export const systemClock: Clock = {
  now: (): number => Date.now(),
  setTimer(callback: () => void, ms: number): () => void {
    const timer = setTimeout(callback, Math.min(ms, LONGEST_TIMER_MS));
    return () => clearTimeout(timer);
  },
};

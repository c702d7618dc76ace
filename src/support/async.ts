import { setTimeout as delay } from 'node:timers/promises';
import { steadyMs } from './clock.js';

const POLL_MS = 15;

/** Runs at most `limit` tasks at once, in order of arrival. */
export class Queue {
  readonly #waiting: (() => void)[] = [];
  #free: number;

  constructor(limit: number) {
    this.#free = limit;
  }

  /** A task that is still waiting when `signal` aborts is never run. */
  async run<T>(task: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    if (this.#free > 0) this.#free--;
    else await this.#wait(signal);
    try {
      return await task();
    } finally {
      const next = this.#waiting.shift();
      if (next) next();
      else this.#free++;
    }
  }

  #wait(signal: AbortSignal | undefined): Promise<void> {
    signal?.throwIfAborted();
    const { promise, resolve, reject } = deferred();
    const leave = (): void => {
      const place = this.#waiting.indexOf(resolve);
      if (place !== -1) this.#waiting.splice(place, 1);
      reject(signal?.reason);
    };
    this.#waiting.push(resolve);
    signal?.addEventListener('abort', leave);
    return promise.finally(() => signal?.removeEventListener('abort', leave));
  }
}

/** Each page is twice as long as the one before, so that the first comes soon. */
export async function* inPages<T>(items: AsyncIterable<T>, first: number, largest: number): AsyncGenerator<T[]> {
  let [page, size]: [T[], number] = [[], first];
  for await (const item of items) {
    if (page.push(item) < size) continue;
    yield page;
    [page, size] = [[], Math.min(2 * size, largest)];
  }
  if (page.length > 0) yield page;
}

export interface Deferred<T> {
  promise: Promise<T>;
  resolve(value: T): void;
  reject(error: unknown): void;
}

/** `Promise.withResolvers`, which Node 20 lacks. */
export function deferred<T = void>(): Deferred<T> {
  let settle: Omit<Deferred<T>, 'promise'> = { resolve(): void {}, reject(): void {} };
  const promise = new Promise<T>((resolve, reject) => {
    settle = { resolve, reject };
  });
  return { promise, ...settle };
}

/** `Promise.all`, except that it waits for all, and fails with the first error in the list rather than the quickest. */
export async function allInOrder<T extends readonly unknown[] | []>(
  tasks: T,
): Promise<{ -readonly [K in keyof T]: Awaited<T[K]> }> {
  await Promise.allSettled(tasks);
  return Promise.all(tasks);
}

/** For waiting on another process, which sends no event. Tells whether `done` came true. */
export async function pollUntil(done: () => boolean, keepWaiting: (waitedMs: number) => boolean): Promise<boolean> {
  const start = steadyMs();
  while (!done()) {
    const waitedMs = steadyMs() - start;
    if (!keepWaiting(waitedMs)) return false;
    await delay(waitedMs < 2000 ? POLL_MS : 10 * POLL_MS);
  }
  return true;
}

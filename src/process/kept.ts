import type { ChildProcess } from 'node:child_process';
import type { Socket } from 'node:net';
import { steadyMs } from '../support/clock.js';

// Long enough for the next step of one command. git holds its packs open meanwhile, also those that a gc has removed.
const KEPT_MS = 500;

/** Programs that have answered one request, and wait a moment for another. They do not keep gitbak from exiting. */
export class KeptPrograms {
  readonly #turns = new Map<string, Promise<unknown>>();
  readonly #waiting = new Map<string, { child: ChildProcess; since: number; timer: NodeJS.Timeout }>();

  /** A request waits for a running request with the same key, which is quicker than starting the program again. */
  inTurn<T>(key: string, work: () => Promise<T>): Promise<T> {
    const turn = (this.#turns.get(key) ?? Promise.resolve()).then(work, work);
    this.#turns.set(key, turn);
    return turn.finally(() => this.#turns.get(key) === turn && this.#turns.delete(key));
  }

  take(key: string): ChildProcess | undefined {
    const { child, since = 0, timer } = this.#waiting.get(key) ?? {};
    // The timer is late if this process has been busy.
    if (!child || steadyMs() - since > KEPT_MS || (child.exitCode ?? child.signalCode) !== null) return undefined;
    clearTimeout(timer);
    this.#waiting.delete(key);
    for (const handle of handlesOf(child)) handle.ref();
    return child;
  }

  keep(key: string, child: ChildProcess): void {
    const end = (): void => {
      if (this.#waiting.get(key)?.child === child) this.#waiting.delete(key);
      child.stdin?.end();
    };
    this.#waiting.set(key, { child, since: steadyMs(), timer: setTimeout(end, KEPT_MS).unref() });
    for (const handle of handlesOf(child)) handle.unref();
  }
}

function handlesOf(child: ChildProcess): (ChildProcess | Socket)[] {
  return [child, child.stdin as Socket, child.stdout as Socket, child.stderr as Socket];
}

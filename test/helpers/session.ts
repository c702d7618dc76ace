import { onTestFinished } from 'vitest';
import { Gitbak } from '../../src/index.js';

export const MINUTE = 60_000;

export class FakeClock {
  time = Date.parse('2030-01-15T10:00:00Z');
  #elapsed = 0;
  #timers = new Set<{ at: number; callback: () => void }>();

  now() {
    return this.time;
  }

  setTimer(callback, ms) {
    const timer = { at: this.#elapsed + ms, callback };
    this.#timers.add(timer);
    return () => this.#timers.delete(timer);
  }

  /** Lets time pass. To make the wall clock jump instead, add to `time`. */
  advance(ms) {
    const end = this.#elapsed + ms;
    for (;;) {
      const [next] = [...this.#timers].filter(({ at }) => at <= end).sort((one, other) => one.at - other.at);
      const until = next?.at ?? end;
      this.time += until - this.#elapsed;
      this.#elapsed = until;
      if (!next) return;
      this.#timers.delete(next);
      next.callback();
    }
  }

  hasTimer(ms) {
    return [...this.#timers].some(({ at }) => at === this.#elapsed + ms);
  }
}

/** A session on the branch `work`, with a fake clock, that has not started. */
export function createSession(repo, config = {}, dependencies = {}) {
  const clock = new FakeClock();
  const lines = [];
  const log = (line) => lines.push(line);
  const logger = { debug() {}, info: log, warn: log, error: log };
  const branchName = config.createBranch === false || config.continueSession ? undefined : 'work';
  const gitbak = new Gitbak({ ...repo.options, branchName, ...config }, { clock, logger, ...dependencies });
  const events = [];
  const controller = new AbortController();
  gitbak.on('event', (event) => events.push(event));
  const session = {
    gitbak,
    clock,
    lines,
    events,
    done: undefined,
    of: (type) => events.filter((event) => event.type === type),
    next: (...types) => session.until((event) => types.includes(event.type)),
    until: (matches) =>
      new Promise((resolve) => {
        const off = gitbak.on('event', (event) => {
          if (!matches(event)) return;
          off();
          resolve(event);
        });
      }),
    tick: () => gitbak.runSingleIteration(),
    async start() {
      const ready = session.next('ready');
      session.done = gitbak.run(controller.signal);
      onTestFinished(() => session.stop().catch(() => {}));
      await Promise.race([ready, session.done]);
      return session;
    },
    async stop() {
      controller.abort();
      await session.done;
    },
  };
  return session;
}

export const startSession = (repo, config = {}, dependencies = {}) => createSession(repo, config, dependencies).start();

/** The name of the git command in a request. */
export const verbOf = ({ args }) => args.find((arg, index) => !arg.startsWith('-') && args[index - 1] !== '-c');

import type { Clock } from '../support/clock.js';
import type { Emit, GitbakEvent, GitbakEventType } from './events.js';
import type { Tally } from './summary.js';

type Listener = (event: GitbakEvent) => void;

/** Hands a session's events to those who listen, and counts its checkpoints. */
export class Announcer {
  readonly tally: Tally = { count: 0, aside: 0 };
  readonly #clock: Clock;
  readonly #listeners: Set<Listener>;

  constructor(clock: Clock, narrator: Listener) {
    this.#clock = clock;
    this.#listeners = new Set([narrator]);
  }

  listen(type: GitbakEventType | 'event', listener: Listener): () => void {
    const filtered = (event: GitbakEvent): void => {
      if (type === 'event' || event.type === type) listener(event);
    };
    this.#listeners.add(filtered);
    return (): void => void this.#listeners.delete(filtered);
  }

  readonly emit: Emit = (type, data): void => {
    const event = { type, time: new Date(this.#clock.now()).toISOString(), ...data } as GitbakEvent;
    if (event.type === 'checkpoint') {
      this.tally.first ??= event;
      this.tally.last = event;
      this.tally.count++;
      if (event.aside) this.tally.aside++;
    }
    for (const listener of [...this.#listeners]) {
      try {
        listener(event);
      } catch (error) {
        // A listener's fault must not turn a checkpoint that landed into a failure.
        process.emitWarning(error as Error);
      }
    }
  };
}

import type { Project } from '../project/project.js';
import { deferred, Queue } from '../support/async.js';
import { MINUTE, SECOND } from '../support/units.js';

const PAUSE_MS = 2 * MINUTE;
const MOST_DOUBLINGS = 3;
const EXIT_WAIT_MS = 15 * SECOND;

// One send at a time in a process, so that a drive which hangs blocks only one of Node's threads.
const sends = new Queue(1);

/** Sends the vault to the backup in the background. The session waits for that only at its end. */
export class BackupKeeper {
  readonly #project: Project;
  readonly #ending = new AbortController();
  #cancelPause: (() => void) | undefined;
  #sending: Promise<void> | undefined;
  #isAsked = false;
  #isClosed = false;
  #failures = 0;

  constructor(project: Project) {
    this.#project = project;
  }

  /** Call after the vault was brought up to date. Changes that come within the pause go together. */
  request(): void {
    this.#isAsked = true;
    if (this.#isClosed || this.#cancelPause || this.#sending || !this.#project.backup.isBehind) return;
    this.#cancelPause = this.#project.clock.setTimer(
      () => {
        this.#cancelPause = undefined;
        this.#isAsked = false;
        this.#sending = this.#send().finally(() => {
          this.#sending = undefined;
          if (this.#isAsked || this.#failures > 0) this.request();
        });
      },
      PAUSE_MS * 2 ** Math.min(this.#failures, MOST_DOUBLINGS),
    );
  }

  /** One last try, which cannot hold up the exit for long. */
  async close(): Promise<void> {
    this.#isClosed = true;
    this.#cancelPause?.();
    if (!this.#sending && !this.#project.backup.isBehind) return;
    const late = deferred();
    const deadline = setTimeout(() => {
      this.#ending.abort();
      this.#project.warn({ message: 'the backup was not finished in time', hint: 'to finish it, run: gitbak backup' });
      late.resolve();
    }, EXIT_WAIT_MS);
    await Promise.race([Promise.resolve(this.#sending).then(() => this.#send()), late.promise]);
    clearTimeout(deadline);
  }

  /** An outage is reported when it begins, and if it outlasts the session. */
  async #send(): Promise<void> {
    const { backup } = this.#project;
    const { signal } = this.#ending;
    const failure = await sends.run(async () =>
      backup.isBehind ? backup.send({ signal, isRoutine: true }) : undefined,
    );
    if (failure && failure.code !== 'being-sent' && !signal.aborted && (this.#isClosed || this.#failures === 0))
      this.#project.warn(failure);
    this.#failures = failure ? this.#failures + 1 : 0;
  }
}

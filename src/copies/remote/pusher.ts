import pRetry from 'p-retry';
import { presentState } from '../../checkpoint/store/history.js';
import { isOnHost, pushAddresses, type Transfer } from '../../git/remote.js';
import type { Clone } from '../../git/stores.js';
import { MOST_ARGUMENTS } from '../../platform/launch.js';
import { shellWord } from '../../platform/shell.js';
import type { Clock } from '../../support/clock.js';
import type { Warning } from '../../support/errors.js';
import { withoutCredentials } from '../../support/text.js';
import { HOUR, MINUTE, SECOND } from '../../support/units.js';
import type { Batches } from './obsolete.js';
import { HOST_PAUSE_MS, Pace } from './pace.js';
import { enrolRemote, type PushResult, type Refusal, sendCheckpoints } from './push.js';

export interface PusherListener {
  /** Runs before each push. */
  prepare?(): Promise<void>;
  onPushed(result: PushResult): void;
  onWarning(warning: Warning): void;
}

// Checkpoints that come within this time of a push go out together in the next.
const PAUSE_MS = 2 * SECOND;
const LAST_TRY_MS = 10 * SECOND;
const LONGEST_RECHECK_MS = HOUR;

/** Keeps a remote up to date in the background. The session waits for that only at its end. */
export class Pusher {
  readonly #repo: Clone;
  readonly #remote: string;
  readonly #clock: Clock;
  readonly #listener: PusherListener;
  readonly #closing = new AbortController();
  /** Absent for a remote that is a folder. */
  #pace: Pace | undefined;
  readonly #batches: Batches = { batchSize: MOST_ARGUMENTS, areRemovalsLeft: false };
  #cleanAt: string | null | undefined;
  #isBehind = false;
  #isFailing = false;
  /** What the remote has refused. Undefined when it is time to compare with the remote again, and try them all. */
  #refused: string[] | undefined;
  #recheck: NodeJS.Timeout | undefined;
  #recheckMs = SECOND;
  readonly #said = new Set<string>();
  #running: Promise<void> | undefined;
  #cancelPause: (() => void) | undefined;

  /** Warns first if the remote is new, and then sends what it lacks. */
  static async start(repo: Clone, remote: string, clock: Clock, listener: PusherListener): Promise<Pusher> {
    const message = await enrolRemote(repo, remote);
    if (message) listener.onWarning({ message });
    const pusher = new Pusher(repo, remote, clock, listener);
    if ((await pushAddresses(repo, remote)).some(isOnHost)) pusher.#pace = new Pace(clock);
    pusher.request();
    return pusher;
  }

  private constructor(repo: Clone, remote: string, clock: Clock, listener: PusherListener) {
    this.#repo = repo;
    this.#remote = remote;
    this.#clock = clock;
    this.#listener = listener;
  }

  request(): void {
    this.#isBehind = true;
    if (this.#running || this.#cancelPause || this.#closing.signal.aborted) return;
    this.#running = this.#pushUntilDone().finally(() => {
      this.#running = undefined;
      this.#cancelPause = this.#clock.setTimer(
        () => {
          this.#cancelPause = undefined;
          if (this.#isBehind) this.request();
        },
        this.#pace ? HOST_PAUSE_MS : PAUSE_MS,
      );
    });
  }

  /** Call after each look, since a commit that leaves the work tree clean brings no checkpoint. */
  requestIfCommitted(): void {
    const state = presentState(this.#repo);
    if (!state?.isClean || state.commit === this.#cleanAt) return;
    this.#cleanAt = state.commit;
    this.request();
  }

  /** Gives up retrying, and makes one last try that cannot hold up the exit for long. */
  async close(): Promise<void> {
    this.#closing.abort();
    await this.#running;
    this.#cancelPause?.();
    clearTimeout(this.#recheck);
    if (this.#isBehind) await this.#push(AbortSignal.timeout(LAST_TRY_MS)).catch((error) => this.#report(error));
  }

  async #pushUntilDone(): Promise<void> {
    const { signal } = this.#closing;
    const retrying = pRetry(() => this.#push(signal), {
      retries: Number.POSITIVE_INFINITY,
      minTimeout: this.#pace ? HOST_PAUSE_MS : SECOND,
      maxTimeout: MINUTE,
      signal,
      onFailedAttempt: ({ error }): void => {
        if (!signal.aborted) this.#report(error);
      },
    });
    // It rejects only when closing, and the last try follows.
    await retrying.catch(() => {});
  }

  async #push(signal: AbortSignal): Promise<void> {
    this.#isBehind = false;
    try {
      await this.#listener.prepare?.();
      const refused = this.#refused;
      this.#refused ??= [];
      const quick = refused && { refused };
      const [pace, isLast] = [this.#pace, this.#closing.signal.aborted];
      const transfer: Transfer = {
        remote: this.#remote,
        signal,
        paced: pace && ((push) => pace.run(push, signal, { isLast })),
      };
      const batches = pace && this.#batches;
      const { refusal, ...result } = await sendCheckpoints(this.#repo, transfer, { quick, batches });
      this.#isBehind ||= this.#batches.areRemovalsLeft;
      this.#isFailing = false;
      if (refusal) this.#noteRefusal(refusal);
      else if (!quick) this.#recheckMs = SECOND;
      for (const { ids: _ids, ...warning } of result.withheld ?? []) this.#sayOnce(warning);
      if (result.pushed + result.removed > 0) this.#listener.onPushed(result);
    } catch (error) {
      this.#isBehind = true;
      this.#refused = undefined;
      throw error;
    }
  }

  /** The host may change its mind, so refused checkpoints are tried again, less and less often. */
  #noteRefusal({ ids, error }: Refusal): void {
    this.#refused?.push(...ids);
    this.#sayOnce({ code: error.code, message: error.message, hint: error.hint });
    if (this.#closing.signal.aborted) return;
    this.#recheck ??= setTimeout(() => {
      this.#recheck = this.#refused = undefined;
      this.#recheckMs = Math.min(2 * this.#recheckMs, LONGEST_RECHECK_MS);
      this.request();
    }, this.#recheckMs).unref();
  }

  // The counts and ids in a message change with each checkpoint, while its cause stays.
  #sayOnce(warning: Warning): void {
    const cause = warning.code ?? warning.message;
    if (!this.#said.has(cause)) this.#listener.onWarning(warning);
    this.#said.add(cause);
  }

  /** An outage is reported when it begins, and if it outlasts the session. */
  #report(error: Error): void {
    const isLast = this.#closing.signal.aborted;
    const hint = isLast
      ? `they are safe here; to send them, run: gitbak push ${shellWord(withoutCredentials(this.#remote))}`
      : 'saving goes on, and the push is tried again; see the backlog with: gitbak status';
    if (isLast || !this.#isFailing)
      this.#listener.onWarning({ message: `checkpoints were not pushed: ${error.message}`, hint });
    this.#isFailing = true;
  }
}

import type { Note } from '../checkpoint/store/writer.js';
import { deferred, Queue } from '../support/async.js';
import { GitbakError, toFailure, toGitbakError } from '../support/errors.js';
import { plural } from '../support/text.js';
import { formatDuration, MINUTE, SECOND } from '../support/units.js';
import type { IterationResult } from '../worktree/live-session.js';
import { withWorkLock } from '../worktree/work-lock.js';
import type { ActiveSession } from './active-session.js';
import type { Claim } from './claim.js';
import { Housekeeping } from './housekeeping.js';
import type { SetupContext } from './setup.js';
import { ErrorStreak } from './streak.js';
import { waitForTick } from './ticker.js';
import { Watcher } from './watch/watcher.js';

const SHORTEST_POLL_MS = 5 * SECOND;

/** Turns the interval, the watcher and other commands' requests into checkpoints, one at a time. */
export class Scheduler {
  readonly #context: SetupContext;
  readonly #saver: ActiveSession;
  readonly #claim: Claim;
  readonly #housekeeping: Housekeeping;
  readonly #queue = new Queue(1);
  readonly #streak = new ErrorStreak();
  readonly #due = new Set<'tick' | 'change'>();
  #intervalMs: number;
  #watcher: Watcher | undefined;
  #wake = deferred();
  #cancelTick: (() => void) | undefined;
  #stoppedAt: number | undefined;

  constructor(context: SetupContext, saver: ActiveSession, claim: Claim) {
    this.#context = context;
    this.#saver = saver;
    this.#claim = claim;
    this.#housekeeping = new Housekeeping(context, saver.prepared.checkpointer);
    this.#intervalMs = context.settings.intervalMinutes * MINUTE;
  }

  /** Resolves after the last checkpoint. Rejects if that fails, or the error streak grows too long. */
  async run(): Promise<void> {
    try {
      if (this.#context.settings.watch) this.#watcher = this.#startWatcher();
      await this.#attempt(() => this.save({}));
      this.#scheduleTick();
      this.#context.emit('ready', {});
      while (this.#stoppedAt === undefined) {
        await this.#housekeeping.pruneIfDue();
        this.#housekeeping.startUpkeep({ atStop: false });
        if (this.#due.size === 0 && this.#stoppedAt === undefined) await this.#wake.promise;
        this.#wake = deferred();
        if (this.#stoppedAt === undefined) await this.#serve();
      }
      this.#watcher?.close();
      await this.save({});
      await this.#housekeeping.close();
    } finally {
      this.#cancelTick?.();
      this.#watcher?.close();
      // A request that is still queued must not outlive the lock.
      await this.#queue.run(async () => {});
    }
  }

  /** A checkpoint that is under way is left to finish. */
  stop(): void {
    this.#stoppedAt ??= performance.now();
    this.#wake.resolve();
  }

  /** With `trustWatcher`, only the paths that it reported are looked at. */
  save(note: Note, trustWatcher: boolean = false): Promise<IterationResult> {
    const work = async (): Promise<IterationResult> => {
      if (this.#claim.renew()) this.#saver.record();
      const changed = await this.#watcher?.drain();
      const { isFull, ...result } = await this.#saver.save(note, trustWatcher ? changed : undefined);
      if (isFull) await this.#watcher?.afterFullScan();
      return result;
    };
    return this.#queue.run(async () => {
      try {
        const result = await withWorkLock(this.#context.repo, work, this.#patience());
        this.#streak.reset();
        return result;
      } catch (error) {
        this.#saver.noteFailure(error);
        throw toGitbakError(error);
      }
    });
  }

  async #serve(): Promise<void> {
    const isTick = this.#due.has('tick');
    this.#due.clear();
    if (isTick) {
      const result = await this.#attempt(() => this.save({}));
      // From the end of this one, so that slow ticks never pile up.
      this.#scheduleTick();
      if (result && !result.checkpoint) this.#context.emit('unchanged', {});
    } else if (await this.#hasNews()) await this.#attempt(() => this.save({}, true));
  }

  // gitbak's own writes to the git directory wake the watcher too, and end here without a process.
  async #hasNews(): Promise<boolean> {
    if (this.#watcher?.hasNews || this.#saver.aside) return true;
    return !(await this.#saver.prepared.checkpointer.snapshotter.isCurrent().catch(() => false));
  }

  async #attempt(save: () => Promise<IterationResult>): Promise<IterationResult | undefined> {
    try {
      return await save();
    } catch (error) {
      const { maxRetries } = this.#context.settings;
      const failure = toFailure(error);
      const streak = this.#streak.record(failure.message);
      this.#context.emit('error', { ...failure, streak });
      if (maxRetries === 0 || streak <= maxRetries) return undefined;
      throw new GitbakError(
        failure.kind,
        `stopped after the same error ${plural(streak, 'time')} in a row: ${failure.message}`,
        {
          cause: error,
          hint: 'your latest changes are not saved; fix that and start again (--max-retries 0 never gives up)',
        },
      );
    }
  }

  #trigger(cause: 'tick' | 'change'): void {
    this.#due.add(cause);
    this.#wake.resolve();
  }

  #scheduleTick(): void {
    this.#cancelTick?.();
    this.#cancelTick = waitForTick(this.#context.clock, this.#intervalMs, (hasJumped) => {
      if (hasJumped) this.#watcher?.doubt();
      this.#trigger('tick');
    });
  }

  #startWatcher(): Watcher {
    const { repo, settings, clock, emit } = this.#context;
    const settleMs = settings.settleSeconds * SECOND;
    return new Watcher(repo, this.#saver.prepared.checkpointer.snapshotter, {
      settleMs,
      clock,
      onSettled: (): void => this.#trigger('change'),
      onFailed: (reason): void => {
        this.#intervalMs = Math.min(this.#intervalMs, Math.max(SHORTEST_POLL_MS, 5 * settleMs));
        this.#scheduleTick();
        emit('warning', {
          message: `cannot watch for changes: ${reason}; polling every ${formatDuration(this.#intervalMs)} instead`,
          hint: 'on Linux, raise the sysctl fs.inotify.max_user_watches, and start again',
        });
      },
    });
  }

  // `finish` holds the work lock while the user writes a message, which is no error however long it takes.
  #patience(): (waitedMs: number) => boolean {
    const { repo, emit } = this.#context;
    let hasWarned = false;
    return (waitedMs): boolean => {
      if (!hasWarned && waitedMs > repo.git.timeoutMs) {
        hasWarned = true;
        emit('warning', { message: 'saving is waiting for another gitbak command in this work tree to end' });
      }
      return this.#stoppedAt === undefined || performance.now() - this.#stoppedAt < repo.git.timeoutMs;
    };
  }
}

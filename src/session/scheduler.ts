import { QUIET_MS } from '../checkpoint/scan/budget.js';
import { isPutOff } from '../checkpoint/scan/skipped.js';
import type { Note } from '../checkpoint/store/writer.js';
import { Maintenance } from '../git/maintenance.js';
import { deferred, Queue } from '../support/async.js';
import { GitbakError, toFailure, toGitbakError } from '../support/errors.js';
import { plural } from '../support/text.js';
import { formatDuration, MINUTE, SECOND } from '../support/units.js';
import type { IterationResult } from '../worktree/live-session.js';
import { type AgentEvent, recordAgentEvent } from '../worktree/record-turn.js';
import type { ActiveSession } from './active-session.js';
import { type Claim, WorkTreeTaken } from './claim.js';
import type { SessionContext } from './context.js';
import { Dependents } from './dependents.js';
import { Housekeeper } from './housekeeper.js';
import { ErrorStreak } from './streak.js';
import { waitForTick } from './ticker.js';
import type { VaultKeeper } from './vault-keeper.js';
import { Watcher } from './watch/watcher.js';

/** `inside` means that a repository inside the work tree has saved. */
type Cause = 'tick' | 'change' | 'inside';

const SHORTEST_POLL_MS = 5 * SECOND;

/** Turns the interval, the watcher and other commands' requests into checkpoints, one at a time. */
export class Scheduler {
  readonly #context: SessionContext;
  readonly #session: ActiveSession;
  readonly #claim: Claim;
  readonly #housekeeper: Housekeeper;
  readonly #dependents: Dependents;
  readonly #vault: VaultKeeper;
  readonly #queue = new Queue(1);
  readonly #streak = new ErrorStreak();
  readonly #due = new Set<Cause>();
  #intervalMs: number;
  #watcher: Watcher | undefined;
  #wake = deferred();
  #cancelTick: (() => void) | undefined;
  #isStopping = false;

  constructor(context: SessionContext, session: ActiveSession, claim: Claim, vault: VaultKeeper) {
    this.#context = context;
    this.#session = session;
    this.#claim = claim;
    this.#vault = vault;
    this.#dependents = new Dependents(context, () => this.#trigger('inside'));
    this.#housekeeper = new Housekeeper(context, () => vault.request());
    this.#intervalMs = context.settings.intervalMinutes * MINUTE;
  }

  get isStopping(): boolean {
    return this.#isStopping;
  }

  /** Resolves after the last checkpoint. Rejects if that fails, or the error streak grows too long. */
  async run(): Promise<void> {
    const { workTree, settings, emit } = this.#context;
    const maintenance = new Maintenance(workTree.repo, this.#session.progress, (message) =>
      emit('warning', { message }),
    );
    try {
      if (settings.watch) this.#watcher = this.#startWatcher();
      await this.#attempt(() => this.save({}));
      this.#dependents.follow();
      await this.#dependents.started();
      this.#scheduleTick();
      emit('ready', {});
      while (!this.#isStopping) {
        this.#dependents.follow();
        await this.#housekeeper.pruneIfDue();
        maintenance.startIfDue(this.#session.progress);
        if (this.#due.size === 0 && !this.#isStopping) await this.#wake.promise;
        this.#wake = deferred();
        if (!this.#isStopping) await this.#serve();
      }
      this.#watcher?.close();
      await this.#dependents.close();
      await this.save({}, { isLast: true });
      maintenance.startIfDue(this.#session.progress, { isEnding: true });
      await Promise.all([maintenance.leave(), this.#housekeeper.close().then(() => this.#vault.close())]);
    } finally {
      await this.close();
    }
  }

  /** Resolves once no checkpoint is under way or waiting: none may outlive the session's lock. */
  async close(): Promise<void> {
    this.#isStopping = true;
    this.#cancelTick?.();
    this.#watcher?.close();
    await this.#queue.run(async () => {});
    await this.#dependents.close();
    await this.#housekeeper.close();
  }

  /** A checkpoint that is under way is left to finish. */
  stop(): void {
    this.#isStopping = true;
    this.#wake.resolve();
  }

  /** For an agent's hook, which must be quick. It trusts the watcher, once that has heard of every write so far. */
  async saveForAgent(event: AgentEvent): Promise<void> {
    const { workTree } = this.#context;
    // The watcher does not look into repositories inside, and has long since reported a file that was put off.
    const seesAll = workTree.nested.roots.length === 0 && !this.#session.skipped.some(isPutOff);
    if (seesAll) await this.#watcher?.catchUp();
    await recordAgentEvent(workTree, event, () => this.save({}, { trustWatcher: seesAll, tellsState: true }));
    // The tool may be the very command that the vault guards against.
    if (event.kind === 'before') await this.#vault.flush();
  }

  /** With `trustWatcher`, only the paths that it reported are looked at. One that nobody asked for `isRoutine`. */
  save(
    note: Note,
    { trustWatcher = false, isLast = false, isRoutine = false, tellsState = false } = {},
  ): Promise<IterationResult> {
    const work = async (isBusy: boolean): Promise<IterationResult> => {
      const reported = await this.#watcher?.drain();
      const routineAt = isRoutine ? this.#context.workTree.clock.now() : undefined;
      const changed = trustWatcher ? reported : undefined;
      const { isFull, state, ...result } = await this.#session.save(note, { changed, isLast, isBusy, routineAt });
      if (isFull) await this.#watcher?.afterFullScan();
      return tellsState ? { ...result, state } : result;
    };
    return this.#queue.run(async () => {
      try {
        if (await this.#claim.renew()) this.#session.record();
        const result = await this.#context.workTree.whileSaving(work);
        this.#streak.reset();
        // A tick that finds nothing may still have noted a clean work tree, or follow a change that raised no event.
        this.#vault.request({ isNews: result.checkpoint !== null });
        this.#housekeeper.tendIfDue(this.#session.progress);
        return result;
      } catch (error) {
        if (!(error instanceof WorkTreeTaken)) this.#session.noteFailure(error);
        throw toGitbakError(error);
      }
    });
  }

  async #serve(): Promise<void> {
    const [isTick, isInside] = [this.#due.has('tick'), this.#due.has('inside')];
    this.#due.clear();
    if (isTick) {
      const result = await this.#attempt(() => this.save({}, { isRoutine: true }));
      // From the end of this one, so that slow ticks never pile up.
      this.#scheduleTick();
      if (result && !result.checkpoint) this.#context.emit('unchanged', {});
    } else if (isInside) await this.#attempt(() => this.save({}, { isRoutine: true }));
    else if (await this.#hasNews()) await this.#attempt(() => this.save({}, { trustWatcher: true, isRoutine: true }));
    // No event will come once such a file can be saved.
    if (this.#watcher && this.#session.skipped.some(isPutOff)) this.#scheduleTick(QUIET_MS);
  }

  // gitbak's own writes to the git directory wake the watcher too, and end here without a process.
  async #hasNews(): Promise<boolean> {
    if (this.#watcher?.hasNews || this.#session.aside) return true;
    return !(await this.#session.snapshotter.isCurrent().catch(() => false));
  }

  async #attempt(save: () => Promise<IterationResult>): Promise<IterationResult | undefined> {
    try {
      return await save();
    } catch (error) {
      const { maxRetries, implied } = this.#context.settings;
      if (implied && error instanceof WorkTreeTaken) throw error;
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

  #trigger(cause: Cause): void {
    this.#due.add(cause);
    this.#wake.resolve();
  }

  #scheduleTick(latestMs: number = this.#intervalMs): void {
    this.#cancelTick?.();
    this.#cancelTick = waitForTick(this.#context.workTree.clock, Math.min(latestMs, this.#intervalMs), (hasJumped) => {
      if (hasJumped) this.#watcher?.doubt();
      this.#trigger('tick');
    });
  }

  #startWatcher(): Watcher {
    const { workTree, settings, emit } = this.#context;
    const settleMs = settings.settleSeconds * SECOND;
    return new Watcher(workTree.repo, this.#session.snapshotter, {
      settleMs,
      clock: workTree.clock,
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
}

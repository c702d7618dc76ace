import pRetry from 'p-retry';
import { hasGitChanged } from '../checkpoint/events/look.js';
import { QUIET_MS } from '../checkpoint/scan/budget.js';
import { isPutOff } from '../checkpoint/scan/skipped.js';
import type { Suspects } from '../checkpoint/scan/snapshot.js';
import { HeadKeptMoving } from '../checkpoint/scan/status-cache.js';
import type { Note } from '../checkpoint/store/writer.js';
import { Maintenance } from '../git/maintenance.js';
import { affectsOtherPaths, toRawPath } from '../git/paths.js';
import type { AgentEvent, IterationResult } from '../project/live-session.js';
import { deferred, Queue } from '../support/async.js';
import { DISK_FULL, toFailure, toGitbakError } from '../support/errors.js';
import { formatDuration, MINUTE, SECOND } from '../support/units.js';
import { TurnRecorder } from '../timeline/turns/record.js';
import type { ActiveSession } from './active-session.js';
import { type Claim, WorkTreeTaken } from './claim.js';
import type { SessionContext } from './context.js';
import { Dependents } from './dependents.js';
import { Housekeeper } from './housekeeper.js';
import { waitForTick } from './ticker.js';
import type { VaultKeeper } from './vault-keeper.js';
import { Watcher } from './watch/watcher.js';

/** `inside` means that a repository inside the work tree has saved. */
export type Cause = 'interval' | 'change' | 'inside';

const SHORTEST_POLL_MS = 5 * SECOND;
const LOOK_AGAIN_MS = SECOND;
// How long HEAD may keep moving before the user is told, and how long the last checkpoint waits for it.
const MOVING_PATIENCE_MS = 30 * SECOND;

/** Decides when the interval or the watcher calls for a checkpoint. Takes all checkpoints one at a time. */
export class Scheduler {
  readonly #context: SessionContext;
  readonly #session: ActiveSession;
  readonly #claim: Claim;
  readonly #housekeeper: Housekeeper;
  readonly #turns: TurnRecorder;
  readonly #dependents: Dependents;
  readonly #vault: VaultKeeper;
  readonly #queue = new Queue(1);
  readonly #due = new Set<Cause>();
  #maintenance: Maintenance | undefined;
  #intervalMs: number;
  #watcher: Watcher | undefined;
  #wake = deferred();
  #cancelTick: (() => void) | undefined;
  #isStopping = false;
  /** Present for as long as HEAD has moved during every look. */
  #moving: { since: number; isTold: boolean } | undefined;
  #isDiskFull = false;
  /**
   * A new token after each successful save. Absent during a save, when the watcher has handed over its paths and no
   * scan holds them yet.
   */
  #lastSaveToken: symbol | undefined;

  constructor(context: SessionContext, session: ActiveSession, claim: Claim, vault: VaultKeeper) {
    this.#context = context;
    this.#session = session;
    this.#claim = claim;
    this.#vault = vault;
    this.#dependents = new Dependents(context, () => this.#trigger('inside'));
    this.#turns = new TurnRecorder(context.project);
    this.#housekeeper = new Housekeeper(context, () => vault.request());
    this.#intervalMs = context.settings.intervalMinutes * MINUTE;
  }

  get isStopping(): boolean {
    return this.#isStopping;
  }

  /** The watcher comes before the first checkpoint, so that no write falls between the two. */
  async start(saveFirst: () => Promise<unknown>): Promise<void> {
    const { project, settings } = this.#context;
    this.#maintenance = new Maintenance(project.repo, this.#session.progress, (message) => project.warn({ message }));
    if (settings.watch) this.#watcher = this.#startWatcher();
    await saveFirst();
    // Expire old vaults now: a session around a brief command ends before its first tick, and automation may run only
    // such sessions.
    this.#housekeeper.expireIfDue();
    this.#dependents.follow();
    await this.#dependents.started();
    this.#scheduleTick();
  }

  /**
   * Yields the cause of each checkpoint that falls due, until `stop`. In between, it prunes and starts git's
   * maintenance.
   */
  async *causes(): AsyncGenerator<Cause> {
    while (!this.#isStopping) {
      this.#dependents.follow();
      await this.#housekeeper.pruneIfDue();
      this.#maintenance?.startIfDue(this.#session.progress);
      if (this.#due.size === 0 && !this.#isStopping) await this.#wake.promise;
      this.#wake = deferred();
      if (this.#isStopping) return;
      const cause = (['interval', 'inside'] as const).find((each) => this.#due.has(each)) ?? 'change';
      this.#due.clear();
      if (cause !== 'change' || (await this.#hasNews())) yield cause;
      else this.scheduleAfter(cause);
    }
  }

  /** The interval counts from the end of a tick, so that slow ones never pile up. */
  scheduleAfter(cause: Cause): void {
    // A file that was put off raises no event when it can at last be saved, so look again soon.
    const waits = this.#session.skipped.some((skip) => isPutOff(skip) && skip.reason !== 'low-disk');
    if (this.#moving || this.#isDiskFull || (this.#watcher && waits)) this.#scheduleTick(QUIET_MS);
    else if (cause === 'interval') this.#scheduleTick();
  }

  async saveLast(): Promise<void> {
    this.#watcher?.close();
    await this.#dependents.close();
    await pRetry(() => this.save({}, { isLast: true }), {
      retries: Number.POSITIVE_INFINITY,
      maxRetryTime: MOVING_PATIENCE_MS,
      minTimeout: 100,
      factor: 1,
      shouldRetry: ({ error }): boolean => error instanceof HeadKeptMoving,
    });
    // The background process ends at logout, which would kill a git that it left running, with git's locks in place.
    this.#maintenance?.startIfDue(this.#session.progress, { isEnding: !this.#context.settings.background });
    await Promise.all([this.#maintenance?.leave(), this.#housekeeper.close().then(() => this.#vault.close())]);
  }

  /** Resolves once no checkpoint is under way or waiting: none may outlive the session's lock. */
  async close(): Promise<void> {
    this.#isStopping = true;
    this.#cancelTick?.();
    this.#watcher?.close();
    await this.#queue.run(async () => {});
    await this.#turns.settled();
    await this.#dependents.close();
    await this.#housekeeper.close();
  }

  /** A checkpoint that is under way is left to finish. */
  stop(): void {
    this.#isStopping = true;
    this.#wake.resolve();
  }

  /**
   * For an agent's hook, which must be quick. It skips the full scan if the watcher has heard of every write so far.
   */
  async saveForAgent(event: AgentEvent): Promise<void> {
    const { project } = this.#context;
    // The watcher misses two things: writes in the repositories inside, and a file that an earlier save has put off.
    const seesAll = project.nested.roots.length === 0 && !this.#session.skipped.some(isPutOff);
    if (seesAll) await this.#watcher?.catchUp();
    // Read the tool's files afresh before it replaces them: a write through a hard link or mmap raises no event.
    for (const path of (event.paths ?? []).map(toRawPath)) {
      this.#watcher?.suspect(path);
      this.#session.snapshotter.forgetFile(path);
    }
    await this.#turns.record(event, () => this.save({}, { trustWatcher: seesAll, tellsState: true }));
    // The tool may be about to delete the repository, so bring the vault up to date first.
    if (event.kind === 'before') await this.#vault.flush();
  }

  /** Brings the vault up to date now, and tells whether that worked. */
  updateVault(): Promise<boolean> {
    return this.#vault.flush({ isForced: true });
  }

  /** The paths that may differ from the index, as far as the watcher has heard of every write so far. */
  async suspects(): Promise<Suspects | undefined> {
    const token = this.#lastSaveToken;
    if (!token || this.#context.project.nested.roots.length > 0) return undefined;
    const reported = await this.#watcher?.peek();
    if (!reported || reported.some(affectsOtherPaths)) return undefined;
    const known = await this.#session.snapshotter.suspects();
    return known && token === this.#lastSaveToken ? { ...known, paths: [...known.paths, ...reported] } : undefined;
  }

  /** With `trustWatcher`, only the watcher's paths are read. `isRoutine` marks a save that nobody asked for. */
  save(
    note: Note,
    { trustWatcher = false, isLast = false, isRoutine = false, tellsState = false } = {},
  ): Promise<IterationResult> {
    const work = async (isBusy: boolean): Promise<IterationResult> => {
      const overLimit = await this.#housekeeper.whyOverLimit();
      this.#lastSaveToken = undefined;
      const reported = await this.#watcher?.drain();
      const routineAt = isRoutine ? this.#context.project.clock.now() : undefined;
      const changed = trustWatcher ? reported : undefined;

      const { isFull, isGitAsBefore, isGitNews, state, ...result } = await this.#session.save(note, {
        changed,
        isLast,
        isBusy,
        routineAt,
        overLimit,
      });
      // Checking which of thousands of folders are ignored is slow, so a requested save skips it. A tick always checks,
      // and so catches an ignore rule that changed without an event.
      const keepsWatches = !isRoutine && isGitAsBefore && !!reported && ![...reported].some(affectsOtherPaths);
      if (isFull && !keepsWatches) await this.#watcher?.afterFullScan();
      this.#lastSaveToken = Symbol();
      // A tick that finds nothing may still have noted a clean work tree, or follow a change that raised no event.
      this.#vault.request({ isNews: result.checkpoint !== null || isGitNews });
      return tellsState ? { ...result, state } : result;
    };
    return this.#queue.run(async () => {
      try {
        if (await this.#claim.renew()) {
          // The whole repository may have been replaced, and with it the objects and the watched folders.
          await this.#session.record();
          this.#session.snapshotter.forget();
          this.#watcher?.doubt();
        }
        const result = await this.#context.project.whileSaving(work);
        this.#context.onSuccess();
        this.#moving = undefined;
        this.#isDiskFull = false;
        this.#housekeeper.tendIfDue(this.#session.progress);
        return result;
      } catch (error) {
        this.#isDiskFull = DISK_FULL.test(toFailure(error).message);
        if (error instanceof HeadKeptMoving) this.#noteMoving();
        else if (!(error instanceof WorkTreeTaken)) await this.#session.noteFailure(error);
        throw toGitbakError(error);
      }
    });
  }

  // gitbak's own writes to the git directory wake the watcher too. This filters them out without starting a process.
  async #hasNews(): Promise<boolean> {
    if (this.#watcher?.hasNews || this.#session.aside || hasGitChanged(this.#context.project.repo)) return true;
    return !(await this.#session.snapshotter.isCurrent().catch(() => false));
  }

  #noteMoving(): void {
    const { project } = this.#context;
    this.#moving ??= { since: project.clock.now(), isTold: false };
    if (this.#moving.isTold || project.clock.now() - this.#moving.since < MOVING_PATIENCE_MS) return;
    this.#moving.isTold = true;
    project.warn({
      message: `nothing has been saved for ${formatDuration(MOVING_PATIENCE_MS)}, because git keeps moving HEAD`,
      hint: 'the session keeps looking, and saves as soon as HEAD rests',
    });
  }

  #trigger(cause: Cause): void {
    this.#due.add(cause);
    this.#wake.resolve();
  }

  #scheduleTick(latestMs: number = this.#intervalMs): void {
    this.#cancelTick?.();
    const waitMs = Math.min(latestMs, this.#intervalMs, this.#moving ? LOOK_AGAIN_MS : latestMs);
    this.#cancelTick = waitForTick(this.#context.project.clock, waitMs, (hasJumped) => {
      if (hasJumped) this.#watcher?.doubt();
      this.#trigger('interval');
    });
  }

  #startWatcher(): Watcher {
    const { project, settings, emit } = this.#context;
    const settleMs = settings.settleSeconds * SECOND;
    return new Watcher(project.repo, this.#session.snapshotter, {
      settleMs,
      clock: project.clock,
      onSettled: (): void => this.#trigger('change'),
      onFailed: ({ message, ...rest }): void => {
        this.#intervalMs = Math.min(this.#intervalMs, Math.max(SHORTEST_POLL_MS, 5 * settleMs));
        this.#scheduleTick();
        emit('warning', {
          message: `cannot watch for changes: ${message}; polling every ${formatDuration(this.#intervalMs)} instead`,
          ...rest,
        });
      },
    });
  }
}

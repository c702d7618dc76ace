import { HeadKeptMoving } from '../checkpoint/scan/status-cache.js';
import { validateLabel } from '../checkpoint/store/format.js';
import { presentState } from '../checkpoint/store/history.js';
import type { Note } from '../checkpoint/store/writer.js';
import { checkRemote } from '../copies/remote/choose.js';
import { Pusher } from '../copies/remote/pusher.js';
import { holdCleanCommit } from '../project/clean-commit.js';
import type { IterationResult } from '../project/live-session.js';
import { Project } from '../project/project.js';
import { type Deferred, deferred, Queue } from '../support/async.js';
import { type Clock, systemClock } from '../support/clock.js';
import {
  DISK_FULL,
  DISK_FULL_HINT,
  GitbakError,
  toFailure,
  toGitbakError,
  usageError,
  type Warning,
} from '../support/errors.js';
import { plural } from '../support/text.js';
import type { ActiveSession } from './active-session.js';
import { Announcer } from './announcer.js';
import { Claim, refuseIfTaken, WorkTreeTaken } from './claim.js';
import { type GitbakConfig, type Settings, withDefaults } from './config.js';
import type { SessionContext } from './context.js';
import { answer } from './control.js';
import type { GitbakEvent, GitbakEventType } from './events.js';
import { narrate } from './narrate.js';
import { type GitbakDependencies, type Logger, NonInteractiveInteractor, silentLogger } from './ports.js';
import { planNewBranch } from './questions.js';
import { type Cause, Scheduler } from './scheduler.js';
import { setUpSession } from './setup.js';
import { ErrorStreak } from './streak.js';
import { type Summary, summarize, summaryLines } from './summary.js';
import { VaultKeeper } from './vault-keeper.js';

type StopReason = GitbakEvent<'stopped'>['reason'];

interface Run {
  /** Resolves once the session can save. */
  scheduler: Deferred<Scheduler>;
  reason: StopReason;
}

interface Started {
  context: SessionContext;
  active: ActiveSession;
  startedAt: number;
  endedAt?: number;
}

/** One session in one work tree. From the top down: set-up, the tick, the error streak, and the summary. */
export class Gitbak {
  readonly #settings: Settings;
  readonly #dependencies: GitbakDependencies;
  readonly #logger: Logger;
  readonly #clock: Clock;
  readonly #announcer: Announcer;
  readonly #claims = new Queue(1);
  readonly #streak = new ErrorStreak();
  #session: Started | undefined;
  #run: Run | undefined;
  /** Present while the work tree is held and the session can save. */
  #scheduler: Scheduler | undefined;
  #pusher: Pusher | undefined;

  /** Throws if the config is not valid. Nothing is touched until a method is called. */
  constructor(config: GitbakConfig, dependencies: GitbakDependencies = {}) {
    this.#settings = withDefaults(config);
    this.#dependencies = dependencies;
    this.#logger = dependencies.logger ?? silentLogger;
    this.#clock = dependencies.clock ?? systemClock;
    this.#announcer = new Announcer(this.#clock, (event) => narrate(event, this.#settings, this.#logger));
    for (const type of ['checkpoint', 'pruned'] as const) this.on(type, () => this.#pusher?.request());
  }

  /** Listens to one type of event, or with `event` to all. Returns a function that stops listening. */
  on<Type extends GitbakEventType>(type: Type, listener: (event: GitbakEvent<Type>) => void): () => void;
  on(type: 'event', listener: (event: GitbakEvent) => void): () => void;
  on(type: GitbakEventType | 'event', listener: (event: GitbakEvent) => void): () => void {
    return this.#announcer.listen(type, listener);
  }

  /**
   * Saves until `signal` aborts or `gitbak stop` asks, takes a last checkpoint, and resolves. Rejects if the session
   * cannot start, if the error streak passes `maxRetries`, or if the last checkpoint fails.
   */
  async run(signal?: AbortSignal): Promise<void> {
    if (this.#run) throw usageError('this Gitbak is already running');
    const run: Run = { scheduler: deferred(), reason: 'signal' };
    this.#run = run;
    this.#streak.reset();
    // Only `iterate` awaits this promise, so a failed start must not count as an unhandled rejection.
    run.scheduler.promise.catch(() => {});
    try {
      await this.#withWorkTree(signal, (scheduler, { project }) =>
        this.#saveUntilStopped(run, scheduler, project, signal),
      );
    } catch (error) {
      run.scheduler.reject(error);
      throw error;
    } finally {
      this.#run = undefined;
    }
  }

  /** Looks at the whole work tree once, and saves it if it changed. Without `run`, it first sets the session up. */
  async runSingleIteration({ label }: { label?: string } = {}): Promise<IterationResult> {
    validateLabel(label);
    const result = await this.iterate({ label });
    if (!result.checkpoint) this.#announcer.emit('unchanged', {});
    return result;
  }

  /** @internal */
  async iterate(note: Note): Promise<IterationResult> {
    return this.#run
      ? (await this.#run.scheduler.promise).save(note)
      : this.#withWorkTree(undefined, (scheduler) => scheduler.save(note));
  }

  // Set-up

  /** Asks what there is to ask, claims the work tree, makes the session branch, and holds on for as long as `use` runs. */
  #withWorkTree<T>(
    signal: AbortSignal | undefined,
    use: (scheduler: Scheduler, context: SessionContext) => Promise<T>,
  ): Promise<T> {
    const claimed = async (): Promise<T> => {
      const context = this.#session?.context ?? (await this.#openContext());
      refuseIfTaken(context.project);
      // Ask before claiming the work tree, so that an implied session goes on saving while the question waits.
      const newBranch = this.#session ? undefined : await planNewBranch(context, this.#asker(signal));
      const claim = await Claim.take(context, (request) =>
        answer(request, context, {
          active: this.#session?.active,
          scheduler: this.#scheduler,
          end: (reason) => this.#end(reason),
        }),
      );
      const keeper = new VaultKeeper(context);
      try {
        const newVault = await keeper.prepare();
        this.#session ??= {
          context,
          active: await setUpSession(context, newBranch, newVault),
          startedAt: this.#clock.now(),
        };
        this.#session.endedAt = undefined;
        await this.#session.active.record();
        this.#scheduler = new Scheduler(context, this.#session.active, claim, keeper);
        return await use(this.#scheduler, context);
      } finally {
        if (this.#session) this.#session.endedAt = this.#clock.now();
        await this.#scheduler?.close();
        if (this.#scheduler) await keeper.close();
        this.#scheduler = undefined;
        claim.release();
      }
    };
    return this.#claims.run(claimed).catch((error: unknown) => Promise.reject(toGitbakError(error)));
  }

  async #openContext(): Promise<SessionContext> {
    const [settings, { emit }] = [this.#settings, this.#announcer];
    const access = { executor: this.#dependencies.executor, gitTimeoutSeconds: settings.gitTimeoutSeconds };
    const onWarning = (warning: Warning): void => emit('warning', warning);
    const project = await Project.open({
      ...settings,
      ...access,
      afresh: !settings.implied,
      clock: this.#clock,
      onWarning,
    });
    if (settings.push) await checkRemote(project.repo, settings.push);
    return {
      project,
      access,
      settings,
      emit,
      Session: Gitbak,
      onSuccess: (): void => {
        this.#streak.reset();
        this.#pusher?.requestIfCommitted();
      },
      onSavedBeside: (): void => this.#pusher?.request(),
    };
  }

  #asker(signal: AbortSignal | undefined): ((question: string) => Promise<boolean>) | undefined {
    const { interactor } = this.#dependencies;
    if (!interactor || this.#settings.nonInteractive || interactor instanceof NonInteractiveInteractor)
      return undefined;
    return (question) => interactor.promptYesNo(question, signal);
  }

  // The tick

  async #saveUntilStopped(
    run: Run,
    scheduler: Scheduler,
    project: Project,
    signal: AbortSignal | undefined,
  ): Promise<void> {
    const [{ push }, { emit }] = [this.#settings, this.#announcer];
    const stop = (): void => scheduler.stop();
    signal?.addEventListener('abort', stop);
    if (signal?.aborted) stop();
    let reason: StopReason = 'error';
    try {
      const onWarning = (warning: Warning): void => emit('warning', warning);
      if (push)
        this.#pusher = await Pusher.start(project.repo, push, this.#clock, {
          prepare: async () => (presentState(project.repo)?.isClean ? holdCleanCommit(project, push) : undefined),
          onPushed: (result) => emit('pushed', result),
          onWarning,
        });
      run.scheduler.resolve(scheduler);
      await scheduler.start(() => this.#attempt(() => scheduler.save({})));
      emit('ready', {});
      for await (const cause of scheduler.causes()) await this.#tick(scheduler, cause);
      await scheduler.saveLast();
      reason = run.reason;
    } finally {
      signal?.removeEventListener('abort', stop);
      await scheduler.close();
      await this.#pusher?.close();
      emit('stopped', { reason });
    }
  }

  async #tick(scheduler: Scheduler, cause: Cause): Promise<void> {
    const result = await this.#attempt(() => scheduler.save({}, { isRoutine: true, trustWatcher: cause === 'change' }));
    scheduler.scheduleAfter(cause);
    if (cause === 'interval' && result && !result.checkpoint) this.#announcer.emit('unchanged', {});
  }

  #end(reason: StopReason): void {
    if (this.#run?.reason === 'signal') this.#run.reason = reason;
    this.#run?.scheduler.promise.then(
      (scheduler) => scheduler.stop(),
      () => {},
    );
  }

  // The error streak

  /** Undefined if the save failed and the session goes on. Throws once the same error has come too often in a row. */
  async #attempt(save: () => Promise<IterationResult>): Promise<IterationResult | undefined> {
    try {
      return await save();
    } catch (error) {
      const { maxRetries, implied } = this.#settings;
      if (implied && error instanceof WorkTreeTaken) throw error;
      if (error instanceof HeadKeptMoving) return undefined;
      const failure = toFailure(error);
      const streak = this.#streak.record(failure.message);
      // A full disk never ends the session: whoever frees the space would not think of starting gitbak again.
      const isDiskFull = DISK_FULL.test(failure.message);
      const hint = isDiskFull ? `${DISK_FULL_HINT}, and saving resumes by itself` : failure.hint;
      this.#announcer.emit('error', { ...failure, hint, streak });
      if (isDiskFull || maxRetries === 0 || streak <= maxRetries) return undefined;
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

  // The summary

  /** Rejects if the session never started. */
  async summary(): Promise<Summary> {
    if (!this.#session) throw usageError('the session has not started, so there is nothing to sum up');
    const { context, active, startedAt, endedAt = this.#clock.now() } = this.#session;
    return summarize(context.project.repo, active, this.#announcer.tally, Math.max(0, endedAt - startedAt));
  }

  /** Writes the summary to the logger, or nothing if the session never started. */
  async printSummary(): Promise<void> {
    if (this.#session) for (const line of summaryLines(await this.summary())) this.#logger.info(line);
  }
}

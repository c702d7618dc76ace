import { validateLabel } from '../checkpoint/store/format.js';
import type { Note } from '../checkpoint/store/writer.js';
import { checkRemote } from '../copies/remote/choose.js';
import { Pusher } from '../copies/remote/pusher.js';
import type { CommandExecutor } from '../process/types.js';
import type { IterationResult, SessionRequest } from '../project/live-session.js';
import { Project } from '../project/project.js';
import { type Deferred, deferred, Queue } from '../support/async.js';
import { type Clock, systemClock } from '../support/clock.js';
import { GitbakError, toGitbakError, type Warning } from '../support/errors.js';
import type { ActiveSession } from './active-session.js';
import { Claim, refuseIfTaken } from './claim.js';
import { type GitbakConfig, type Settings, withDefaults } from './config.js';
import type { SessionContext } from './context.js';
import type { Emit, GitbakEvent, GitbakEventType } from './events.js';
import { narrate } from './narrate.js';
import { type Logger, NonInteractiveInteractor, silentLogger, type UserInteractor } from './ports.js';
import { type NewBranch, planNewBranch } from './questions.js';
import { Scheduler } from './scheduler.js';
import { setUpSession } from './setup.js';
import { type Summary, summarize, summaryLines, type Tally } from './summary.js';
import { VaultKeeper } from './vault-keeper.js';

export interface GitbakDependencies {
  /** Default: nothing is logged. */
  logger?: Logger;
  executor?: CommandExecutor;
  /** Default: nobody is asked. */
  interactor?: UserInteractor;
  clock?: Clock;
}

interface Run {
  scheduler: Deferred<Scheduler>;
  /** Set once another command has asked it to end. */
  request?: 'stop' | 'give-way';
}

interface Started {
  context: SessionContext;
  active: ActiveSession;
  startedAt: number;
  endedAt?: number;
}

/** One session in one work tree. */
export class Gitbak {
  readonly #settings: Settings;
  readonly #dependencies: GitbakDependencies;
  readonly #logger: Logger;
  readonly #clock: Clock;
  readonly #listeners = new Set<(event: GitbakEvent) => void>();
  readonly #claims = new Queue(1);
  readonly #tally: Tally = { count: 0, aside: 0 };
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
  }

  /** Listens to one type of event, or with `event` to all. Returns a function that stops listening. */
  on<Type extends GitbakEventType>(type: Type, listener: (event: GitbakEvent<Type>) => void): () => void;
  on(type: 'event', listener: (event: GitbakEvent) => void): () => void;
  on(type: GitbakEventType | 'event', listener: (event: GitbakEvent) => void): () => void {
    const filtered = (event: GitbakEvent): void => {
      if (type === 'event' || event.type === type) listener(event);
    };
    this.#listeners.add(filtered);
    return (): void => void this.#listeners.delete(filtered);
  }

  /**
   * Saves until `signal` aborts or `gitbak stop` asks, takes a last checkpoint, and resolves. Rejects if the session
   * cannot start, if the error streak passes `maxRetries`, or if the last checkpoint fails.
   */
  async run(signal?: AbortSignal): Promise<void> {
    if (this.#run) throw new GitbakError('usage', 'this Gitbak is already running');
    const run: Run = { scheduler: deferred() };
    this.#run = run;
    // Only an iteration that waits for the start cares how it went.
    run.scheduler.promise.catch(() => {});
    try {
      await this.#withScheduler(signal, (scheduler, context) => this.#runScheduler(run, scheduler, context, signal));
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
    if (!result.checkpoint) this.#emit('unchanged', {});
    return result;
  }

  /** @internal */
  async iterate(note: Note): Promise<IterationResult> {
    return this.#run
      ? (await this.#run.scheduler.promise).save(note)
      : this.#withScheduler(undefined, (scheduler) => scheduler.save(note));
  }

  /** Rejects if the session never started. */
  async summary(): Promise<Summary> {
    if (!this.#session) throw new GitbakError('usage', 'the session has not started, so there is nothing to sum up');
    const { context, active, startedAt, endedAt = this.#clock.now() } = this.#session;
    return summarize(context.project.repo, active, this.#tally, Math.max(0, endedAt - startedAt));
  }

  /** Writes the summary to the logger, or nothing if the session never started. */
  async printSummary(): Promise<void> {
    if (this.#session) for (const line of summaryLines(await this.summary())) this.#logger.info(line);
  }

  async #runScheduler(
    run: Run,
    scheduler: Scheduler,
    { project }: SessionContext,
    signal: AbortSignal | undefined,
  ): Promise<void> {
    const stop = (): void => scheduler.stop();
    signal?.addEventListener('abort', stop);
    if (signal?.aborted) stop();
    let reason: GitbakEvent<'stopped'>['reason'] = 'error';
    try {
      if (this.#settings.push) {
        this.#pusher = await Pusher.start(project.repo, this.#settings.push, this.#clock, {
          onPushed: (result) => this.#emit('pushed', result),
          onWarning: (warning) => this.#emit('warning', warning),
        });
      }
      run.scheduler.resolve(scheduler);
      await scheduler.run();
      reason = run.request === 'stop' ? 'request' : run.request ? 'replaced' : 'signal';
    } finally {
      signal?.removeEventListener('abort', stop);
      await this.#pusher?.close();
      this.#emit('stopped', { reason });
    }
  }

  /** Holds the work tree for as long as `use` runs. */
  #withScheduler<T>(
    signal: AbortSignal | undefined,
    use: (scheduler: Scheduler, context: SessionContext) => Promise<T>,
  ): Promise<T> {
    const claimed = async (): Promise<T> => {
      const context = this.#session?.context ?? (await this.#openContext());
      refuseIfTaken(context.project);
      // Before the claim: while a question waits, whatever saves the work tree now goes on doing so.
      const newBranch = this.#session ? undefined : await planNewBranch(context, this.#asker(signal));
      const { background, implied } = this.#settings;
      const details = implied ? { implied } : { background };
      const claim = await Claim.take(context.project, details, (request) => this.#answer(request));
      const keeper = new VaultKeeper(context);
      try {
        const newVault = await keeper.prepare();
        this.#session ??= await this.#start(context, newBranch, newVault);
        this.#session.endedAt = undefined;
        this.#session.active.record();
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
    const settings = this.#settings;
    const access = { executor: this.#dependencies.executor, gitTimeoutSeconds: settings.gitTimeoutSeconds };
    const onWarning = (warning: Warning): void => this.#emit('warning', warning);
    const project = await Project.open({ ...settings, ...access, clock: this.#clock, onWarning });
    if (settings.push) await checkRemote(project.repo, settings.push);
    return { project, access, settings, emit: this.#emit, onSavedBeside: (): void => this.#pusher?.request() };
  }

  #asker(signal: AbortSignal | undefined): ((question: string) => Promise<boolean>) | undefined {
    const { interactor } = this.#dependencies;
    if (!interactor || this.#settings.nonInteractive || interactor instanceof NonInteractiveInteractor)
      return undefined;
    return (question) => interactor.promptYesNo(question, signal);
  }

  async #start(
    context: SessionContext,
    newBranch: NewBranch | undefined,
    newVault: string | undefined,
  ): Promise<Started> {
    const active = await setUpSession(context, newBranch);
    this.#emit('started', {
      ...active.info,
      pid: process.pid,
      continued: this.#settings.continueSession && active.info.branch !== null,
      nextNumber: active.progress.checkpointNumber + 1,
      ...(newVault && { newVault }),
    });
    return { context, active, startedAt: this.#clock.now() };
  }

  /** Null tells the other command to do it by itself: this session is still starting, or already ending. */
  async #answer(request: SessionRequest): Promise<unknown> {
    switch (request.type) {
      case 'checkpoint': {
        const { label, reason, isLast, isRoutine } = request;
        return this.#scheduler && !this.#scheduler.isStopping
          ? this.#scheduler.save({ label, reason }, { isLast, isRoutine })
          : null;
      }
      case 'agent': {
        const scheduler = request.root === this.#session?.context.project.repo.root ? this.#scheduler : undefined;
        return scheduler && !scheduler.isStopping ? scheduler.saveForAgent(request.event).then(() => true) : null;
      }
      case 'look':
        return this.#session?.active.look() ?? null;
      case 'stop':
      case 'give-way': {
        // The one that was meant may have ended, and this one taken its place.
        const run = request.type === 'stop' || this.#settings.implied ? this.#run : undefined;
        if (run) run.request ??= request.type;
        run?.scheduler.promise.then(
          (scheduler) => scheduler.stop(),
          () => {},
        );
        return null;
      }
      default:
        throw new GitbakError('usage', 'the running gitbak is too old for this request');
    }
  }

  readonly #emit: Emit = (type, data): void => {
    const event = { type, time: new Date(this.#clock.now()).toISOString(), ...data } as GitbakEvent;
    if (event.type === 'checkpoint') {
      this.#tally.first ??= event;
      this.#tally.last = event;
      this.#tally.count++;
      if (event.aside) this.#tally.aside++;
    }
    for (const listener of [(): void => narrate(event, this.#settings, this.#logger), ...this.#listeners]) {
      try {
        listener(event);
      } catch (error) {
        // A listener's fault must not turn a checkpoint that landed into a failure.
        process.emitWarning(error as Error);
      }
    }
    if (event.type === 'checkpoint' || event.type === 'pruned') this.#pusher?.request();
  };
}

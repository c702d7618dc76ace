import { validateLabel } from '../checkpoint/store/format.js';
import type { Note } from '../checkpoint/store/writer.js';
import { openRepository } from '../git/repository.js';
import type { CommandExecutor } from '../process/types.js';
import { checkRemote } from '../remote/choose.js';
import type { Pusher } from '../remote/pusher.js';
import { type Deferred, deferred, Queue } from '../support/async.js';
import { type Clock, systemClock } from '../support/clock.js';
import { GitbakError, toGitbakError } from '../support/errors.js';
import type { IterationResult, SessionRequest } from '../worktree/live-session.js';
import { ActiveSession } from './active-session.js';
import { claimWorkTree } from './claim.js';
import { type GitbakConfig, type Settings, withDefaults } from './config.js';
import type { Emit, GitbakEvent, GitbakEventType } from './events.js';
import { narrate } from './narrate.js';
import { type Logger, NonInteractiveInteractor, silentLogger, type UserInteractor } from './ports.js';
import { startPushing } from './pushing.js';
import { Scheduler } from './scheduler.js';
import { prepareSession, type SetupContext } from './setup.js';
import { type Summary, summarize, summaryLines, type Tally } from './summary.js';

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
  wasAskedToStop: boolean;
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
  #session: { context: SetupContext; saver: ActiveSession; startedAt: number; endedAt?: number } | undefined;
  #run: Run | undefined;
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
    const run: Run = { scheduler: deferred(), wasAskedToStop: false };
    this.#run = run;
    // Only an iteration that waits for the start cares how it went.
    run.scheduler.promise.catch(() => {});
    try {
      await this.#withLoop(signal, (scheduler, context) => this.#runLoop(run, scheduler, context, signal));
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
      : this.#withLoop(undefined, (scheduler) => scheduler.save(note));
  }

  /** Rejects if the session never started. */
  async summary(): Promise<Summary> {
    if (!this.#session) throw new GitbakError('usage', 'the session has not started, so there is nothing to sum up');
    const { context, saver, startedAt, endedAt = this.#clock.now() } = this.#session;
    return summarize(context.repo, saver, this.#tally, Math.max(0, endedAt - startedAt));
  }

  /** Writes the summary to the logger, or nothing if the session never started. */
  async printSummary(): Promise<void> {
    if (this.#session) for (const line of summaryLines(await this.summary())) this.#logger.info(line);
  }

  async #runLoop(
    run: Run,
    scheduler: Scheduler,
    context: SetupContext,
    signal: AbortSignal | undefined,
  ): Promise<void> {
    const stop = (): void => scheduler.stop();
    signal?.addEventListener('abort', stop);
    if (signal?.aborted) stop();
    let reason: GitbakEvent<'stopped'>['reason'] = 'error';
    try {
      if (this.#settings.push) this.#pusher = await startPushing(context, this.#settings.push);
      run.scheduler.resolve(scheduler);
      await scheduler.run();
      reason = run.wasAskedToStop ? 'request' : 'signal';
    } finally {
      signal?.removeEventListener('abort', stop);
      await this.#pusher?.close();
      this.#emit('stopped', { reason });
    }
  }

  /** Holds the work tree for as long as `use` runs. */
  #withLoop<T>(
    signal: AbortSignal | undefined,
    use: (scheduler: Scheduler, context: SetupContext) => Promise<T>,
  ): Promise<T> {
    const claimed = async (): Promise<T> => {
      const context = this.#session?.context ?? (await this.#openContext(signal));
      const claim = await claimWorkTree(context.repo, this.#settings.background, (request) => this.#answer(request));
      try {
        this.#session ??= await this.#start(context);
        this.#session.endedAt = undefined;
        return await use(new Scheduler(context, this.#session.saver, claim), context);
      } finally {
        if (this.#session) this.#session.endedAt = this.#clock.now();
        claim.release();
      }
    };
    return this.#claims.run(claimed).catch((error: unknown) => Promise.reject(toGitbakError(error)));
  }

  async #openContext(signal: AbortSignal | undefined): Promise<SetupContext> {
    const settings = this.#settings;
    const { executor, interactor } = this.#dependencies;
    const repo = await openRepository(settings.repoPath, { executor, gitTimeoutSeconds: settings.gitTimeoutSeconds });
    if (settings.push) await checkRemote(repo, settings.push);
    const asks = !settings.nonInteractive && !(interactor instanceof NonInteractiveInteractor);
    return { repo, settings, clock: this.#clock, interactor: asks ? interactor : undefined, signal, emit: this.#emit };
  }

  async #start(context: SetupContext): Promise<{ context: SetupContext; saver: ActiveSession; startedAt: number }> {
    const prepared = await prepareSession(context);
    const saver = new ActiveSession(context, prepared);
    this.#emit('started', {
      ...prepared.info,
      pid: process.pid,
      continued: this.#settings.continueSession && prepared.info.branch !== null,
      nextNumber: prepared.checkpointer.refs.highest + 1,
    });
    return { context, saver, startedAt: this.#clock.now() };
  }

  async #answer(request: SessionRequest): Promise<unknown> {
    if (request.type === 'checkpoint') return this.iterate({ label: request.label, reason: request.reason });
    if (request.type !== 'stop') throw new GitbakError('usage', 'the running gitbak is too old for this request');
    if (this.#run) this.#run.wasAskedToStop = true;
    (await this.#run?.scheduler.promise)?.stop();
    return null;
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

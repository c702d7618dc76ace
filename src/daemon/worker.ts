import { existsSync } from 'node:fs';
import pRetry from 'p-retry';
import { openRepository } from '../git/repository.js';
import { realPath } from '../platform/paths.js';
import type { CommandExecutor } from '../process/types.js';
import { Gitbak } from '../session/gitbak.js';
import type { Logger } from '../session/ports.js';
import { deferred } from '../support/async.js';
import { type Failure, fromFailure, repositoryError, toFailure } from '../support/errors.js';
import { quoted } from '../support/text.js';
import { MINUTE, SECOND } from '../support/units.js';
import type { WorkTreeReport } from './protocol.js';
import type { Listed } from './registry.js';

export interface WorkerOptions {
  /** The end of the session that this one replaces. */
  after: Promise<unknown> | undefined;
  executor: CommandExecutor;
  logger: Logger;
  /** For hints. */
  flags: readonly string[];
  onBranch(branch: string): void;
  /** Once for each spell of failures. */
  onFailing(failure: Failure): void;
  /** A command, such as `finish`, ended the session. */
  onEnded(): void;
}

/** Keeps one work tree's session running, and starts it again, with back-off, whenever it fails. */
export class Worker {
  readonly report: WorkTreeReport;
  readonly entry: Listed;
  readonly #options: WorkerOptions;
  readonly #stop = new AbortController();
  readonly #settled = deferred();
  readonly #done: Promise<void>;
  #branch: string | undefined;

  constructor(entry: Listed, options: WorkerOptions) {
    this.entry = entry;
    this.report = { root: entry.config.repoPath, state: 'starting', error: null };
    this.#branch = entry.branch;
    this.#options = options;
    this.#done = this.#supervise();
  }

  /** Resolves once the work tree is protected, or has failed. */
  get settled(): Promise<void> {
    return this.#settled.promise;
  }

  /** Takes a last checkpoint. The report then tells whether that worked. */
  async stop(): Promise<WorkTreeReport> {
    this.#stop.abort();
    await this.#done;
    return { ...this.report, state: 'stopped' };
  }

  async #supervise(): Promise<void> {
    const { signal } = this.#stop;
    const backOff = { retries: Number.POSITIVE_INFINITY, minTimeout: SECOND, maxTimeout: 5 * MINUTE, signal };
    await this.#options.after;
    // A run that was healthy for a time resolves, so that the back-off starts anew.
    while (!signal.aborted) await pRetry(() => this.#runOnce(), backOff).catch(() => {});
    this.#settled.resolve();
  }

  async #runOnce(): Promise<void> {
    const run = new AbortController();
    const stop = (): void => run.abort();
    let wasHealthy = false;
    this.#stop.signal.addEventListener('abort', stop);
    try {
      const gitbak = await this.#createSession();
      gitbak.on('error', (failure) => {
        this.#fail(fromFailure(failure));
        stop();
      });
      gitbak.on('ready', () => {
        if (run.signal.aborted) return;
        wasHealthy = true;
        Object.assign(this.report, { state: 'protected', error: null });
        this.#settled.resolve();
      });
      await gitbak.run(run.signal);
    } catch (error) {
      this.#fail(error);
    } finally {
      this.#stop.signal.removeEventListener('abort', stop);
    }
    if (!wasHealthy) throw new Error('the session did not start');
  }

  async #createSession(): Promise<Gitbak> {
    const { executor, logger, flags, onBranch, onEnded } = this.#options;
    const { config, typedRoot } = this.entry;
    const root = config.repoPath;
    const isLinkSound = typedRoot && existsSync(typedRoot) && realPath(typedRoot) === root;
    const opened = await openRepository(isLinkSound ? typedRoot : root, { ...config, executor });
    // With its .git gone, the folder may lie inside another repository, which nobody asked to have saved.
    if (opened.root !== root) throw repositoryError(`${quoted(root)} is no longer a git repository`);
    const resumed = this.#branch === undefined ? {} : { branchName: this.#branch, resume: true };
    const gitbak = new Gitbak(
      { worktrees: true, vault: 'auto', ...config, ...resumed, background: true, flags, opened },
      { executor, logger },
    );
    gitbak.on('started', ({ branch }) => {
      if (branch === null || branch === this.#branch) return;
      this.#branch = branch;
      onBranch(branch);
    });
    gitbak.on('stopped', ({ reason }) => {
      if (reason !== 'request') return;
      this.#stop.abort();
      onEnded();
    });
    return gitbak;
  }

  #fail(error: unknown): void {
    const failure = toFailure(error);
    if (this.report.error?.message !== failure.message) this.#options.logger.error(failure.message);
    if (this.report.state !== 'failing') this.#options.onFailing(failure);
    Object.assign(this.report, { state: 'failing', error: failure });
    this.#settled.resolve();
  }
}

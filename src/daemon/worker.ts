import { existsSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import pRetry from 'p-retry';
import { gitFolderOf, lastUseOf } from '../git/git-dir.js';
import { openRepository } from '../git/repository.js';
import { realPath } from '../platform/paths.js';
import type { CommandExecutor } from '../process/types.js';
import { WorkTreeTaken } from '../session/claim.js';
import type { GitbakConfig } from '../session/config.js';
import { Gitbak } from '../session/gitbak.js';
import type { Logger } from '../session/ports.js';
import { sessionLocksAt } from '../state/state.js';
import { deferred } from '../support/async.js';
import { type Failure, fromFailure, repositoryError, toFailure } from '../support/errors.js';
import { quoted } from '../support/text.js';
import { MINUTE, SECOND } from '../support/units.js';
import type { WorkTreeReport } from './protocol.js';
import type { Listed } from './registry.js';

export interface WorkerOptions {
  /** Settles when the previous worker for this work tree has stopped. */
  after: Promise<unknown> | undefined;
  executor: CommandExecutor;
  logger: Logger;
  /** The flags that gave these settings, for the commands in hints. */
  flags: readonly string[];
  /** Asked each time that a session starts. */
  configOf(entry: Listed, ports: { executor: CommandExecutor; logger: Logger }): Promise<GitbakConfig>;
  onBranch(branch: string): void;
  /** Once for each spell of failures. */
  onFailing(failure: Failure): void;
  /** The session has saved a change that it found by polling, because the system had no file watches left. */
  onUsedWhilePolled(): void;
  /** A command, such as `finish`, ended the session. */
  onEnded(): void;
}

const POLL_MINUTES = 0.5;

/** Keeps one work tree's session running, and starts it again, with back-off, whenever it fails. */
export class Worker {
  readonly report: WorkTreeReport;
  readonly entry: Listed;
  /** When the work tree last had a change, as far as is known. */
  usedAt: number;
  isPolled = false;
  readonly #options: WorkerOptions;
  readonly #stop = new AbortController();
  readonly #settled = deferred();
  readonly #done: Promise<void>;
  #branch: string | undefined;
  #run: { stop(): void; ended: Promise<void> } | undefined;

  constructor(entry: Listed, options: WorkerOptions) {
    this.entry = entry;
    this.report = { root: entry.config.repoPath, state: 'starting', error: null };
    this.#branch = entry.branch;
    this.usedAt = lastUseOf(entry.config.repoPath);
    this.#options = options;
    this.#done = this.#supervise();
  }

  /** Resolves once the work tree is protected, or has failed. */
  get settled(): Promise<void> {
    return this.#settled.promise;
  }

  /** Takes a last checkpoint. The report's `error` tells whether that failed. */
  async stop(): Promise<WorkTreeReport> {
    this.#stop.abort();
    await this.#done;
    return { ...this.report, state: 'stopped' };
  }

  /** Resolves once the session that was running has let go of its watches. */
  async restart({ isPolled }: { isPolled: boolean }): Promise<void> {
    this.isPolled = isPolled;
    this.#run?.stop();
    await this.#run?.ended;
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
    const ended = deferred();
    this.#run = { stop, ended: ended.promise };
    let [wasHealthy, hasNoWatches] = [false, false];
    this.#stop.signal.addEventListener('abort', stop);
    try {
      await this.#waitUntilFree(run.signal);
      if (run.signal.aborted) return;
      const gitbak = await this.#createSession();
      gitbak.on('warning', ({ code }) => {
        hasNoWatches ||= code === 'watch-limit';
        // Without watches a session polls by itself, but too often for a folder of many work trees.
        if (hasNoWatches && wasHealthy && this.entry.under) void this.restart({ isPolled: true });
      });
      gitbak.on('checkpoint', () => {
        if (!wasHealthy) return;
        this.usedAt = Date.now();
        if (this.isPolled || hasNoWatches) this.#options.onUsedWhilePolled();
      });
      gitbak.on('error', (failure) => {
        this.#fail(fromFailure(failure));
        stop();
      });
      gitbak.on('ready', () => {
        if (run.signal.aborted) return;
        wasHealthy = true;
        this.#succeed();
        if (hasNoWatches && this.entry.under) void this.restart({ isPolled: true });
      });
      await gitbak.run(run.signal);
    } catch (error) {
      if (!(this.entry.config.implied && error instanceof WorkTreeTaken)) this.#fail(error);
    } finally {
      ended.resolve();
      this.#stop.signal.removeEventListener('abort', stop);
    }
    if (!wasHealthy) throw new Error('the session did not start');
  }

  /** A work tree that was found in a folder gives way to any session that the user starts there. */
  async #waitUntilFree(signal: AbortSignal): Promise<void> {
    const { implied, repoPath } = this.entry.config;
    const locks = implied ? sessionLocksAt(gitFolderOf(repoPath) ?? repoPath) : [];
    while (!signal.aborted && locks.some((lock) => lock.holder())) {
      this.#succeed();
      await delay(SECOND, undefined, { signal }).catch(() => {});
    }
  }

  #succeed(): void {
    Object.assign(this.report, { state: 'protected', error: null });
    this.#settled.resolve();
  }

  async #createSession(): Promise<Gitbak> {
    const { executor, logger, flags, configOf, onBranch, onEnded } = this.#options;
    const { typedRoot } = this.entry;
    const config = await configOf(this.entry, { executor, logger });
    const root = config.repoPath;
    const isLinkSound = typedRoot && existsSync(typedRoot) && realPath(typedRoot) === root;
    const opened = await openRepository(isLinkSound ? typedRoot : root, { ...config, executor });
    // With its .git gone, the folder may lie inside another repository, which nobody asked to have saved.
    if (opened.root !== root) throw repositoryError(`${quoted(root)} is no longer a git repository`);
    const resumed = this.#branch === undefined ? {} : { branchName: this.#branch, resume: true };
    const gitbak = new Gitbak(
      {
        worktrees: true,
        vault: 'auto',
        ...config,
        ...resumed,
        ...(this.isPolled && { watch: false, intervalMinutes: POLL_MINUTES }),
        background: true,
        flags,
        opened,
      },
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

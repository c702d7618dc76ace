import { openChannel } from '../platform/channel.js';
import { createExecutor, executorIn, loggingExecutor } from '../process/executors.js';
import type { Logger } from '../session/ports.js';
import type { Hold } from '../state/lock.js';
import { holdWithChannel } from '../state/reach.js';
import { DaemonState } from '../state/state.js';
import { deferred } from '../support/async.js';
import { usageError } from '../support/errors.js';
import { notify } from './notify.js';
import type { DaemonRequest, WorkTreeReport } from './protocol.js';
import { executorForWorkTree, sharedQueues } from './queues.js';
import { type Listed, needsRestart, readList, unlist, updateList } from './registry.js';
import { environmentFor } from './shell-environment.js';
import { Worker } from './worker.js';

export interface DaemonOptions {
  home: string;
  version: string;
  openLog(entry: Listed): Logger & { close(): void };
  /** The flags of `gitbak start` that give this entry. */
  flagsOf(entry: Listed): string[];
}

/** The background process: one worker for each listed work tree. */
export class Supervisor {
  readonly #options: DaemonOptions;
  readonly #workers = new Map<string, { worker: Worker; closeLog(): void }>();
  readonly #stopping = new Map<string, Promise<WorkTreeReport>>();
  readonly #finished = deferred();
  readonly #state: DaemonState;
  readonly #queues = sharedQueues();
  #isFinishing = false;

  constructor(options: DaemonOptions) {
    this.#options = options;
    this.#state = new DaemonState(options.home);
  }

  /** Resolves once the list is empty or `signal` aborts, after every last checkpoint; at once if another one runs. */
  async run(signal: AbortSignal): Promise<void> {
    if (readList(this.#state).length === 0) return;
    let hold: Hold | undefined;
    const channel = await openChannel((request: DaemonRequest) => this.#answer(request));
    // Nothing else is sure to keep Node running while every work tree waits.
    const keepAlive = setInterval(() => {}, 2 ** 30);
    try {
      hold = await holdWithChannel(this.#state.lock, { version: this.#options.version }, channel);
      if (!hold) return;
      signal.addEventListener('abort', () => this.#finished.resolve());
      this.#followList();
      if (!signal.aborted) await this.#finished.promise;
      this.#isFinishing = true;
      for (const root of this.#workers.keys()) this.#retire(root);
      await Promise.all(this.#stopping.values());
    } finally {
      clearInterval(keepAlive);
      hold?.release();
      channel.close();
    }
  }

  async #answer(request: DaemonRequest): Promise<WorkTreeReport[]> {
    if (request.type === 'status') return [...this.#workers.values()].map(({ worker }) => worker.report);
    if (request.type === 'quit') {
      this.#finished.resolve();
      return [];
    }
    if (request.type !== 'sync') throw usageError('the running gitbak is too old for this request');
    this.#followList(request.roots);
    const reports = request.roots.map(async (root) => {
      const worker = this.#workers.get(root)?.worker;
      await worker?.settled;
      return worker?.report ?? this.#stopping.get(root) ?? [];
    });
    return (await Promise.all(reports)).flat();
  }

  /** Work trees in `retry` that are failing are started again at once. */
  #followList(retry: readonly string[] = []): void {
    if (this.#isFinishing) return;
    const listed = new Map(readList(this.#state).map((entry) => [entry.config.repoPath, entry]));
    for (const [root, { worker }] of this.#workers) {
      const entry = listed.get(root);
      if (!entry || needsRestart(entry, worker.entry) || (retry.includes(root) && worker.report.state === 'failing'))
        this.#retire(root);
    }
    for (const [root, entry] of listed) if (!this.#workers.has(root)) this.#employ(entry);
    if (listed.size === 0) {
      this.#isFinishing = true;
      this.#finished.resolve();
    }
  }

  // Not awaited: a work tree that hangs must not hold up changes to the others.
  #retire(root: string): void {
    const employed = this.#workers.get(root);
    this.#workers.delete(root);
    if (employed) this.#stopping.set(root, employed.worker.stop().finally(employed.closeLog));
  }

  #employ(entry: Listed): void {
    const { openLog, flagsOf } = this.#options;
    const root = entry.config.repoPath;
    const logger = openLog(entry);
    const report = (error: Error): void => logger.error(error.message);
    const own = executorForWorkTree(executorIn(environmentFor(entry.environment)), this.#queues);
    const worker = new Worker(entry, {
      after: this.#stopping.get(root),
      executor: entry.debug ? loggingExecutor(own, (line) => logger.debug(line)) : own,
      logger,
      flags: flagsOf(entry),
      onBranch: (branch): void => {
        updateList(this.#state, (list) =>
          list.map((each) => (each.config.repoPath === root ? { ...each, branch } : each)),
        ).catch(report);
      },
      onFailing: ({ message }): void => void notify(createExecutor(), `${root}: ${message}`),
      onEnded: (): void =>
        void unlist(this.#state, [root])
          .then(() => this.#followList())
          .catch(report),
    });
    this.#workers.set(root, { worker, closeLog: (): void => logger.close() });
  }
}

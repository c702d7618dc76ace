import { isTransfer } from '../git/remote.js';
import { openChannel, removeChannel } from '../platform/channel.js';
import { createExecutor, loggingExecutor, queuedExecutor } from '../process/executors.js';
import type { CommandRequest } from '../process/types.js';
import type { Logger } from '../session/ports.js';
import { deferred, Queue } from '../support/async.js';
import { GitbakError } from '../support/errors.js';
import { notify } from './notify.js';
import { type DaemonRequest, daemonLock, type WorkTreeReport } from './protocol.js';
import { type Listed, readList, unlist, updateList } from './registry.js';
import { Worker } from './worker.js';

export interface DaemonOptions {
  home: string;
  version: string;
  openLog(entry: Listed): Logger & { close(): void };
}

const MOST_LOCAL_PROCESSES = 8;
const MOST_TRANSFERS = 2;

/** The background process: one worker for each listed work tree. */
export class Supervisor {
  readonly #options: DaemonOptions;
  readonly #workers = new Map<string, { worker: Worker; closeLog(): void }>();
  readonly #stopping = new Map<string, Promise<WorkTreeReport>>();
  readonly #finished = deferred();
  readonly #executor = createExecutor();
  // Apart, so that remotes which hang never hold up saving.
  readonly #local = new Queue(MOST_LOCAL_PROCESSES);
  readonly #transfers = new Queue(MOST_TRANSFERS);
  #isFinishing = false;

  constructor(options: DaemonOptions) {
    this.#options = options;
  }

  /** Resolves once the list is empty or `signal` aborts, after every last checkpoint; at once if another one runs. */
  async run(signal: AbortSignal): Promise<void> {
    const { home, version } = this.#options;
    if (readList(home).length === 0) return;
    const lock = daemonLock(home);
    const channel = await openChannel((request: DaemonRequest) => this.#answer(request));
    // Nothing else is sure to keep Node running while every work tree waits.
    const keepAlive = setInterval(() => {}, 2 ** 30);
    try {
      if (!lock.tryAcquire({ channel: channel.address, version }, (dead) => removeChannel(dead.channel))) return;
      signal.addEventListener('abort', () => this.#finished.resolve());
      this.#followList();
      if (!signal.aborted) await this.#finished.promise;
      this.#isFinishing = true;
      for (const root of this.#workers.keys()) this.#retire(root);
      await Promise.all(this.#stopping.values());
    } finally {
      clearInterval(keepAlive);
      channel.close();
      lock.release();
    }
  }

  async #answer(request: DaemonRequest): Promise<WorkTreeReport[]> {
    if (request.type === 'status') return [...this.#workers.values()].map(({ worker }) => worker.report);
    if (request.type !== 'sync') throw new GitbakError('usage', 'the running gitbak is too old for this request');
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
    const listed = new Map(readList(this.#options.home).map((entry) => [entry.config.repoPath, entry]));
    for (const [root, { worker }] of this.#workers) {
      const isSame = JSON.stringify(listed.get(root)?.config) === JSON.stringify(worker.config);
      if (!isSame || (retry.includes(root) && worker.report.state === 'failing')) this.#retire(root);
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
    const { home, openLog } = this.#options;
    const root = entry.config.repoPath;
    const logger = openLog(entry);
    const report = (error: Error): void => logger.error(error.message);
    const shared = queuedExecutor(this.#executor, (request) => (isTransfer(request) ? this.#transfers : this.#local));
    // One local process at a time, so that a work tree which hangs takes up only one of the shared places.
    const [ownLocal, ownTransfers] = [new Queue(1), new Queue(1)];
    const own = queuedExecutor(shared, (request: CommandRequest) => (isTransfer(request) ? ownTransfers : ownLocal));
    const worker = new Worker(entry, {
      after: this.#stopping.get(root),
      executor: entry.debug ? loggingExecutor(own, (line) => logger.debug(line)) : own,
      logger,
      onBranch: (branch): void => {
        updateList(home, (list) =>
          list.map((each) => (each.config.repoPath === root ? { ...each, branch } : each)),
        ).catch(report);
      },
      onFailing: ({ message }): void => void notify(this.#executor, `${root}: ${message}`),
      onEnded: (): void =>
        void unlist(home, [root])
          .then(() => this.#followList())
          .catch(report),
    });
    this.#workers.set(root, { worker, closeLog: (): void => logger.close() });
  }
}

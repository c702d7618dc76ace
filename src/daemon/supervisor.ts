import { openChannel } from '../platform/channel.js';
import { createExecutor, executorIn, loggingExecutor } from '../process/executors.js';
import type { Logger } from '../session/ports.js';
import type { Hold } from '../state/lock.js';
import { holdWithChannel } from '../state/reach.js';
import { DaemonState } from '../state/state.js';
import { deferred, Queue } from '../support/async.js';
import { toFailure, usageError, type Warning } from '../support/errors.js';
import { MINUTE, SECOND } from '../support/units.js';
import { findGone, findNew, tooLargeToSearch } from './folders.js';
import { notify } from './notify.js';
import type { DaemonRequest, WorkTreeReport } from './protocol.js';
import { executorForWorkTree, sharedQueues } from './queues.js';
import {
  findEntry,
  isEmpty,
  type Listed,
  movedTo,
  needsRestart,
  readList,
  rootOf,
  updateList,
  without,
} from './registry.js';
import { environmentFor } from './shell-environment.js';
import { Worker, type WorkerOptions } from './worker.js';

export interface DaemonOptions {
  home: string;
  version: string;
  openLog(entry: Listed): Logger & { close(): void };
  /** The flags of `gitbak start` that give this entry. */
  flagsOf(entry: Listed): string[];
  /** The entry for a repository that was found in a watched folder. */
  entryFor(root: string, folder: Listed): Listed;
  configOf: WorkerOptions['configOf'];
  onWarning(warning: Warning): void;
}

const SEARCH_MS = 10 * SECOND;
// A work tree that was used within this time keeps its file watches.
const IN_USE_MS = 10 * MINUTE;

/** The background process: one worker for each listed work tree. */
export class Supervisor {
  readonly #options: DaemonOptions;
  readonly #workers = new Map<string, { worker: Worker; closeLog(): void }>();
  readonly #stopping = new Map<string, Promise<WorkTreeReport>>();
  readonly #finished = deferred();
  readonly #state: DaemonState;
  readonly #queues = sharedQueues();
  readonly #searches = new Queue(1);
  readonly #warned = new Set<string>();
  #isFinishing = false;

  constructor(options: DaemonOptions) {
    this.#options = options;
    this.#state = new DaemonState(options.home);
  }

  /**
   * Resolves once the list is empty or `signal` aborts, after every last checkpoint. Resolves at once if another
   * background process is running.
   */
  async run(signal: AbortSignal): Promise<void> {
    if (isEmpty(readList(this.#state))) return;
    let hold: Hold | undefined;
    const channel = await openChannel((request: DaemonRequest) => this.#answer(request));
    const search = (): Promise<void> =>
      this.#searchFolders().catch((error: unknown) => {
        const { message, hint } = toFailure(error);
        this.#warnOnce({ message: `new repositories are not being protected: ${message}`, hint });
      });
    // The timer also keeps Node running while every work tree waits.
    const timer = setInterval(() => hold && search(), SEARCH_MS);
    try {
      hold = await holdWithChannel(this.#state.lock, { version: this.#options.version }, channel);
      if (!hold) return;
      signal.addEventListener('abort', () => this.#finished.resolve());
      this.#followList();
      void search();
      if (!signal.aborted) await this.#finished.promise;
      this.#isFinishing = true;
      for (const root of this.#workers.keys()) this.#stopWorker(root);
      await Promise.all(this.#stopping.values());
    } finally {
      clearInterval(timer);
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
    await this.#searchFolders();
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
    const list = readList(this.#state);
    const listed = new Map(list.workTrees.map((entry) => [rootOf(entry), entry]));
    for (const [root, { worker }] of this.#workers) {
      const entry = listed.get(root);
      if (!entry || needsRestart(entry, worker.entry) || (retry.includes(root) && worker.report.state === 'failing'))
        this.#stopWorker(root);
    }
    for (const [root, entry] of listed) if (!this.#workers.has(root)) this.#startWorker(entry);
    if (isEmpty(list)) {
      this.#isFinishing = true;
      this.#finished.resolve();
    }
  }

  /** Lists the repositories that have come to the watched folders, and unlists those that have gone. */
  #searchFolders(): Promise<void> {
    return this.#searches.run(async () => {
      const list = readList(this.#state);
      const [gone, found] = [findGone(list), new Map<string, Listed>()];
      // Longest path first: where one watched folder lies in another, the inner folder's settings count.
      for (const folder of list.folders.toSorted((one, other) => rootOf(other).length - rootOf(one).length)) {
        const { roots, isPartial } = await findNew(list, rootOf(folder));
        if (isPartial) this.#warnOnce(tooLargeToSearch(rootOf(folder)));
        for (const root of roots) if (!found.has(root)) found.set(root, this.#options.entryFor(root, folder));
      }
      if (gone.length + found.size === 0 || this.#isFinishing) return;
      // A command may have changed the list meanwhile.
      await updateList(this.#state, ({ workTrees, folders, stopped }) => {
        const isWanted = (entry: Listed): boolean =>
          folders.some((folder) => rootOf(folder) === entry.under) && !findEntry(stopped, rootOf(entry))?.isKeptOut;
        const fresh = without([...found.values()], workTrees.map(rootOf)).filter(isWanted);
        // A work tree that the user started, and then moved into a watched folder, keeps its settings.
        const moved = fresh.map((entry) => findEntry(workTrees, rootOf(entry)));
        const entries = fresh.map((entry, index) =>
          moved[index] && !moved[index].under ? movedTo(rootOf(entry), moved[index]) : entry,
        );
        return {
          workTrees: [
            ...without(workTrees, [...gone, ...moved.flatMap((entry) => (entry ? rootOf(entry) : []))]),
            ...entries,
          ],
        };
      });
      this.#followList();
    });
  }

  #warnOnce(warning: Warning): void {
    if (this.#warned.has(warning.message)) return;
    this.#warned.add(warning.message);
    this.#options.onWarning(warning);
    void notify(createExecutor(), warning.message);
  }

  /**
   * A polled work tree is in use again. Free file watches for it, by polling the quarter of the idle work trees that
   * have been idle longest.
   */
  #makeRoomFor(worker: Worker): void {
    const resting = [...this.#workers.values()]
      .map((each) => each.worker)
      .filter(({ entry, isPolled, usedAt }) => entry.under && !isPolled && usedAt < Date.now() - IN_USE_MS)
      .sort((one, other) => one.usedAt - other.usedAt);
    const toPoll = resting.slice(0, Math.ceil(resting.length / 4));
    if (toPoll.length > 0)
      void Promise.all(toPoll.map((each) => each.restart({ isPolled: true }))).then(() =>
        worker.restart({ isPolled: false }),
      );
  }

  // The stop is not awaited: a work tree that hangs must not hold up changes to the others.
  #stopWorker(root: string): void {
    const running = this.#workers.get(root);
    this.#workers.delete(root);
    if (running) this.#stopping.set(root, running.worker.stop().finally(running.closeLog));
  }

  #startWorker(entry: Listed): void {
    const { openLog, flagsOf, configOf } = this.#options;
    const root = entry.config.repoPath;
    const logger = openLog(entry);
    const report = (error: Error): void => logger.error(error.message);
    const own = executorForWorkTree(executorIn(environmentFor(entry.environment)), this.#queues);
    const worker: Worker = new Worker(entry, {
      after: this.#stopping.get(root),
      executor: entry.debug ? loggingExecutor(own, (line) => logger.debug(line)) : own,
      logger,
      flags: flagsOf(entry),
      configOf,
      onBranch: (branch): void => {
        updateList(this.#state, ({ workTrees }) => ({
          workTrees: workTrees.map((each) => (rootOf(each) === root ? { ...each, branch } : each)),
        })).catch(report);
      },
      onFailing: ({ message }): void => void notify(createExecutor(), `${root}: ${message}`),
      onUsedWhilePolled: (): void => this.#makeRoomFor(worker),
      onEnded: (): void =>
        void updateList(this.#state, ({ workTrees }) => ({ workTrees: without(workTrees, [root]) }))
          .then(() => this.#followList())
          .catch(report),
    });
    this.#workers.set(root, { worker, closeLog: (): void => logger.close() });
  }
}

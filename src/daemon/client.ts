import { isDeepStrictEqual } from 'node:util';
import { readIfPresent } from '../platform/files.js';
import { pathWithin } from '../platform/paths.js';
import { askToEnd, isProvenAlive } from '../platform/processes.js';
import { killCommand, shellWord } from '../platform/shell.js';
import { startDetached } from '../process/programs.js';
import type { Lock } from '../state/lock.js';
import { askHolder } from '../state/reach.js';
import type { DaemonClaim } from '../state/records.js';
import { DaemonState } from '../state/state.js';
import { pollUntil } from '../support/async.js';
import { busyError, GitbakError, toFailure } from '../support/errors.js';
import { MINUTE, SECOND } from '../support/units.js';
import type { DaemonRequest, WorkTreeReport } from './protocol.js';
import type { List } from './registry.js';
import {
  branchToKeep,
  findEntry,
  isEmpty,
  type Listed,
  readList,
  rootOf,
  updateList,
  without,
  withStopped,
} from './registry.js';
import type { Service } from './service.js';

export interface ClientOptions {
  home: string;
  version: string;
  /** The command line that starts the background process. */
  command: readonly string[];
  service: Service;
}

const START_MS = 20 * SECOND;
const SYNC_MS = 30 * MINUTE;
const STATUS_MS = 5 * SECOND;
const ATTEMPTS = 3;

/** How commands reach the background process. They change the list themselves, and then ask it to follow. */
export class DaemonClient {
  readonly #options: ClientOptions;
  readonly #state: DaemonState;
  readonly #lock: Lock<DaemonClaim>;

  constructor(options: ClientOptions) {
    this.#options = options;
    this.#state = new DaemonState(options.home);
    this.#lock = this.#state.lock;
  }

  get pid(): number | null {
    return this.#lock.holder()?.pid ?? null;
  }

  list(): List {
    return readList(this.#state);
  }

  /** Resolves once each work tree is protected or has failed. The entry of a failed work tree is put back as it was. */
  async protect(entries: readonly Listed[]): Promise<WorkTreeReport[]> {
    const roots = entries.map(rootOf);
    const known = this.list();
    const formerRoots = (list: readonly Listed[], some: readonly string[]): string[] =>
      some.map((root) => findEntry(list, root)?.config.repoPath ?? root);
    await updateList(this.#state, ({ workTrees, stopped }) => ({
      workTrees: [
        ...without(workTrees, formerRoots(workTrees, roots)),
        ...entries.map((entry) => ({ ...entry, branch: branchToKeep(entry, findEntry(workTrees, rootOf(entry))) })),
      ],
      stopped: without(stopped, formerRoots(stopped, roots)),
    }));
    const reports = await this.#syncRunning(roots);
    const failed = reports.filter(({ state }) => state !== 'protected').map(({ root }) => root);
    if (failed.length === 0) return reports;
    const asBefore = (key: 'workTrees' | 'stopped', list: List): Listed[] => [
      ...without(list[key], failed),
      ...known[key].filter((entry) => failed.includes(rootOf(entry))),
    ];
    await updateList(this.#state, (list) => ({
      workTrees: asBefore('workTrees', list),
      stopped: asBefore('stopped', list),
    }));
    await this.#follow(failed);
    return reports;
  }

  /** Protects every repository in a folder. A work tree that fails stays on the list, and is tried again. */
  async protectUnder(folder: Listed): Promise<WorkTreeReport[]> {
    const path = rootOf(folder);
    await updateList(this.#state, ({ workTrees, folders }) => ({
      folders: [...without(folders, [path]), folder],
      // If the folder's settings have changed, drop its work trees: the next search lists them with the new settings.
      workTrees: workTrees.filter(
        ({ under }) => under !== path || folders.some((each) => isDeepStrictEqual(each, folder)),
      ),
    }));
    await this.#syncRunning([]);
    const roots = this.list()
      .workTrees.map(rootOf)
      .filter((root) => pathWithin(path, root) !== undefined);
    return (await this.#ask({ type: 'sync', roots }, SYNC_MS)) ?? this.#syncRunning(roots);
  }

  /** Takes work trees and folders off the list. There is a report for each session, after its last checkpoint. */
  async release(roots: string[], { isKeptOut }: { isKeptOut: boolean }): Promise<WorkTreeReport[]> {
    const before = this.list().workTrees;
    await updateList(this.#state, (list) => withStopped(list, roots, isKeptOut));
    return this.#follow(without(before, this.list().workTrees.map(rootOf)).map(rootOf));
  }

  /** Has a running background process follow the list, and waits for its exit if the list is now empty. */
  async #follow(roots: string[]): Promise<WorkTreeReport[]> {
    const holder = this.#lock.holder();
    const reports = await this.#ask({ type: 'sync', roots }, SYNC_MS);
    if (holder && !reports) await this.restart();
    else if (holder && isEmpty(this.list())) await this.#waitForExit(holder.pid);
    return reports ?? [];
  }

  /** One report for each listed work tree. */
  async reports(): Promise<WorkTreeReport[]> {
    const answers = await this.#ask({ type: 'status' }, STATUS_MS).catch(() => undefined);
    const error = { kind: 'busy', message: 'the background process does not answer' } as const;
    const unheard =
      this.pid === null || answers
        ? ({ state: 'stopped', error: null } as const)
        : ({ state: 'failing', error } as const);
    return this.list().workTrees.map(
      ({ config }) => answers?.find(({ root }) => root === config.repoPath) ?? { root: config.repoPath, ...unheard },
    );
  }

  /** Ends the running process, which takes its last checkpoints, and starts another if anything is listed. */
  async restart(): Promise<void> {
    await this.#end();
    const list = this.list();
    if (!isEmpty(list)) await this.#syncRunning(list.workTrees.flatMap((entry) => (entry.under ? [] : rootOf(entry))));
  }

  /** Starts the background process if need be, and has it follow the list. Gives a report for each of `roots`. */
  async #syncRunning(roots: string[]): Promise<WorkTreeReport[]> {
    for (let attempt = 1; attempt <= ATTEMPTS; attempt++) {
      // Replace a process of another version, which might ignore settings in the list, or one that failed the last
      // attempt.
      const holder = this.#lock.holder();
      if (holder && (attempt > 1 || holder.version !== this.#options.version)) await this.#end();
      if (this.pid === null) await this.#launch(attempt === 1);
      const reports = await this.#ask({ type: 'sync', roots }, SYNC_MS);
      // A process that was already shutting down gives missing or stopped reports, so start another.
      if (reports?.length === roots.length && reports.every(({ state }) => state !== 'stopped')) return reports;
    }
    const said = readIfPresent(this.#state.errorLog)?.trim().split('\n').slice(0, 5).join(' ');
    throw new GitbakError('system', `the background process did not start${said ? `: ${said}` : ''}`, {
      hint: 'to save in the foreground meanwhile, run: gitbak --shadow --watch',
    });
  }

  async #launch(mayUseService: boolean): Promise<void> {
    let hasEnded = false;
    if (!mayUseService || !(await this.#options.service.start())) {
      startDetached(this.#options.command, this.#state.errorLog).then(() => {
        hasEnded = true;
      });
    }
    await pollUntil(
      () => this.pid !== null || hasEnded,
      (waitedMs) => waitedMs < START_MS,
    );
  }

  async #end(): Promise<void> {
    const holder = this.#lock.holder();
    if (!holder) return;
    // A process that is too old for `quit` answers with a usage error. That proves it is gitbak, and safe to signal.
    const reply = await this.#ask({ type: 'quit' }, STATUS_MS).catch((error: unknown) => toFailure(error).kind);
    if (!Array.isArray(reply)) {
      if (reply === 'usage' || isProvenAlive(holder)) askToEnd(holder.pid);
      else if (this.pid === holder.pid) throw this.#unprovenPidError(holder.pid);
    }
    await this.#waitForExit(holder.pid);
  }

  #unprovenPidError(pid: number): GitbakError {
    const message = `the background process does not answer, and pid ${pid} may by now belong to another program`;
    return busyError(message, `if it does, run: rm -r ${shellWord(this.#lock.path)}`);
  }

  async #waitForExit(pid: number): Promise<void> {
    const hasEnded = (): boolean => this.pid !== pid;
    if (await pollUntil(hasEnded, (waitedMs) => waitedMs < 5 * MINUTE)) return;
    throw busyError(
      `the background process (pid ${pid}) does not end`,
      `end it with: ${killCommand(pid, { isForced: true })}`,
    );
  }

  async #ask(request: DaemonRequest, timeoutMs: number): Promise<WorkTreeReport[] | undefined> {
    return (await askHolder<WorkTreeReport[]>(this.#lock, request, timeoutMs))?.result;
  }
}

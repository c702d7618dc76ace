import { Catalog } from '../checkpoint/store/catalog.js';
import type { Note } from '../checkpoint/store/writer.js';
import { isSuspended } from '../platform/processes.js';
import type { IterationResult, SaveManner } from '../project/live-session.js';
import type { Project } from '../project/project.js';
import { stateOf } from '../state/state.js';
import { pollUntil } from '../support/async.js';
import { toFailure } from '../support/errors.js';
import { SECOND } from '../support/units.js';
import { WorkTreeTaken } from './claim.js';
import type { GitbakConfig } from './config.js';
import type { Session, SessionClass } from './context.js';
import type { GitbakEvent } from './events.js';
import type { GitbakDependencies } from './ports.js';

export interface ImpliedOptions extends GitbakConfig, Omit<GitbakDependencies, 'interactor'> {
  onEvent?(event: GitbakEvent): void;
  /**
   * For a repository inside a project, which must stay covered: the session comes back after `gitbak stop`, and calls
   * this when another session has saved there.
   */
  onSavedByOther?(): void;
}

const STAND_IN_MS = 5 * SECOND;

/**
 * A session that gitbak runs for its own ends. It is always shadow. It waits while another session has the work tree,
 * gives way to one that the user starts, and comes back when that ends. So any number can be kept at once.
 */
export class ImpliedSession {
  readonly #Session: SessionClass;
  readonly #project: Project;
  readonly #options: ImpliedOptions;
  readonly #ending = new AbortController();
  #running: Promise<boolean> | undefined;
  #lastStamp: string | undefined;

  constructor(Session: SessionClass, project: Project, options: ImpliedOptions) {
    this.#Session = Session;
    this.#project = project;
    this.#options = options;
  }

  /** Takes the first checkpoint, and from then on keeps the work tree covered. Rejects if that checkpoint fails. */
  async begin(note: Note, onError: (error: unknown) => void): Promise<IterationResult> {
    let first: Session | undefined = this.#create();
    const result = await first.iterate(note).catch((error: unknown) => {
      if (!(error instanceof WorkTreeTaken)) throw error;
      first = undefined;
      return this.#saveBeside(note);
    });
    this.#running = this.#keepCovered(first).catch((error: unknown) => {
      if (!this.#ending.signal.aborted) this.#tellOfEnd(toFailure(error).message);
      onError(error);
      return false;
    });
    return result;
  }

  /** Takes the last checkpoint. */
  async end(): Promise<void> {
    this.#ending.abort();
    if (!(await this.#running)) await this.#saveBeside({}, { isLast: true });
  }

  /** True if this session held the work tree when it ended, and so has taken the last checkpoint. */
  async #keepCovered(first: Session | undefined): Promise<boolean> {
    const { signal } = this.#ending;
    for (let gitbak = first; await this.#waitUntilFree(); gitbak = undefined) {
      // A new `Gitbak` each time, to pick up the settings of the session that was there meanwhile.
      gitbak ??= this.#create();
      let reason: GitbakEvent<'stopped'>['reason'] | undefined;
      gitbak.on('event', (event) => {
        if (event.type === 'stopped') reason = event.reason;
      });
      await gitbak.run(signal).catch((error: unknown) => {
        if (!(error instanceof WorkTreeTaken)) throw error;
      });
      if (reason === 'request' && this.#options.onSavedByOther) continue;
      if (reason === 'request') this.#tellOfEnd('gitbak stop has ended its session');
      if (reason === 'signal' || reason === 'request') return reason === 'signal';
    }
    return false;
  }

  /** False if this session ends first. */
  async #waitUntilFree(): Promise<boolean> {
    const { signal } = this.#ending;
    const { sessionLock, takeoverLock } = stateOf(this.#project.repo);
    const isFree = (): boolean => {
      if (!sessionLock.holder() && !takeoverLock.holder()) return true;
      this.#noticeSaves();
      return false;
    };
    while (!(await pollUntil(isFree, (waitedMs) => !signal.aborted && waitedMs < STAND_IN_MS))) {
      if (signal.aborted) return false;
      const pid = sessionLock.holder()?.pid;
      // After Ctrl+Z the other session keeps its lock and saves nothing, so save in its place. A lasting failure shows
      // at the last checkpoint.
      if (pid !== undefined && isSuspended(pid)) await this.#saveBeside({}).catch(() => {});
    }
    return true;
  }

  #noticeSaves(): void {
    const { onSavedByOther } = this.#options;
    const stamp = onSavedByOther && Catalog.settledStamp(this.#project.repo);
    if (stamp === undefined || stamp === this.#lastStamp) return;
    this.#lastStamp = stamp;
    onSavedByOther?.();
  }

  /** Reopens the project first, since another session may have changed the settings. */
  async #saveBeside(note: Note, how?: SaveManner): Promise<IterationResult> {
    return (await this.#project.reopen()).save(note, how);
  }

  #tellOfEnd(why: string): void {
    this.#project.warn({ message: `gitbak saves nothing more here until its last checkpoint: ${why}` });
  }

  #create(): Session {
    const options = this.#options;
    // By default an implied session never gives up, because nobody is watching to start it again.
    const gitbak = new this.#Session(
      { ...options, maxRetries: options.maxRetries ?? 0, opened: this.#project.repo, shadow: true, implied: true },
      options,
    );
    if (options.onEvent) gitbak.on('event', options.onEvent);
    return gitbak;
  }
}

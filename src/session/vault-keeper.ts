import type { FSWatcher } from 'node:fs';
import { cloneFilesOf, isWhole } from '../git/git-dir.js';
import { Queue } from '../support/async.js';
import type { Warning } from '../support/errors.js';
import { MINUTE, SECOND } from '../support/units.js';
import { BackupKeeper } from './backup-keeper.js';
import type { SessionContext } from './context.js';
import { watchFiles } from './watch/source.js';

// Changes that come within this time go in together.
const PAUSE_MS = 500;
const RETRY_MS = MINUTE;
const EXIT_WAIT_MS = 15 * SECOND;

/** Keeps the vault up to date in the background. The session waits for that only in `flush` and at its end. */
export class VaultKeeper {
  readonly #context: SessionContext;
  readonly #backup: BackupKeeper;
  readonly #updates = new Queue(1);
  readonly #ending = new AbortController();
  #compacting: Promise<void> | undefined;
  #watches: FSWatcher[] = [];
  #timer: NodeJS.Timeout | undefined;
  #isClosed = false;
  #lacksCheckpoint = false;
  /** An empty vault guards nothing, and any repository that takes the clone's place would inherit it unnoticed. */
  #isEmpty = false;
  #lastWarning: string | undefined;

  constructor(context: SessionContext) {
    this.#context = context;
    this.#backup = new BackupKeeper(context.project);
  }

  /** Call before the session's first checkpoint, which may have to go to the vault. Returns a new vault's path. */
  async prepare(): Promise<string | undefined> {
    const { project } = this.#context;
    const { isNew, failure } = await project.vault.prepare();
    this.#report(failure);
    this.#isEmpty = isNew;
    return isNew ? project.repo.vault?.root : undefined;
  }

  request({ isNews = false } = {}): void {
    this.#lacksCheckpoint ||= isNews;
    const { vault, hidden, private: patterns } = this.#context.project.settings;
    const isWanted = vault ?? this.#context.project.repo.vault;
    if (this.#isClosed || this.#timer || !(isWanted || hidden || patterns?.length)) return;
    const pauseMs = this.#isEmpty ? 0 : PAUSE_MS;
    this.#isEmpty = false;
    this.#timer = setTimeout(() => {
      this.#timer = undefined;
      this.#updates.run(() => this.#update());
    }, pauseMs).unref();
  }

  /**
   * Resolves once the vault holds the checkpoints so far, and with `isForced` the other refs too. False if that failed.
   */
  async flush({ isForced = false } = {}): Promise<boolean> {
    if (this.#isClosed || !this.#context.project.repo.vault) return false;
    return this.#updates.run(async () => (isForced || this.#lacksCheckpoint ? this.#update() : true));
  }

  /** One last update, a moment for any packing, and the backup. */
  async close(): Promise<void> {
    if (this.#isClosed) return;
    this.#isClosed = true;
    clearTimeout(this.#timer);
    this.#unwatch();
    const deadline = setTimeout(() => this.#ending.abort(), EXIT_WAIT_MS);
    await this.#updates.run(() => this.#update());
    if (this.#ending.signal.aborted)
      this.#report({ message: 'the vault was not brought up to date in time; the next session does that' });
    clearTimeout(deadline);
    const soon = setTimeout(() => this.#ending.abort(), EXIT_WAIT_MS / 5);
    await this.#compacting;
    clearTimeout(soon);
    await this.#backup.close();
  }

  async #update(): Promise<boolean> {
    const { project } = this.#context;
    const { repo } = project;
    const { signal } = this.#ending;
    if (!isWhole(repo)) return project.vault.noteGone().then(() => false);
    this.#lacksCheckpoint = false;
    // This update makes the scheduled update needless.
    clearTimeout(this.#timer);
    this.#timer = undefined;
    // Set the watches before the update, so that no change falls between the two.
    this.#unwatch();
    if (!this.#isClosed) this.#watches = watchFiles(cloneFilesOf(repo), () => this.request());
    const prepared = await project.vault.prepare();
    const failure = prepared.failure ?? (await project.vault.update(signal));
    // A new vault in the middle of a session means that the repository or its vault has been replaced.
    const catalog = prepared.isNew && (await project.catalog().catch(() => undefined));
    for (const warning of catalog ? project.vault.warnings(catalog) : []) project.warn(warning);
    this.#report(failure);
    this.#backup.request();
    if (failure) {
      this.#lacksCheckpoint = true;
      setTimeout(() => this.request(), RETRY_MS).unref();
      return false;
    }
    this.#compacting ??= project.vault.compact({ signal }).then((warning) => {
      this.#compacting = undefined;
      if (warning) this.#report(warning);
    });
    return !signal.aborted;
  }

  #report(warning: Warning | undefined): void {
    if (warning && warning.message !== this.#lastWarning) this.#context.project.warn(warning);
    this.#lastWarning = warning?.message;
  }

  #unwatch(): void {
    for (const watch of this.#watches.splice(0)) watch.close();
  }
}

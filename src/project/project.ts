import { join } from 'node:path';
import { findBaseBranch } from '../checkpoint/branch/base-branch.js';
import { describeInterruption } from '../checkpoint/branch/journal.js';
import { currentBranch } from '../checkpoint/branch/session-branch.js';
import { Checkpointer } from '../checkpoint/checkpointer.js';
import { describeSkips, SAVE_COMMAND } from '../checkpoint/scan/skipped.js';
import type { Snapshot, Suspects } from '../checkpoint/scan/snapshot.js';
import { Snapshotter } from '../checkpoint/scan/snapshotter.js';
import { Catalog } from '../checkpoint/store/catalog.js';
import { branchSession, commitId, isShadowSession, shadowSession } from '../checkpoint/store/format.js';
import { presentState } from '../checkpoint/store/history.js';
import type { Note } from '../checkpoint/store/writer.js';
import { findVault } from '../copies/vault/attach.js';
import { storingInScratch } from '../git/bare.js';
import { Maintenance } from '../git/maintenance.js';
import { type RawPath, toText } from '../git/paths.js';
import { readHead } from '../git/refs/head.js';
import { type GitAccess, openRepository } from '../git/repository.js';
import type { Clone } from '../git/stores.js';
import { removeTree } from '../platform/files.js';
import { makeScratchFolder } from '../platform/scratch.js';
import { shellWord } from '../platform/shell.js';
import type { NestedState, SavingSettings } from '../state/records.js';
import { type Clock, steadyMs, systemClock } from '../support/clock.js';
import { toFailure, type Warning } from '../support/errors.js';
import { untilExit } from '../support/exit.js';
import { quoted } from '../support/text.js';
import { SECOND } from '../support/units.js';
import { ProjectBackup } from './backup.js';
import { type IterationResult, LiveSession, type SaveManner } from './live-session.js';
import { NestedRepositories } from './nested.js';
import { type GivenSettings, mergeSettings, settingsInside, settingsOf } from './settings.js';
import { ProjectVault, vaultNotice } from './vault.js';
import { type WorkLock, withWorkLock } from './work-lock.js';

/** What every command takes. A setting that is not given is as the work tree's most recent session had it. */
export interface RepoOptions extends GitAccess, GivenSettings {
  /** Any folder in the work tree. Paths in other options are relative to it. */
  repoPath: string;
  clock?: Clock;
  /** Gets what the user should know besides the result, such as that an interrupted command was mended. */
  onWarning?(warning: Warning): void;
  /** @internal Ignore the previous session's settings. Only a session that the user starts does so. */
  afresh?: boolean;
}

// A checkpoint waits this long for another command, and is then saved aside without the lock.
const SAVE_WAIT_MS = 3 * SECOND;
const NO_LOCK: WorkLock = { whileReleased: (wait) => wait() };

/** A work tree with the repositories inside it, and the one way to its settings, its saving and its locks. */
export class Project {
  readonly repo: Clone;
  /** For a repository inside: its path in the outermost project, with a slash at the end. Otherwise empty. */
  readonly prefix: RawPath;
  readonly settings: SavingSettings;
  readonly clock: Clock;
  readonly session: LiveSession;
  readonly nested: NestedRepositories<Project>;
  readonly vault: ProjectVault;
  readonly backup: ProjectBackup;
  /** The bytes that `save` has stored in this process. */
  bytesStored = 0;
  readonly #options: RepoOptions;
  /** Held weakly, since a session lives long and a listing can be large. */
  #listed: { stamp: string | undefined; at: number; listing: WeakRef<Promise<Catalog>> } | undefined;
  /** Shared with the repositories inside. */
  #look = { isHeld: false };
  #scratch: { store: Clone; remove(): void } | undefined;

  static async open(options: RepoOptions, purpose: 'save' | 'read' = 'save', prefix: RawPath = ''): Promise<Project> {
    const repo = await openRepository(options.repoPath, options, purpose);
    // A broken vault must not stop the command. Its next update reports the problem.
    await findVault(repo).catch(() => {});
    return new Project(repo, options, prefix);
  }

  /** For an operation that only looks. */
  static async look<T>(options: RepoOptions, use: (project: Project) => Promise<T>): Promise<T> {
    const project = await Project.open(options, 'read');
    return use(project).finally(() => project.endLook());
  }

  private constructor(repo: Clone, options: RepoOptions, prefix: RawPath) {
    this.repo = repo;
    this.prefix = prefix;
    this.settings = settingsOf(repo, options);
    this.clock = options.clock ?? systemClock;
    this.session = new LiveSession(repo);
    this.vault = new ProjectVault(this);
    this.backup = new ProjectBackup(repo);
    this.#options = options;
    this.nested = new NestedRepositories(this, async (path) => {
      const repoPath = join(repo.root, toText(path));
      const onWarning = (warning: Warning): void =>
        this.warn({ ...warning, message: `in ${quoted(repoPath)}: ${warning.message}` });
      const inside = {
        ...repo.git.access,
        ...settingsInside(this.settings, toText(path)),
        clock: this.clock,
        repoPath,
        onWarning,
      };
      const inner = await Project.open(inside, 'save', `${prefix}${path}/`);
      inner.#look = this.#look;
      return inner;
    });
  }

  /** Opens the project again, since another session may have changed the settings meanwhile. */
  reopen(purpose?: 'save' | 'read'): Promise<Project> {
    return Project.open({ ...this.#options, opened: this.repo }, purpose, this.prefix);
  }

  /** Another work tree, with its own settings. */
  openOther(root: string): Promise<Project> {
    return Project.open({
      ...this.repo.git.access,
      repoPath: root,
      clock: this.clock,
      onWarning: (warning) => this.warn(warning),
    });
  }

  /** A command asks for the catalog several times, so it is reused unless a ref may have changed. */
  async catalog(): Promise<Catalog> {
    const [stamp, at, known] = [Catalog.settledStamp(this.repo), steadyMs(), this.#listed];
    const isFresh = stamp !== undefined && stamp === known?.stamp && at - known.at < SECOND;
    const earlier = isFresh ? known.listing.deref() : undefined;
    const listing = earlier ?? Catalog.read(this.repo);
    if (!earlier) this.#listed = { stamp, at, listing: new WeakRef(listing) };
    const catalog = await listing;
    if (catalog.vaultFailure) this.warn(toFailure(catalog.vaultFailure));
    return catalog;
  }

  /** A temporary store for the objects that a look writes, until `endLook`. It reads the clone's objects too. */
  get scratch(): Clone {
    if (!this.#scratch) {
      const folder = makeScratchFolder(this.repo.objects);
      const forget = untilExit(() => removeTree(folder));
      const remove = (): void => {
        forget();
        removeTree(folder);
      };
      this.#scratch = { store: storingInScratch(this.repo, folder), remove };
    }
    return this.#scratch.store;
  }

  /** The files as a checkpoint would hold them. It writes nothing to the project. */
  snapshot(given: GivenSettings = {}, suspects?: Suspects): Promise<Snapshot> {
    return new Snapshotter(this.repo, mergeSettings(given, this.settings), this.scratch).scanAndWrite({ suspects });
  }

  /** Throws away what looks have stored, also in the repositories inside. */
  async endLook(): Promise<void> {
    if (this.#look.isHeld) return;
    this.#scratch?.remove();
    this.#scratch = undefined;
    for (const inner of await this.nested.opened()) await inner.endLook();
  }

  /** Puts off `endLook` until `use` has ended, so that the objects of a plan which `use` makes stay readable. */
  async holdingLook<T>(use: () => Promise<T>): Promise<T> {
    this.#look.isHeld = true;
    return use().finally(() => {
      this.#look.isHeld = false;
      return this.endLook();
    });
  }

  /** Takes checkpoints aside in `session`. `catalog` must have been read just now. */
  async checkpointer(
    catalog: Catalog,
    session: string = shadowSession(this.repo.workTreeId),
    given: GivenSettings = {},
  ): Promise<Checkpointer> {
    const branch = isShadowSession(session) ? null : await currentBranch(this.repo);
    const isOnIt = branch !== null && branchSession(branch) === session;
    const startedFrom = isOnIt ? await findBaseBranch(this.repo, branch) : null;
    return new Checkpointer(this.repo, catalog, {
      ...mergeSettings(given, this.settings),
      session,
      startedFrom,
      clock: this.clock,
      saveNested: (snapshot, options) => this.nested.save(snapshot, options),
      onWarning: (warning) => this.warn(warning),
    });
  }

  /** Takes one checkpoint: through the live session if it can save, and else aside. */
  async save(note: Note, how: SaveManner = {}): Promise<IterationResult> {
    const known = this.session.record?.settings.private ?? [];
    const isNew = (pattern: string): boolean => !known.includes(pattern);
    // The session would leave out a file that is named as private now, and the caller may be about to overwrite it.
    if (!this.#overrulesSession() && !this.#options.private?.some(isNew))
      return (await this.session.save(note, how)) ?? this.#saveHere(note);
    const result = await this.#saveHere(note);
    // A new private pattern is permanent, so an implied session must restart to pick it up.
    if (this.session.holder?.implied && this.settings.private?.some(isNew)) await this.session.askToGiveWay();
    return result;
  }

  /** The state of the files, right after a save that needed no checkpoint. */
  async savedState(): Promise<Omit<NestedState, 'path'>> {
    // Whoever saved may have made the vault just now, and put the checkpoint there.
    await findVault(this.repo);
    const seen = presentState(this.repo);
    const catalog = seen && !seen.checkpoint ? undefined : await this.catalog();
    const ref = catalog?.refWithId(seen?.checkpoint ?? '');
    const held = ref ? (await catalog?.load([ref]))?.[0] : await catalog?.newestWithRef();
    return held ? { id: held.id, time: held.time } : { id: commitId((await readHead(this.repo)).commit) };
  }

  /** Prepares the vault for a command that saves. Unlike a session, a command makes a vault only if asked to. */
  async prepareVault(): Promise<void> {
    const { isNew, failure } = await this.vault.prepare({ ...this.settings, vault: this.#options.vault });
    if (failure) this.warn(failure);
    // For a repository inside, the outer project's notice is enough.
    if (isNew && this.repo.vault && !this.prefix) this.warn(vaultNotice(this.repo.vault.root));
  }

  /**
   * The command to which a hint adds a flag such as `--include`. If the user's session is running, the command that
   * restarts it.
   */
  get saveCommand(): string | undefined {
    const { holder, record } = this.session;
    if (holder && !holder.implied) return record?.command;
    return this.prefix ? `gitbak --repo ${shellWord(this.repo.root)} now` : SAVE_COMMAND;
  }

  /** Runs `save` under the work lock. If another command keeps the lock, runs it without, and with `isBusy`. */
  whileSaving<T>(save: (isBusy: boolean) => Promise<T>): Promise<T> {
    return this.#withLock(
      () => save(false),
      SAVE_WAIT_MS,
      () => save(true),
    );
  }

  /** Runs `work` while no other gitbak changes the work tree. A dry run takes no lock, and mends nothing. */
  async change<T>(work: (lock: WorkLock) => Promise<T>, { dryRun = false }: { dryRun?: boolean } = {}): Promise<T> {
    if (!dryRun) return this.#withLock(work, this.repo.git.timeoutMs);
    const interruption = describeInterruption(this.repo);
    if (interruption)
      this.warn({ message: `${interruption}; a dry run does not mend that, and shows things as they are` });
    return work(NO_LOCK);
  }

  /** Undefined, at once, if another command is changing the work tree. */
  changeIfFree<T>(work: () => Promise<T>): Promise<T | undefined> {
    return this.#withLock<T | undefined>(work, 0, async () => undefined);
  }

  /** Mends what a killed gitbak left half done. `change` does that itself, so call this only before a preview. */
  async mend(): Promise<void> {
    if (describeInterruption(this.repo)) await this.change(async () => {});
  }

  warn(...warnings: (Warning | undefined)[]): void {
    for (const warning of warnings) if (warning) this.#options.onWarning?.(warning);
  }

  async #saveHere(note: Note): Promise<IterationResult> {
    const { repo } = this;
    await this.prepareVault();
    const { checkpoint, snapshot, progress } = await this.whileSaving(async () => {
      const [catalog, { branch }] = await Promise.all([this.catalog(), readHead(repo)]);
      // On a stopped session's branch, carry on with that session's numbers.
      const session = (await catalog.newestWithRef())?.session;
      const isOnItsBranch = branch !== null && session === branchSession(branch);
      const checkpointer = await this.checkpointer(catalog, isOnItsBranch ? session : undefined);
      return { ...(await checkpointer.take(note, {})), progress: checkpointer.progress };
    });
    const maintenance = new Maintenance(repo, { checkpointNumber: 0, blobsStored: 0, bytesStored: 0 }, (message) =>
      this.warn({ message }),
    );
    if (checkpoint) maintenance.startIfDue(progress);
    await Promise.all([maintenance.leave(), this.vault.catchUp()]);
    if (checkpoint) this.bytesStored += progress.bytesStored;
    const { secrets, skips } = snapshot;
    const skipped = describeSkips(repo.root, skips, this.saveCommand);
    return { checkpoint, aside: null, skipped, ...(secrets.length > 0 && { secrets }) };
  }

  /** The user did not choose an implied session's settings. So a command with different settings saves by itself. */
  #overrulesSession(): boolean {
    const { holder, record } = this.session;
    return !!holder?.implied && JSON.stringify(this.settings) !== JSON.stringify(record?.settings);
  }

  async #withLock<T>(work: (lock: WorkLock) => Promise<T>, waitMs: number, ifBusy?: () => Promise<T>): Promise<T> {
    if (this.repo.vault?.isLent) await findVault(this.repo, { isSaving: true });
    return withWorkLock(this.repo, work, { waitMs, ifBusy, onMended: (what) => this.warn(what) });
  }
}

import { join } from 'node:path';
import { findBaseBranch } from '../checkpoint/branch/base-branch.js';
import { describeInterruption } from '../checkpoint/branch/journal.js';
import { currentBranch } from '../checkpoint/branch/session-branch.js';
import { Checkpointer } from '../checkpoint/checkpointer.js';
import type { Skipped } from '../checkpoint/scan/skipped.js';
import { describeSkips } from '../checkpoint/scan/skipped.js';
import { type Snapshot, Snapshotter } from '../checkpoint/scan/snapshotter.js';
import { Catalog } from '../checkpoint/store/catalog.js';
import { branchSession, type Checkpoint, isShadowSession, shadowSession } from '../checkpoint/store/format.js';
import type { Note } from '../checkpoint/store/writer.js';
import { findVault } from '../copies/vault/attach.js';
import { addPatterns } from '../git/ignore-rules.js';
import { Maintenance } from '../git/maintenance.js';
import { readHead } from '../git/refs/head.js';
import { type GitAccess, openRepository, type Repository } from '../git/repository.js';
import { shellWord } from '../platform/shell.js';
import type { GuardSettings, SavingSettings } from '../state/records.js';
import { holdsHidden, stateOf } from '../state/state.js';
import { type Clock, systemClock } from '../support/clock.js';
import { GitbakError, toFailure, type Warning } from '../support/errors.js';
import { quoted } from '../support/text.js';
import { SECOND } from '../support/units.js';
import { noCheckpoints, resolveWhen, splitRange } from '../timeline/when.js';
import type { SaveManner } from './live-session.js';
import { type IterationResult, LiveSession, type Look } from './live-session.js';
import { NestedRepositories } from './nested.js';
import { type GivenSettings, mergeSettings, settingsInside } from './settings.js';
import { readStatus, type Status } from './status.js';
import { ProjectVault, vaultNotice } from './vault.js';
import { type WorkLock, withWorkLock } from './work-lock.js';

/** What every command takes. A setting that is not given is as the work tree's most recent session had it. */
export interface RepoOptions extends GitAccess, GivenSettings {
  /** Any folder in the work tree. Paths in other options are relative to it. */
  repoPath: string;
  clock?: Clock;
  /** Gets what the user should know besides the result, such as that an interrupted command was mended. */
  onWarning?(warning: Warning): void;
  /** @internal Gets the absolute paths that are about to change, and may throw. */
  beforeChange?(paths: string[]): void;
}

/** Takes the flags that choose files, unless a session that the user started is running. */
export const SAVE_COMMAND = 'gitbak now';

// A checkpoint waits this long for another command, and is then saved aside without the lock.
const SAVE_WAIT_MS = 3 * SECOND;
const NO_LOCK: WorkLock = { whileReleased: (wait) => wait() };

/** The one door to a work tree's settings, saving, status and timeline. It asks the live session if there is one. */
export class Project {
  readonly repo: Repository;
  readonly clock: Clock;
  readonly session: LiveSession;
  readonly nested: NestedRepositories;
  readonly vault: ProjectVault = new ProjectVault(this);
  /** By `save`, in this process. */
  bytesStored = 0;
  readonly #options: RepoOptions;
  /** The repository around it speaks for both. */
  #isNested = false;

  static async open(options: RepoOptions, purpose: 'save' | 'read' = 'save'): Promise<Project> {
    const repo = await openRepository(options.repoPath, options, purpose);
    // What is wrong with a vault shows when it is next brought up to date.
    await findVault(repo).catch(() => {});
    return new Project(repo, options);
  }

  private constructor(repo: Repository, options: RepoOptions) {
    this.repo = repo;
    this.clock = options.clock ?? systemClock;
    this.session = new LiveSession(repo);
    this.#options = options;
    const { clock, onWarning, beforeChange } = options;
    this.nested = new NestedRepositories(this, async (repoPath) => {
      const inner = await Project.open({
        ...repo.git.access,
        ...settingsInside(this.settings()),
        clock,
        repoPath,
        beforeChange,
        onWarning: ({ message, hint }) => onWarning?.({ message: `in ${quoted(repoPath)}: ${message}`, hint }),
      });
      inner.#isNested = true;
      return inner;
    });
  }

  /** Only a session that the user starts begins `afresh`, without the settings of the one before. */
  settings({ afresh = false } = {}): SavingSettings {
    const earlier = this.session.record?.settings;
    const merged = mergeSettings(this.#options, afresh ? undefined : earlier);
    return { ...merged, private: addPatterns(stateOf(this.repo).vault.read()?.private ?? [], merged.private) };
  }

  async timeline(): Promise<Catalog> {
    const catalog = await Catalog.read(this.repo);
    if (catalog.vaultFailure) this.warn(toFailure(catalog.vaultFailure));
    return catalog;
  }

  /** The one checkpoint that a WHEN means. Without one, the newest. */
  async find(catalog: Catalog, when: string | undefined): Promise<Checkpoint> {
    const checkpoint =
      when === undefined
        ? await catalog.newest()
        : await resolveWhen(this.repo, catalog, when, {
            now: this.clock.now(),
            warn: (warning) => this.warn(warning),
          });
    if (!checkpoint) throw noCheckpoints(catalog);
    const refusal = catalog.refusalOf(checkpoint);
    if (refusal) throw refusal;
    return checkpoint;
  }

  /** The two ends of `FROM..TO`, or undefined if the text is no range. */
  async findRange(catalog: Catalog, text: string): Promise<[Checkpoint, Checkpoint] | undefined> {
    const ends = await splitRange(catalog, text);
    if (!ends) return undefined;
    const [from, to] = [await this.find(catalog, ends[0]), await this.find(catalog, ends[1])];
    const isReversed = from.session && from.session === to.session ? from.number > to.number : from.time > to.time;
    if (!isReversed) return [from, to];
    throw new GitbakError('usage', `a range goes from the older to the newer, and ${from.id} is newer than ${to.id}`, {
      hint: `write it as: ${shellWord(`${to.id}..${from.id}`)}`,
    });
  }

  /** The files as a checkpoint would hold them. Nothing refers to what it stores. */
  snapshot(settings: GuardSettings = this.settings()): Promise<Snapshot> {
    const { vault } = this.repo;
    // If checkpoints are hidden, a look must leave no object in the clone either.
    return new Snapshotter(this.repo, { ...settings, hidden: !!vault && holdsHidden(vault) }).scanAndWrite();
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
      ...mergeSettings(given, this.settings()),
      session,
      startedFrom,
      clock: this.clock,
      saveNested: (snapshot, options) => this.nested.save(snapshot, options),
    });
  }

  /** Takes one checkpoint: through the live session if that can save, and else aside. */
  async save(note: Note, how: SaveManner = {}): Promise<IterationResult> {
    const answer = this.#overrulesSession() ? undefined : await this.session.save(note, how);
    return answer ?? this.#saveHere(note);
  }

  /** For a command that saves. Only a session makes a vault unasked. */
  async prepareVault(): Promise<void> {
    const settings = this.settings();
    const { isNew, failure } = await this.vault.prepare({ ...settings, vault: this.#options.vault });
    if (failure) this.warn(failure);
    if (isNew && this.repo.vault && !this.#isNested) this.warn(vaultNotice(this.repo.vault.root));
  }

  /** What the live session sees, with its own settings, programs and rights. Without one, what this process sees. */
  async look(): Promise<Look> {
    return (await this.session.look()) ?? this.lookHere(this.settings(), this.#commandForHints());
  }

  async lookHere(settings: GuardSettings, commandForHints: string | undefined): Promise<Look> {
    const snapshot = await this.snapshot(settings);
    const { skips, unsaved } = await this.nested.look(snapshot);
    const skipped = describeSkips(this.repo.root, skips, commandForHints);
    return {
      tree: snapshot.tree.oid,
      headTree: snapshot.headTree,
      skipped,
      unsavedInside: unsaved,
      privateTree: snapshot.private?.tree.oid,
    };
  }

  describeSkips({ skips }: Pick<Snapshot, 'skips'>): Skipped[] {
    return describeSkips(this.repo.root, skips, this.#commandForHints());
  }

  status(): Promise<Status> {
    return readStatus(this);
  }

  /** Runs a save under the work lock, or with `isBusy` and without the lock if another command keeps that. */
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

  /** Ends what a killed gitbak left half done. Every change does that first, so this is for a preview of one. */
  async mend(): Promise<void> {
    if (describeInterruption(this.repo)) await this.change(async () => {});
  }

  /** Call last before files are changed, with their paths from the root. */
  beforeChange(paths: readonly string[]): void {
    this.#options.beforeChange?.(paths.map((path) => join(this.repo.root, path)));
  }

  warn(warning: Warning): void {
    this.#options.onWarning?.(warning);
  }

  async #saveHere(note: Note): Promise<IterationResult> {
    const { repo } = this;
    await this.prepareVault();
    const { checkpoint, snapshot, progress } = await this.whileSaving(async () => {
      const [catalog, { branch }] = await Promise.all([this.timeline(), readHead(repo)]);
      // Between two runs of a branch's session, its numbers carry on.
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
    const { secrets } = snapshot;
    return { checkpoint, aside: null, skipped: this.describeSkips(snapshot), ...(secrets.length > 0 && { secrets }) };
  }

  /** An implied session's settings are not the user's wish, so a command that is given others saves by itself. */
  #overrulesSession(): boolean {
    const { holder, record } = this.session;
    return !!holder?.implied && JSON.stringify(this.settings()) !== JSON.stringify(record?.settings);
  }

  #commandForHints(): string | undefined {
    return this.session.holder ? this.session.record?.command : SAVE_COMMAND;
  }

  #withLock<T>(work: (lock: WorkLock) => Promise<T>, waitMs: number, ifBusy?: () => Promise<T>): Promise<T> {
    return withWorkLock(this.repo, work, { waitMs, ifBusy, onMended: (what) => this.warn(what) });
  }
}

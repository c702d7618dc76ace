import { join } from 'node:path';
import { GitConfig } from '../../git/config.js';
import { isRepositoryAt } from '../../git/git-dir.js';
import { indexStamp } from '../../git/index/index-file.js';
import { type DirtyPath, findIgnored, type GitStatus, listOverlooked, readGitStatus } from '../../git/index/status.js';
import { type Changes, type Entry, FOLDER, isFileEntry, SUBMODULE } from '../../git/objects/entry.js';
import type { Trees } from '../../git/objects/tree.js';
import {
  ATTRIBUTES_FILE,
  affectsOtherPaths,
  foldersAbove,
  isFolderOnDisk,
  onDisk,
  parentOf,
  type RawPath,
  ruleFilesFor,
  toText,
} from '../../git/paths.js';
import { type Head, isSameHead, readHead } from '../../git/refs/head.js';
import type { Clone } from '../../git/stores.js';
import { listIfPresent, stampOf, statIfPresent } from '../../platform/files.js';
import type { ScanFacts } from '../../state/records.js';
import { stateOf } from '../../state/state.js';
import { allInOrder } from '../../support/async.js';
import { GitbakError } from '../../support/errors.js';
import { shortHash } from '../../support/hash.js';
import { type AutomaticChanges, applyCheckpoint, readAutomaticChanges } from './automatic-changes.js';
import type { Originals } from './committed.js';
import type { Snapshot, Suspects } from './snapshot.js';
import { type RuleSwitch, readRuleSwitches } from './unignored.js';

export interface Candidate extends DirtyPath {
  /** Marked assume-unchanged or skip-worktree, so git says nothing about it. */
  hidden?: boolean;
  /** Untracked, and yet not for the guards to refuse: it is private, or a committed file that has moved. */
  isExempt?: boolean;
}

const MOST_IGNORED_REMEMBERED = 10_000;
const ATTEMPTS = 10;

/** Not a failure: git is at work, as in a long rebase, and a later look will succeed. */
export class HeadKeptMoving extends GitbakError {
  constructor() {
    super('busy', 'HEAD kept moving while the work tree was read', {
      hint: 'run this again once the git command that moves it has finished',
    });
  }
}

/** The repository's state, and every path whose file may differ from the index. */
export class StatusCache {
  head: Head;
  headTree: string;
  indexStamp: string;
  staged: Changes;
  readonly config: GitConfig;
  /** Equal for equal settings and rule files. */
  readonly rules: string;
  readonly status: Omit<GitStatus, 'staged' | 'dirty'>;
  readonly candidates: Map<RawPath, Candidate>;
  /** Paths that the watcher reported and the ignore rules cover. */
  readonly ignored = new Set<RawPath>();
  readonly automatic: AutomaticChanges;
  /** The files that only checkpoints have added, and that the ignore rules now cover. */
  nowIgnored = new Set<RawPath>();
  /** The folders that the index holds as repositories, whether or not .gitmodules names them. */
  gitlinks: RawPath[] = [];
  #switches: Promise<RuleSwitch[]> | undefined;
  readonly #repo: Clone;
  readonly #trees: Trees;
  readonly #ruleStamps: string;

  /**
   * Looks at the whole work tree, or at the `suspects` if they still hold. Answers that cannot have changed are taken
   * from `previous`.
   */
  static async take(
    repo: Clone,
    trees: Trees,
    previous: StatusCache | undefined,
    suspects?: Suspects,
  ): Promise<StatusCache> {
    // The rules may have changed, and a write during the scan must not be dropped under the old rules.
    previous?.ignored.clear();
    const config = await (previous ? GitConfig.read(repo) : GitConfig.recent(repo));
    const ruleStamps = stampRules(repo, config);
    const lastRead = previous && { head: previous.head.commit, changes: previous.automatic };
    for (let attempt = 1; attempt <= ATTEMPTS; attempt++) {
      const head = await readHead(repo);
      const stamp = indexStamp(repo);

      const earlier = previous?.facts ?? stateOf(repo).scanned.read();
      // With core.ignoreStat, gitbak's own update of the index hides more paths.
      const known = earlier?.key === keyOf(stamp, config) && !config.isOn('core.ignorestat') ? earlier : undefined;
      const isNarrow = suspects?.indexStamp === stamp && isSameHead(suspects.head, head) && !isSpellingLoose(config);
      // In order, so that one fault always gives one message, and the error streak can count it.
      const [status, { hidden, gitlinks }, headTree, automatic] = await allInOrder([
        readGitStatus(repo, config, isNarrow ? suspects.paths : undefined),
        known ?? listOverlooked(repo, config),
        previous?.head.commit === head.commit ? previous.headTree : trees.ofCommit(head.commit),
        earlier?.plainHead === head.commit ? new Map() : readAutomaticChanges(repo, head.commit, lastRead),
      ]);
      // The status is a difference from HEAD, so it means nothing if HEAD moved meanwhile.
      if (!isSameHead(head, await readHead(repo))) continue;
      const cache = new StatusCache(repo, trees, { config, ruleStamps, head, headTree, stamp, status, automatic });
      if (previous && isSameHead(previous.head, head)) cache.#switches = previous.#switches;
      cache.nowIgnored = (await findIgnored(repo, cache.addedByCheckpoints())) ?? new Set();
      const indexed = await cache.#lookUp(hidden);
      for (const path of hidden) {
        cache.candidates.set(path, { path, indexed: indexed.get(path) ?? null, tracked: true, hidden: true });
      }
      cache.gitlinks = gitlinks;
      return cache;
    }
    throw new HeadKeptMoving();
  }

  private constructor(
    repo: Clone,
    trees: Trees,
    seen: {
      config: GitConfig;
      ruleStamps: string;
      head: Head;
      headTree: string;
      stamp: string;
      status: GitStatus;
      automatic: AutomaticChanges;
    },
  ) {
    const { staged, dirty, ...status } = seen.status;
    this.#repo = repo;
    this.#trees = trees;
    this.#ruleStamps = seen.ruleStamps;
    this.head = seen.head;
    this.headTree = seen.headTree;
    this.indexStamp = seen.stamp;
    this.config = seen.config;
    this.rules = seen.config.fingerprint + seen.ruleStamps;
    this.staged = staged;
    this.automatic = seen.automatic;
    this.status = status;
    this.candidates = new Map(dirty.map((candidate) => [candidate.path, candidate]));
  }

  /** What the next scan can reuse, in this process or another. */
  get facts(): ScanFacts {
    const key = keyOf(this.indexStamp, this.config);
    const hidden = [...this.candidates.values()].flatMap(({ path, hidden }) => (hidden ? path : []));
    return { key, hidden, gitlinks: this.gitlinks, ...(this.automatic.size === 0 && { plainHead: this.head.commit }) };
  }

  /** Every path that is known to differ, or that git could not look into. */
  get suspects(): Suspects {
    const { nested, unreadable } = this.status;
    const paths = [...this.candidates.keys(), ...this.staged.keys(), ...nested, ...unreadable.keys()];
    return { paths, head: this.head, indexStamp: this.indexStamp };
  }

  /**
   * The folders that the index holds as submodules, but that contain files and no repository. git overlooks the files
   * in them.
   */
  strandedFolders(): RawPath[] {
    const { root } = this.#repo;
    return this.gitlinks.filter((path) => {
      const folder = join(root, toText(path));
      return isFolderOnDisk(root, path) && !isRepositoryAt(folder) && listIfPresent(folder).length > 0;
    });
  }

  /** Whether git tracks the file only because a checkpoint on the branch has added it. */
  isAddedByCheckpoint(path: RawPath): boolean {
    return this.automatic.get(path) === null && !this.staged.has(path);
  }

  addedByCheckpoints(): RawPath[] {
    return [...this.automatic.keys()].filter((path) => this.isAddedByCheckpoint(path));
  }

  /** What HEAD holds at these paths. Where nothing is staged, git has said so already. */
  async inHead(paths: readonly RawPath[]): Promise<Map<RawPath, Entry | null>> {
    const told = (path: RawPath): Candidate | undefined =>
      this.staged.has(path) ? undefined : this.candidates.get(path);
    const untold = paths.filter((path) => !told(path)?.indexed);
    const found = await this.#trees.lookUp(this.headTree, untold);
    return new Map(paths.map((path) => [path, told(path)?.indexed ?? found.get(path) ?? null]));
  }

  /**
   * The user's committed version of each of these paths that has one, and of every path that checkpoints have changed.
   */
  async originalsOf(paths: readonly RawPath[]): Promise<Originals> {
    const originals = new Map<RawPath, Entry>();
    for (const versions of [await this.inHead(paths), this.automatic])
      for (const [path, entry] of versions) {
        if (isFileEntry(entry)) originals.set(path, entry);
        else originals.delete(path);
      }
    return originals;
  }

  ruleSwitches(): Promise<RuleSwitch[]> {
    this.#switches ??= readRuleSwitches(this.#repo);
    return this.#switches;
  }

  /** Whether HEAD, the index and the rules are still as they were. */
  async isCurrent(): Promise<boolean> {
    if (this.indexStamp !== indexStamp(this.#repo)) return false;
    if (this.#ruleStamps !== stampRules(this.#repo, this.config)) return false;
    return isSameHead(this.head, await readHead(this.#repo));
  }

  /** Takes in the paths that a watcher reported. False on any doubt: the whole work tree must then be looked at. */
  async absorb(paths: ReadonlySet<RawPath>): Promise<boolean> {
    if ([...paths].some(affectsOtherPaths) || !(await this.isCurrent())) return false;
    if (this.#holdsAnythingUnder(paths)) return false;
    const unknown = [...paths].filter((path) => !this.candidates.has(path) && !this.ignored.has(path));
    const indexed = await this.#lookUp([...new Set(unknown.flatMap((path) => [path, ...foldersAbove(path)]))]);
    const added: RawPath[] = [];
    for (const path of paths) {
      const stats = statIfPresent(onDisk(this.#repo.root, path));
      if (this.ignored.has(path) && !stats?.isDirectory()) continue;
      const known = this.candidates.get(path);
      const entry = known ? known.indexed : (indexed.get(path) ?? null);
      const isInSubmodule = foldersAbove(path).some((folder) => indexed.get(folder)?.mode === SUBMODULE);
      if (stats?.isDirectory() || entry?.mode === FOLDER || entry?.mode === SUBMODULE || isInSubmodule) return false;
      // In a sparse checkout, an absent file need not be a deleted one.
      if (entry && !stats && this.config.isOn('core.sparsecheckout')) return false;
      // Where names can be spelled in two ways, only git knows whether a file is new, or gone.
      if (!entry && !known && stats && isSpellingLoose(this.config)) return false;
      if (known && !known.tracked && !stats) this.candidates.delete(path);
      else if (known) known.gone = false;
      else if (entry) this.candidates.set(path, { path, indexed: entry, tracked: true });
      else if (stats) added.push(path);
    }
    const ignored = await findIgnored(this.#repo, added);
    if (!ignored) return false;
    if (this.ignored.size > MOST_IGNORED_REMEMBERED) this.ignored.clear();
    for (const path of added) {
      if (ignored.has(path)) this.ignored.add(path);
      else this.candidates.set(path, { path, indexed: null, tracked: false });
    }
    return true;
  }

  /** Has these tracked files read again, whatever their times say. */
  async distrust(paths: readonly RawPath[]): Promise<void> {
    const isFile = (path: RawPath): boolean => statIfPresent(onDisk(this.#repo.root, path))?.isFile() ?? false;
    for (const [path, indexed] of await this.#lookUp(paths.filter((path) => !this.candidates.has(path)))) {
      if (indexed && indexed.mode !== FOLDER && isFile(path))
        this.candidates.set(path, { path, indexed, tracked: true });
    }
  }

  /** Follows gitbak's own move of the branch, after which the index holds the snapshot and equals HEAD. */
  advance(to: { commit: string; tree: string; indexStamp: string }, saved: Snapshot): void {
    this.head = { ...this.head, commit: to.commit };
    this.headTree = to.tree;
    this.indexStamp = to.indexStamp;
    this.staged = new Map();
    for (const path of saved.unstaged.keys()) this.candidates.delete(path);
    this.gitlinks = this.gitlinks.filter((path) => !saved.unstaged.has(path));
    for (const [path, entry] of saved.unstaged) if (entry?.mode === SUBMODULE) this.gitlinks.push(path);
    applyCheckpoint(this.automatic, saved.sinceHead, saved.addedByUser);
  }

  /** Which of these folders hold anything that git tracks, apart from the files in `less`. */
  async findTracked(folders: readonly RawPath[], less: readonly RawPath[] = []): Promise<Set<RawPath>> {
    const without = new Map(less.map((path) => [path, null]));
    const inHead = await this.#trees.lookUp((await this.#trees.edit(this.headTree, without)).oid, folders);
    const announced = [...this.candidates.values()].flatMap(({ path, tracked }) =>
      tracked && !without.has(path) ? path : [],
    );
    const inIndex = new Set([...this.staged.keys(), ...announced].flatMap(foldersAbove));
    return new Set(folders.filter((folder) => inHead.get(folder)?.mode === FOLDER || inIndex.has(folder)));
  }

  /** The attributes files in the index that apply to these paths, less those that the user has changed or deleted. */
  attributesFor(paths: readonly RawPath[]): Promise<Changes> {
    const isAsIndexed = (path: RawPath): boolean => !this.candidates.has(path) || !!this.candidates.get(path)?.hidden;
    return this.#lookUp(ruleFilesFor(paths, ATTRIBUTES_FILE).filter(isAsIndexed));
  }

  /** What the index holds, without reading it: HEAD, and what is staged on top. */
  async #lookUp(paths: readonly RawPath[]): Promise<Map<RawPath, Entry | null>> {
    if (paths.length === 0) return new Map();
    const found: Map<RawPath, Entry | null> = await this.#trees.lookUp(this.headTree, paths);
    for (const path of paths) if (this.staged.has(path)) found.set(path, this.staged.get(path) ?? null);
    return found;
  }

  // When a folder that HEAD lacks is moved away, the watcher reports only the folder. The paths known below it are the
  // only sign that files have gone.
  #holdsAnythingUnder(paths: ReadonlySet<RawPath>): boolean {
    const { nested, unreadable } = this.status;
    const folders = new Set([...nested, ...unreadable.keys()]);
    for (const path of [...this.candidates.keys(), ...this.staged.keys()]) folders.add(parentOf(path));
    return [...folders].some((folder) => paths.has(folder) || foldersAbove(folder).some((above) => paths.has(above)));
  }
}

function stampRules(repo: Clone, config: GitConfig): string {
  return config.ruleFiles(repo).map(stampOf).join();
}

function isSpellingLoose(config: GitConfig): boolean {
  return config.isOn('core.ignorecase') || config.isOn('core.precomposeunicode');
}

function keyOf(indexStamp: string, config: GitConfig): string {
  return `${indexStamp} ${shortHash(config.fingerprint)}`;
}

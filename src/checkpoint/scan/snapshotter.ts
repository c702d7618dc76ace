import { type BigIntStats, existsSync } from 'node:fs';
import { isDeepStrictEqual } from 'node:util';
import { storingInVault } from '../../git/bare.js';
import { indexStamp } from '../../git/index/index-file.js';
import { findIgnored, listIgnored } from '../../git/index/status.js';
import type { Progress } from '../../git/maintenance.js';
import { type Changes, type Entry, FOLDER, isFileEntry, isSameEntry } from '../../git/objects/entry.js';
import { LEAST_PACKED } from '../../git/objects/pack.js';
import { type BuiltTree, Trees } from '../../git/objects/tree.js';
import { holdsRepository, isFolderOnDisk, onDisk, type RawPath } from '../../git/paths.js';
import type { Clone } from '../../git/stores.js';
import type { GuardSettings } from '../../state/records.js';
import { forgottenPaths, stateOf } from '../../state/state.js';
import { allInOrder } from '../../support/async.js';
import { writeNewObjects } from '../store/additions.js';
import { BlobCache, type Reading } from './blob-cache.js';
import { CommittedContent } from './committed.js';
import { Guard, type Surroundings } from './guard.js';
import { LargeFiles } from './large-files.js';
import { PrivateFiles } from './private-files.js';
import { type Skip, strandedSkip } from './skipped.js';
import type { ScanOptions, Snapshot, Suspects } from './snapshot.js';
import { type Candidate, StatusCache } from './status-cache.js';
import { ignoredUntilSwitch } from './unignored.js';

const MOST_HIDDEN_NOTED = 1000;
const NESTED: Skip = { reason: 'nested-repository', detail: 'it is a repository of its own' };

export const IGNORED_SINCE: Skip = {
  reason: 'ignored',
  detail: 'it is ignored now, and only checkpoints had added it',
};
const INCLUDED_BUT_IGNORED: Skip = { reason: 'ignored', detail: 'git ignores it, and --include does not lift that' };

/** Finds what changed, guards it, and works out the tree. */
export class Snapshotter {
  readonly #blobs: BlobCache;
  /** The files whose times gitbak has put into the index, so that git takes them for unchanged. */
  readonly #landed = new Set<RawPath>();
  readonly #repo: Clone;
  readonly #trees: Trees;
  readonly #guard: Guard;
  #committed: CommittedContent;
  readonly #private: PrivateFiles | undefined;
  readonly #largeFiles = new LargeFiles();
  readonly #isHidden: boolean;
  readonly #scratch: Clone | undefined;
  #cache: StatusCache | undefined;
  #includedButIgnored: RawPath[] = [];
  #readingAhead: Promise<unknown> | undefined;

  /** With `scratch`, it only looks: every object goes there, and nothing is written to the project. */
  constructor(repo: Clone, settings: GuardSettings & { hidden: boolean }, scratch?: Clone) {
    this.#scratch = scratch;
    this.#repo = repo;
    this.#trees = new Trees(repo);
    this.#guard = new Guard(settings);
    this.#blobs = new BlobCache(repo, this.#guard);
    this.#committed = new CommittedContent(repo);
    this.#private = settings.private?.length ? new PrivateFiles(repo, settings.private, this.#guard) : undefined;
    this.#isHidden = settings.hidden;
  }

  get stored(): Omit<Progress, 'checkpointNumber'> {
    const { blobsStored, bytesStored } = this.#blobs.stored;
    return { blobsStored, bytesStored: bytesStored + (this.#private?.stored.bytesStored ?? 0) };
  }

  async scan({ changed, suspects, isLast, avoidsVault, ...rest }: ScanOptions = {}): Promise<Snapshot> {
    await this.#readingAhead;
    if (isLast) this.forget();
    this.#trees.trim();
    this.#guard.reset(forgottenPaths(this.#repo));
    const previous = this.#cache;
    const isFull = !(changed && (await previous?.absorb(changed).catch(() => false)));
    const [cache, ignored] = await allInOrder([
      isFull || !previous ? StatusCache.take(this.#repo, this.#trees, previous, suspects) : previous,
      isFull && (this.#guard.hasIncludes || this.#private) ? listIgnored(this.#repo) : undefined,
    ]);
    if (ignored)
      this.#includedButIgnored = this.#guard
        .includedButIgnored(ignored)
        .filter((path) => !this.#private?.matches(path));
    // Another commit may bring other attributes.
    if (cache.rules !== previous?.rules || cache.headTree !== previous.headTree) this.#blobs.forget();
    this.#cache = cache;
    if (!this.#scratch && cache.indexStamp !== previous?.indexStamp) this.#noteFacts(cache);
    if (isLast) await cache.distrust([...this.#landed]);

    const skips = new Map<RawPath, Skip>(cache.status.nested.map((path) => [path, NESTED]));
    for (const [path, why] of cache.status.unreadable) {
      skips.set(path, { reason: 'unreadable', detail: `it could not be read (${why})` });
    }
    for (const path of cache.strandedFolders()) skips.set(path, strandedSkip(this.#repo.root, path));
    for (const path of this.#includedButIgnored) skips.set(path, INCLUDED_BUT_IGNORED);
    const vault = avoidsVault || !(this.#isHidden || this.#private) ? undefined : storingInVault(this.#repo);
    const store = this.#scratch ?? ((this.#isHidden && vault) || this.#repo);
    const options = { ...rest, changed: isFull ? undefined : changed, store };
    const unstaged = await this.#readFiles(cache, skips, options);
    const privateFiles = await this.#private?.read(
      cache,
      ignored,
      { ...options, store: vault && (this.#scratch ?? vault) },
      skips,
    );

    const { head, headTree, indexStamp, config, staged, status } = cache;
    const changes = new Map([...staged, ...unstaged]);
    if (!this.#scratch) await this.#largeFiles.keep(store, [changes, privateFiles?.entries ?? new Map()], skips);
    const tree = await this.#trees.edit(headTree, changes);
    const inHead = await cache.inHead([...changes.keys()]);
    const sinceHead = [...changes].map(([path, to]) => {
      const from = inHead.get(path);
      return { path, from: from && from.mode !== FOLDER ? from : null, to };
    });
    const isTracked = (path: RawPath): boolean =>
      !cache.isAddedByCheckpoint(path) && (cache.candidates.get(path)?.tracked ?? true);
    const addedByUser = sinceHead.flatMap(({ path, from, to }) =>
      to && isTracked(path) && (!from || cache.automatic.get(path) === null) ? path : [],
    );
    const overlooked = [...cache.candidates.values()].flatMap(({ path, hidden }) =>
      hidden && !existsSync(onDisk(this.#repo.root, path)) ? path : [],
    );
    const versions = [...staged, ...unstaged].flatMap(([path, entry]) =>
      isFileEntry(entry) && !this.#blobs.hasNoSecret(path, entry) && isTracked(path) && !this.#guard.includes(path)
        ? { path, oid: entry.oid, isOnDisk: changes.get(path) === entry }
        : [],
    );
    const originals = versions.length > 0 ? await cache.originalsOf([...changes.keys()]) : new Map();
    const secrets = await this.#committed.findGained(versions, originals);
    const described = {
      sinceHead,
      addedByUser,
      overlooked,
      secrets,
      gitlinks: cache.gitlinks,
      suspects: cache.suspects,
      nested: [],
      unmerged: status.unmerged,
      isGitAsBefore:
        cache.rules === previous?.rules && indexStamp === previous.indexStamp && headTree === previous.headTree,
    };
    return {
      tree,
      store,
      private: privateFiles,
      head,
      headTree,
      indexStamp,
      config,
      staged,
      unstaged,
      ...described,
      skips,
      isFull,
    };
  }

  #noteFacts({ facts, indexStamp: stamp }: StatusCache): void {
    const { scanned } = stateOf(this.#repo);
    try {
      const isNews = stamp === indexStamp(this.#repo) && !isDeepStrictEqual(scanned.read(), facts);
      if (isNews && facts.hidden.length <= MOST_HIDDEN_NOTED) scanned.write(facts);
    } catch {
      // The file is only a cache, so a failure does no harm.
    }
  }

  /** Guards and stores the files that differ from the index. Adds to `skips`. */
  async #readFiles(
    cache: StatusCache,
    skips: Map<RawPath, Skip>,
    options: ScanOptions & { store: Clone },
  ): Promise<Changes> {
    const { root } = this.#repo;
    const all = [...cache.candidates.values()];
    const added = cache.addedByCheckpoints();
    const untracked = all.filter(({ tracked }) => !tracked).map(({ path }) => path);
    const switches = untracked.length > 0 ? await cache.ruleSwitches() : [];
    const surroundings: Surroundings = {
      findTracked: (folders) => cache.findTracked(folders, added),
      ignoredUntilSwitch: (path) =>
        cache.isAddedByCheckpoint(path) ? undefined : ignoredUntilSwitch(root, path, switches),
    };
    const isPrivate = (path: RawPath): boolean => this.#private?.matches(path) ?? false;
    const guarded = [...untracked, ...added];
    const refused = await this.#guard.refusePaths(
      guarded.filter((path) => !isPrivate(path)),
      surroundings,
      skips,
    );
    for (const path of guarded.filter(isPrivate)) refused.add(path);
    for (const path of added.filter((each) => cache.nowIgnored.has(each) && !isPrivate(each))) {
      refused.add(path);
      skips.set(path, IGNORED_SINCE);
    }
    const candidates = all
      .filter(({ path }) => !refused.has(path))
      .map((candidate) => (cache.isAddedByCheckpoint(candidate.path) ? { ...candidate, tracked: false } : candidate));
    const readings = await this.#readWithMoves(candidates, cache, options);

    // A file that checkpoints have added leaves the tree once it is refused, as if it had never been in it.
    const unstaged = new Map<RawPath, Entry | null>(added.flatMap((path) => (refused.has(path) ? [[path, null]] : [])));
    for (const { path, indexed, tracked } of candidates) {
      const { entry = null, skip, isEarlier } = readings.get(path) ?? {};
      if (skip) skips.set(path, skip);
      if (
        skip && !isEarlier
          ? indexed && isRefusedForContent(skip)
          : !isSameEntry(entry, indexed) || (tracked && !indexed)
      )
        unstaged.set(path, entry);
      // git does not list a repository that has taken a tracked file's place.
      if ((tracked || indexed) && !entry && holdsRepository(root, path)) skips.set(path, NESTED);
    }
    return unstaged;
  }

  async #readWithMoves(
    candidates: readonly Candidate[],
    cache: StatusCache,
    options: ScanOptions & { store: Clone },
  ): Promise<ReadonlyMap<RawPath, Reading>> {
    const readings = await this.#blobs.read(candidates, cache, options);
    const refused = new Map(
      [...readings].flatMap(([path, { skip }]) => (skip && isRefusedForContent(skip) ? [[path, skip]] : [])),
    );
    if (refused.size === 0) return readings;
    const tracked = candidates.flatMap(({ path, indexed }) => (indexed ? path : []));
    const originals = await cache.originalsOf([...tracked, ...cache.staged.keys()]);
    const moved = await this.#committed.findMoved(refused, originals, cache.config, options.store);
    if (moved.size === 0) return readings;
    const marked = candidates.map((candidate) => ({ ...candidate, isExempt: moved.has(candidate.path) }));
    return this.#blobs.read(marked, cache, { changed: moved, store: options.store });
  }

  /** Like `scan`, and writes the new trees, so that git can compare them. */
  async scanAndWrite(options: ScanOptions): Promise<Snapshot> {
    const snapshot = await this.scan(options);
    for (const { store, tree } of [snapshot, snapshot.private ?? []].flat())
      await writeNewObjects(store, tree.objects, { head: snapshot.head, last: options.last });
    return snapshot;
  }

  /** Reads HEAD's trees above these paths while the writes settle, so that the scan need not. */
  readAhead(paths: readonly RawPath[]): void {
    if (!this.#cache || paths.length === 0) return;
    // If it fails, the scan meets the same fault and reports it.
    this.#readingAhead = this.#trees.lookUp(this.#cache.headTree, paths).catch(() => {});
  }

  /** The tree that the index held at the snapshot. */
  stagedTree(snapshot: Snapshot): Promise<BuiltTree> {
    return this.#trees.edit(snapshot.headTree, snapshot.staged);
  }

  /** The file's stats, if the file certainly has not changed since the last scan read it. */
  statsIfAsRead(path: RawPath): BigIntStats | undefined {
    return this.#blobs.statsIfAsRead(path);
  }

  /** Call once the branch and the index have moved to the snapshot. */
  advance(snapshot: Snapshot, commit: string, indexStamp: string): void {
    for (const path of snapshot.unstaged.keys()) this.#landed.add(path);
    // After a large checkpoint, free the caches now. The next scan would free them too, but only after building its
    // own, which would raise the peak of memory.
    if (snapshot.unstaged.size >= LEAST_PACKED) {
      this.#blobs.forget();
      this.#committed = new CommittedContent(this.#repo);
      this.#trees.trim();
    }
    this.#cache?.advance({ commit, tree: snapshot.tree.oid, indexStamp }, snapshot);
    // Only `git status` can tell what has become of a skipped file that has left the index.
    if ([...snapshot.skips.keys()].some((path) => snapshot.unstaged.has(path))) this.#cache = undefined;
  }

  /** Drops every cache. After a failure, a cached blob may be in no checkpoint, and `git gc` may delete it. */
  forget(): void {
    this.#cache = undefined;
    this.#blobs.forget({ isStoreInDoubt: true });
    this.#private?.forget();
  }

  forgetFile(path: RawPath): void {
    this.#blobs.forgetFile(path);
  }

  /** Whether HEAD, the index and the rules are as the last scan left them. */
  async isCurrent(): Promise<boolean> {
    return (await this.#cache?.isCurrent()) ?? false;
  }

  /** What the last scan found, if HEAD, the index and the rules are still as they were then. */
  async suspects(): Promise<Suspects | undefined> {
    const cache = this.#cache;
    return (await cache?.isCurrent()) ? cache?.suspects : undefined;
  }

  /** Whether a write to this path is known not to matter. */
  isIrrelevant(path: RawPath): boolean {
    if (this.#private?.matches(path)) return false;
    // A rule may cover a file, and not the folder that takes its place.
    if (this.#cache?.ignored.has(path)) return !isFolderOnDisk(this.#repo.root, path);
    return this.#cache?.candidates.get(path)?.tracked === false && this.#guard.excludes(path);
  }

  /** The folders among these in which no write can matter. */
  async findIrrelevantFolders(folders: readonly RawPath[]): Promise<Set<RawPath>> {
    const ignored = await findIgnored(this.#repo, folders);
    const irrelevant = folders.filter(
      (folder) =>
        ((ignored?.has(folder) || this.#guard.excludesAllUnder(folder)) && !this.#private?.reachesInto(folder)) ||
        holdsRepository(this.#repo.root, folder),
    );
    const tracked = irrelevant.length > 0 ? await this.#cache?.findTracked(irrelevant) : undefined;
    return new Set(irrelevant.filter((folder) => !tracked?.has(folder)));
  }
}

function isRefusedForContent({ reason }: Skip): boolean {
  return reason === 'secret' || reason === 'too-large';
}

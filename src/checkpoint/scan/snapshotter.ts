import { type BigIntStats, existsSync } from 'node:fs';
import type { GitConfig } from '../../git/config.js';
import { type Changes, type Entry, isSameEntry } from '../../git/entry.js';
import type { Head } from '../../git/head.js';
import { writeObjects } from '../../git/loose.js';
import { holdsRepository, onDisk, type RawPath } from '../../git/paths.js';
import type { Repository } from '../../git/repository.js';
import { findIgnored } from '../../git/status.js';
import { type BuiltTree, Trees } from '../../git/tree.js';
import type { GuardSettings } from '../../state/records.js';
import { BlobCache } from './blob-cache.js';
import { Guard } from './guard.js';
import type { Skip } from './skipped.js';
import { StatusCache } from './status-cache.js';

/** The work tree at one moment. Its blobs are stored; its new trees are not, yet. */
export interface Snapshot {
  /** What `git add -A` would record, less the skipped paths. */
  tree: BuiltTree;
  head: Head;
  headTree: string;
  indexStamp: string;
  config: GitConfig;
  /** From HEAD to the index. */
  staged: Changes;
  /** From the index to the files. */
  unstaged: Changes;
  unmerged: boolean;
  skips: ReadonlyMap<RawPath, Skip>;
  /** Whether the whole work tree was looked at. */
  isFull: boolean;
}

export interface ScanOptions {
  /** A watcher's word that no other path has changed since the last scan. */
  changed?: ReadonlySet<RawPath>;
  /** No later scan will make up for this one, so it trusts no file's times: a write through mmap need not alter them. */
  isLast?: boolean;
}

const NESTED: Skip = { reason: 'nested-repository', detail: 'it is a repository of its own, and not covered' };

/** Finds what changed, guards it, and works out the tree. */
export class Snapshotter {
  readonly #blobs: BlobCache;
  /** The files whose times gitbak has put into the index, so that git takes them for unchanged. */
  readonly #landed = new Set<RawPath>();
  readonly #repo: Repository;
  readonly #trees: Trees;
  readonly #guard: Guard;
  #cache: StatusCache | undefined;
  #readingAhead: Promise<unknown> | undefined;

  constructor(repo: Repository, settings: GuardSettings) {
    this.#repo = repo;
    this.#trees = new Trees(repo);
    this.#guard = new Guard(settings);
    this.#blobs = new BlobCache(repo, this.#guard);
  }

  /** How many blobs it has stored. */
  get blobsStored(): number {
    return this.#blobs.stored;
  }

  async scan({ changed, isLast }: ScanOptions = {}): Promise<Snapshot> {
    await this.#readingAhead;
    if (isLast) this.forget();
    this.#trees.trim();
    this.#guard.forget();
    const previous = this.#cache;
    const isFull = !(changed && (await previous?.absorb(changed).catch(() => false)));
    const cache = isFull || !previous ? await StatusCache.take(this.#repo, this.#trees, previous) : previous;
    // Another commit may bring other attributes.
    if (cache.rules !== previous?.rules || cache.headTree !== previous.headTree) this.#blobs.forget();
    this.#cache = cache;
    if (isLast) await cache.distrust([...this.#landed]);

    const skips = new Map<RawPath, Skip>(cache.status.nested.map((path) => [path, NESTED]));
    for (const [path, why] of cache.status.unreadable) {
      skips.set(path, { reason: 'unreadable', detail: `it could not be read (${why})` });
    }
    const all = [...cache.candidates.values()];
    const untracked = all.filter(({ tracked }) => !tracked).map(({ path }) => path);
    const refused = await this.#guard.refusePaths(untracked, (folders) => cache.findTracked(folders), skips);
    const candidates = all.filter(({ path }) => !refused.has(path));
    const readings = await this.#blobs.read(candidates, cache, isFull ? undefined : changed);

    const unstaged = new Map<RawPath, Entry | null>();
    for (const { path, indexed, tracked } of candidates) {
      const { entry = null, skip } = readings.get(path) ?? {};
      if (skip) skips.set(path, skip);
      else if (!isSameEntry(entry, indexed) || (tracked && !indexed)) unstaged.set(path, entry);
      // git does not list a repository that has taken a tracked file's place.
      if (tracked && !entry && holdsRepository(this.#repo.root, path)) skips.set(path, NESTED);
    }
    const { head, headTree, indexStamp, config, staged } = cache;
    const tree = await this.#trees.edit(headTree, new Map([...staged, ...unstaged]));
    return {
      tree,
      head,
      headTree,
      indexStamp,
      config,
      staged,
      unstaged,
      unmerged: cache.status.unmerged,
      skips,
      isFull,
    };
  }

  /** Also writes the new trees, so that git can compare them. */
  async scanAndWrite(): Promise<Snapshot> {
    const snapshot = await this.scan();
    await writeObjects(this.#repo, snapshot.tree.objects);
    return snapshot;
  }

  /** Reads HEAD's trees above these paths while the writes settle, so that the scan need not. */
  readAhead(paths: readonly RawPath[]): void {
    if (!this.#cache || paths.length === 0) return;
    // If it fails, the scan meets the same fault and reports it.
    this.#readingAhead = this.#trees.lookUp(this.#cache.headTree, paths).catch(() => {});
  }

  /** The tree that the index held at that snapshot. */
  stagedTree(snapshot: Snapshot): Promise<BuiltTree> {
    return this.#trees.edit(snapshot.headTree, snapshot.staged);
  }

  /** The file's status, if it is certain to hold still what the last scan read. */
  statsIfAsRead(path: RawPath): BigIntStats | undefined {
    return this.#blobs.statsIfAsRead(path);
  }

  /** Call once the branch and the index have moved to the snapshot. */
  advance(snapshot: Snapshot, commit: string, indexStamp: string): void {
    for (const path of snapshot.unstaged.keys()) this.#landed.add(path);
    this.#cache?.advance({ commit, tree: snapshot.tree.oid, indexStamp }, snapshot.unstaged);
  }

  /** Drops all that it knows: after a failure, a blob that it remembers may be in no checkpoint, and be collected. */
  forget(): void {
    this.#cache = undefined;
    this.#blobs.forget();
  }

  /** Whether HEAD, the index and the rules are as the last scan left them. */
  async isCurrent(): Promise<boolean> {
    return (await this.#cache?.isCurrent()) ?? false;
  }

  /** Whether a write to this path is known not to matter. */
  isIrrelevant(path: RawPath): boolean {
    // A rule may cover a file, and not the folder that takes its place.
    if (this.#cache?.ignored.has(path)) return !existsSync(onDisk(this.#repo.root, `${path}/`));
    return this.#cache?.candidates.get(path)?.tracked === false && this.#guard.excludes(path);
  }

  /** The folders among these in which no write can matter. */
  async findIrrelevantFolders(folders: readonly RawPath[]): Promise<Set<RawPath>> {
    const ignored = await findIgnored(this.#repo, folders);
    const irrelevant = folders.filter(
      (folder) =>
        ignored?.has(folder) || this.#guard.excludesAllUnder(folder) || holdsRepository(this.#repo.root, folder),
    );
    const tracked = irrelevant.length > 0 ? await this.#cache?.findTracked(irrelevant) : undefined;
    return new Set(irrelevant.filter((folder) => !tracked?.has(folder)));
  }
}

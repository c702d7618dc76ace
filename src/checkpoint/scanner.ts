import { existsSync } from 'node:fs';
import type { GitConfig } from '../git/config.js';
import { type Changes, type Entry, isSameEntry } from '../git/entry.js';
import type { Head } from '../git/head.js';
import { onDisk, type RawPath } from '../git/paths.js';
import type { Repository } from '../git/repository.js';
import { findIgnored } from '../git/status.js';
import { type BuiltTree, Trees } from '../git/tree.js';
import { Guard, type GuardSettings } from './guard.js';
import { FileReader } from './reader.js';
import type { Skip } from './skipped.js';
import { Survey } from './survey.js';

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

const NESTED: Skip = { reason: 'nested-repository', detail: 'it is a repository of its own, and not covered' };

/** Finds what changed, guards it, and works out the tree. */
export class Scanner {
  readonly reader: FileReader;
  readonly #repo: Repository;
  readonly #trees: Trees;
  readonly #guard: Guard;
  #survey: Survey | undefined;
  #readingAhead: Promise<unknown> | undefined;

  constructor(repo: Repository, settings: GuardSettings) {
    this.#repo = repo;
    this.#trees = new Trees(repo);
    this.#guard = new Guard(settings);
    this.reader = new FileReader(repo, this.#guard);
  }

  /** `changed` is a hint that nothing else has changed since the last scan. */
  async scan(changed?: ReadonlySet<RawPath>): Promise<Snapshot> {
    await this.#readingAhead;
    this.#trees.trim();
    this.#guard.forget();
    const previous = this.#survey;
    const isFull = !(changed && (await previous?.absorb(changed).catch(() => false)));
    const survey = isFull || !previous ? await Survey.take(this.#repo, this.#trees, previous) : previous;
    // Another commit may bring other attributes.
    if (survey.rules !== previous?.rules || survey.headTree !== previous.headTree) this.reader.forget();
    this.#survey = survey;

    const skips = new Map<RawPath, Skip>(survey.status.nested.map((path) => [path, NESTED]));
    for (const [path, why] of survey.status.unreadable) {
      skips.set(path, { reason: 'unreadable', detail: `it could not be read (${why})` });
    }
    const all = [...survey.candidates.values()];
    const untracked = all.filter(({ tracked }) => !tracked).map(({ path }) => path);
    const refused = await this.#guard.refusePaths(untracked, (folders) => survey.findTracked(folders), skips);
    const candidates = all.filter(({ path }) => !refused.has(path));
    const readings = await this.reader.read(candidates, survey, isFull ? undefined : changed);

    const unstaged = new Map<RawPath, Entry | null>();
    for (const { path, indexed, tracked } of candidates) {
      const { entry = null, skip } = readings.get(path) ?? {};
      if (skip) skips.set(path, skip);
      else if (!isSameEntry(entry, indexed) || (tracked && !indexed)) unstaged.set(path, entry);
      // git does not list a repository that has taken a tracked file's place.
      if (tracked && !entry && this.#isRepository(path)) skips.set(path, NESTED);
    }
    const { head, headTree, indexStamp, config, staged } = survey;
    const tree = await this.#trees.edit(headTree, new Map([...staged, ...unstaged]));
    return {
      tree,
      head,
      headTree,
      indexStamp,
      config,
      staged,
      unstaged,
      unmerged: survey.status.unmerged,
      skips,
      isFull,
    };
  }

  /** Reads HEAD's trees above these paths while the writes settle, so that the scan need not. */
  readAhead(paths: readonly RawPath[]): void {
    if (!this.#survey || paths.length === 0) return;
    // If it fails, the scan meets the same fault and reports it.
    this.#readingAhead = this.#trees.lookUp(this.#survey.headTree, paths).catch(() => {});
  }

  /** The tree that the index held at that snapshot. */
  stagedTree(snapshot: Snapshot): Promise<BuiltTree> {
    return this.#trees.edit(snapshot.headTree, snapshot.staged);
  }

  advance(snapshot: Snapshot, commit: string, indexStamp: string): void {
    this.#survey?.advance({ commit, tree: snapshot.tree.oid, indexStamp }, snapshot.unstaged);
  }

  /** Drops all that it knows: after a failure, a blob that it remembers may be in no checkpoint, and be collected. */
  forget(): void {
    this.#survey = undefined;
    this.reader.forget();
  }

  /** Whether HEAD, the index and the rules are as the last scan left them. */
  async isCurrent(): Promise<boolean> {
    return (await this.#survey?.isCurrent()) ?? false;
  }

  /** Whether a write to this path is known not to matter. */
  isIrrelevant(path: RawPath): boolean {
    // A rule may cover a file, and not the folder that takes its place.
    if (this.#survey?.ignored.has(path)) return !existsSync(onDisk(this.#repo.root, `${path}/`));
    return this.#survey?.candidates.get(path)?.tracked === false && this.#guard.excludes(path);
  }

  /** The folders among these in which no write can matter. */
  async findIrrelevantFolders(folders: readonly RawPath[]): Promise<Set<RawPath>> {
    const ignored = await findIgnored(this.#repo, folders);
    const irrelevant = folders.filter(
      (folder) => ignored?.has(folder) || this.#guard.excludesAllUnder(folder) || this.#isRepository(folder),
    );
    const tracked = irrelevant.length > 0 ? await this.#survey?.findTracked(irrelevant) : undefined;
    return new Set(irrelevant.filter((folder) => !tracked?.has(folder)));
  }

  #isRepository(path: RawPath): boolean {
    return existsSync(onDisk(this.#repo.root, `${path}/.git`));
  }
}

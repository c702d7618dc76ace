import { type Matcher, matcherOf } from '../../git/ignore-rules.js';
import { listUntrackedUnder } from '../../git/index/status.js';
import type { Entry } from '../../git/objects/entry.js';
import { Trees } from '../../git/objects/tree.js';
import { isWithin, type RawPath, toRawPath, toText } from '../../git/paths.js';
import type { Clone } from '../../git/stores.js';
import { forgottenPaths } from '../../state/state.js';
import { BlobCache } from './blob-cache.js';
import { FORGOTTEN, type Guard } from './guard.js';
import type { Skip } from './skipped.js';
import type { PrivateSnapshot, ScanOptions } from './snapshot.js';
import type { StatusCache } from './status-cache.js';

/** The untracked files that are saved in the vault alone. */
export class PrivateFiles {
  readonly #repo: Clone;
  readonly #matcher: Matcher;
  /** What each pattern names, as far as its first wildcard. */
  readonly #named: RawPath[];
  readonly #blobs: BlobCache;
  #ignored = new Set<RawPath>();

  constructor(repo: Clone, patterns: readonly string[], guard: Guard) {
    this.#repo = repo;
    this.#matcher = matcherOf(patterns);
    this.#named = patterns.map((pattern) => toRawPath(pattern.replace(/^\/|[*?[].*$/g, '')));
    this.#blobs = new BlobCache(repo, guard);
  }

  get stored(): BlobCache['stored'] {
    return this.#blobs.stored;
  }

  matches(path: RawPath): boolean {
    return this.#matcher.ignores(toText(path));
  }

  /**
   * An ignored folder is looked into only if a pattern names it, so that `.env` does not match every .env in
   * node_modules.
   */
  reachesInto(folder: RawPath): boolean {
    return (
      this.matches(`${folder}/`) ||
      this.#named.some((named) => named.startsWith(`${folder}/`) || (named.includes('/') && folder.startsWith(named)))
    );
  }

  forget(): void {
    this.#blobs.forget({ isStoreInDoubt: true });
  }

  /** `ignored` is git's list of what it ignores, if this is a full scan. Adds to `skips` what it cannot save. */
  async read(
    cache: StatusCache,
    ignored: readonly RawPath[] | undefined,
    options: ScanOptions & { store: Clone | undefined },
    skips: Map<RawPath, Skip>,
  ): Promise<PrivateSnapshot | undefined> {
    const { store, changed } = options;
    if (ignored) {
      const folders = ignored.flatMap((path) =>
        path.endsWith('/') && this.reachesInto(path.slice(0, -1)) ? path : [],
      );
      this.#ignored = new Set(
        [...ignored, ...(await listUntrackedUnder(this.#repo, folders))].filter(
          (path) => !path.endsWith('/') && this.matches(path),
        ),
      );
    }
    for (const path of changed ?? []) if (cache.ignored.has(path) && this.matches(path)) this.#ignored.add(path);
    const untracked = [...cache.candidates.values()].flatMap(({ path, tracked }) => (tracked ? [] : path));
    const forgotten = forgottenPaths(this.#repo);
    const paths = new Set([
      ...this.#ignored,
      ...[...untracked, ...cache.addedByCheckpoints()].filter((path) => this.matches(path)),
    ]);
    for (const path of [...paths].filter((each) => forgotten.some((folder) => isWithin(each, folder)))) {
      skips.set(path, FORGOTTEN);
      paths.delete(path);
    }
    if (!store) {
      for (const path of paths)
        skips.set(path, {
          reason: 'secret',
          detail: 'it is private, and there is no vault to save it in',
          hint: 'gitbak status tells why',
        });
      return undefined;
    }
    const candidates = [...paths].map((path) => ({ path, indexed: null, tracked: false, isExempt: true }));
    const entries = new Map<RawPath, Entry>();
    for (const [path, { entry, skip }] of await this.#blobs.read(candidates, cache, { ...options, store })) {
      if (skip) skips.set(path, skip);
      if (entry) entries.set(path, entry);
    }
    const trees = new Trees(store);
    return { tree: await trees.edit(trees.empty, entries), entries, store };
  }
}

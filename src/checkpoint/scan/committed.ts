// What the user has committed already is no new secret, wherever it turns up next.

import type { BigIntStats, PathLike } from 'node:fs';
import type { GitConfig } from '../../git/config.js';
import { hashFiles } from '../../git/index/scratch-index.js';
import type { Entry } from '../../git/objects/entry.js';
import { mapSmallBlobs, sizesOf } from '../../git/objects/objects.js';
import { nameOf, onDisk, type RawPath, toText } from '../../git/paths.js';
import type { Clone } from '../../git/stores.js';
import { statIfPresent } from '../../platform/files.js';
import { scratchIndexFor } from '../../state/state.js';
import { shortHash } from '../../support/hash.js';
import { pluck } from '../../support/lists.js';
import type { NewSecret } from '../store/format.js';
import { hasSecretName, LARGEST_SEARCHED, secretsIn, secretsInFile } from './secrets.js';
import type { Skip } from './skipped.js';

/** The user's committed version of each path that has changed or gone since. */
export type Originals = ReadonlyMap<RawPath, Entry>;

const MOST_ORIGINALS_SEARCHED = 200;

/** Compares what the guards refuse, and what tracked files have gained, with what is committed. */
export class CommittedContent {
  readonly #repo: Clone;
  #notMoved = new Map<RawPath, string>();
  #gained = new Map<string, NewSecret[]>();

  constructor(repo: Clone) {
    this.#repo = repo;
  }

  /** The refused files that are only committed files under a new name. */
  async findMoved(
    refused: ReadonlyMap<RawPath, Skip>,
    originals: Originals,
    config: GitConfig,
    store: Clone,
  ): Promise<Set<RawPath>> {
    const repo = this.#repo;
    const statsOf = (path: RawPath): BigIntStats | undefined => this.#tryRead(path, statIfPresent);
    const gone = new Map([...originals].filter(([path]) => !statsOf(path)));
    const oids = new Set([...gone.values()].map(({ oid }) => oid));
    const goneKey = shortHash([...oids].join());
    const keys = new Map([...refused.keys()].map((path) => [path, `${statsOf(path)?.ctimeNs} ${goneKey}`]));
    const unknown = [...refused.keys()].filter((path) => this.#notMoved.get(path) !== keys.get(path));
    const moved = new Set<RawPath>();
    if (gone.size === 0 || unknown.length === 0) return moved;

    // A large file is hashed only if a committed file of the same size has gone.
    const sizes = new Set((await sizesOf(repo, [...oids])).values());
    const isSecret = (path: RawPath): boolean => refused.get(path)?.reason === 'secret';
    const files = unknown.filter((path) => isSecret(path) || sizes.has(Number(statsOf(path)?.size)));
    const scratch = { store: false, attributes: new Map(), index: await scratchIndexFor(store) };
    const { entries } = await hashFiles(store, config, new Map(files.map((path) => [path, null])), scratch);
    for (const [path, { oid }] of entries) if (oids.has(oid)) moved.add(path);

    const edited = unknown.filter((path) => !moved.has(path) && isSecret(path) && !hasSecretName(path));
    const committed = await this.#secretsOf(edited, gone);
    for (const path of edited) {
      const secrets = [...(this.#tryRead(path, secretsInFile)?.keys() ?? [])];
      if (secrets.length > 0 && secrets.every((secret) => committed.has(secret))) moved.add(path);
    }
    this.#notMoved = new Map([...keys].filter(([path]) => !moved.has(path)));
    return moved;
  }

  /** The secrets in these new versions of tracked files that are not committed. */
  async findGained(
    versions: readonly { path: RawPath; oid: string; isOnDisk: boolean }[],
    originals: Originals,
  ): Promise<NewSecret[]> {
    const keyOf = ({ path, oid }: (typeof versions)[number]): string => `${oid} ${originals.get(path)?.oid} ${path}`;
    const gained = new Map(versions.map((version) => [keyOf(version), this.#gained.get(keyOf(version)) ?? []]));
    // Search the file on disk first, which needs no process. On a hit the blob decides, because a filter may have
    // encrypted the content.
    const suspects = versions
      .filter((version) => !this.#gained.has(keyOf(version)))
      .map((version) => ({
        ...version,
        secrets: version.isOnDisk ? this.#tryRead(version.path, secretsInFile) : undefined,
      }))
      .filter(({ secrets }) => secrets?.size !== 0);
    const stored = await mapSmallBlobs(this.#repo, pluck(suspects, 'oid'), LARGEST_SEARCHED, secretsIn);
    const found = suspects.map((each) => ({ ...each, secrets: [...(stored.get(each.oid) ?? each.secrets ?? [])] }));
    const paths = found.flatMap(({ path, secrets }) => (secrets.length > 0 ? path : []));
    const committed = await this.#secretsOf(paths, originals);
    for (const version of found) {
      const fresh = version.secrets.filter(([secret]) => !committed.has(secret));
      const path = toText(version.path);
      gained.set(
        keyOf(version),
        fresh.map(([secret, kind]) => ({ path, kind, fingerprint: shortHash(secret) })),
      );
    }
    this.#gained = gained;
    return [...new Map([...gained.values()].flat().map((secret) => [JSON.stringify(secret), secret])).values()];
  }

  /**
   * The secrets in the originals. Past MOST_ORIGINALS_SEARCHED, only files with the same name as one of `paths` are
   * read.
   */
  async #secretsOf(paths: readonly RawPath[], originals: Originals): Promise<Set<string>> {
    if (paths.length === 0) return new Set();
    const names = new Set(paths.map(nameOf));
    const oids = [...originals].flatMap(([path, { oid }], index) =>
      index < MOST_ORIGINALS_SEARCHED || names.has(nameOf(path)) ? oid : [],
    );
    const found = await mapSmallBlobs(this.#repo, oids, LARGEST_SEARCHED, secretsIn);
    return new Set([...found.values()].flatMap((secrets) => [...secrets.keys()]));
  }

  #tryRead<T>(path: RawPath, read: (file: PathLike) => T): T | undefined {
    try {
      return read(onDisk(this.#repo.root, path));
    } catch {
      return undefined;
    }
  }
}

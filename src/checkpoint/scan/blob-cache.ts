import type { BigIntStats } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { hashFiles } from '../../git/index/scratch-index.js';
import { isCollectingGarbage } from '../../git/maintenance.js';
import { type Entry, isSameEntry, SUBMODULE } from '../../git/objects/entry.js';
import type { GitObject } from '../../git/objects/objects.js';
import { isAttributesFile, onDisk, type RawPath } from '../../git/paths.js';
import type { Clone } from '../../git/stores.js';
import { statIfPresent } from '../../platform/files.js';
import { checkReadable, HELD_OPEN, isHeldOpen } from '../../platform/held.js';
import { scratchIndexFor, stateOf } from '../../state/state.js';
import { errorCode } from '../../support/errors.js';
import { writeNewObjects } from '../store/additions.js';
import { Budget } from './budget.js';
import type { Guard } from './guard.js';
import { secretsIn } from './secrets.js';
import type { Skip } from './skipped.js';
import type { ScanOptions } from './snapshot.js';
import type { Candidate, StatusCache } from './status-cache.js';

/** What became of one path: an entry, null if no file is there, or a reason why it is not saved. */
export interface Reading {
  entry: Entry | null;
  skip?: Skip;
  /** The file is skipped, and the entry is its last saved version. */
  isEarlier?: boolean;
  /** The blob was searched as it was stored, and holds no secret. */
  hasNoSecret?: boolean;
  /** The file's stamp when it was read. Absent if a later change might leave the stamp the same. */
  stamp?: string;
  /** What the result depends on besides the file. */
  basis: string;
}

/** Keeps only these few stats: a full set takes a kilobyte, and there may be thousands of files. */
interface Unread extends Pick<BigIntStats, 'size' | 'mtimeNs' | 'ctimeNs'> {
  candidate: Candidate;
  /** Absent for a submodule. */
  stamp: string | undefined;
}

const HIDDEN: Skip = {
  reason: 'hidden',
  detail: 'it is marked assume-unchanged or skip-worktree, which hides its edits',
};
const HELD: Skip = {
  reason: 'unreadable',
  detail: HELD_OPEN,
  isHeldOpen: true,
  hint: 'close it there, and it is saved',
};
const ATTEMPTS = 3;
const HELD_PAUSE_MS = 300;

/** Turns files into blobs, and reads a file again only once it has changed. */
export class BlobCache {
  readonly #repo: Clone;
  readonly #guard: Guard;
  #readings = new Map<RawPath, Reading>();
  #attributes = '';
  #store: Clone;
  #last: ScanOptions['last'];
  readonly #budget: Budget;
  readonly stored = { blobsStored: 0, bytesStored: 0 };

  constructor(repo: Clone, guard: Guard) {
    this.#repo = repo;
    this.#guard = guard;
    this.#store = repo;
    this.#budget = new Budget();
  }

  /**
   * Forgets what was read. With `isStoreInDoubt`, also forgets the stored versions of large files, whose blobs may be
   * gone.
   */
  forget({ isStoreInDoubt = false } = {}): void {
    this.#readings = new Map();
    if (isStoreInDoubt) this.#budget.forget();
  }

  forgetFile(path: RawPath): void {
    const known = this.#readings.get(path);
    if (known) this.#readings.set(path, { ...known, stamp: undefined });
  }

  /** With `changed`, every other path that was read before is taken to be as it was. */
  async read(
    candidates: readonly Candidate[],
    cache: StatusCache,
    options: ScanOptions & { store: Clone },
  ): Promise<ReadonlyMap<RawPath, Reading>> {
    const { changed, store } = options;
    if (store.objects !== this.#store.objects) this.forget({ isStoreInDoubt: true });
    this.#store = store;
    this.#last = options.last;
    if (!changed) this.#forgetIfAttributesChanged(candidates);
    // A look must predict what saving would do, so it measures the clone's disk and not the scratch folder's.
    this.#budget.begin({ ...options, store: store.isScratch ? this.#repo : store });
    const before = this.#readings;
    this.#readings = new Map();
    let pending: Candidate[] = [];
    for (const candidate of candidates) {
      const known = changed && !changed.has(candidate.path) && before.get(candidate.path);
      if (known) this.#readings.set(candidate.path, known);
      else pending.push(candidate);
    }
    for (let attempt = 1; attempt <= ATTEMPTS && pending.length > 0; attempt++) {
      const unread = pending.flatMap((candidate) => this.#inspect(candidate, before.get(candidate.path)) ?? []);
      // With core.ignoreStat git marks every file by itself, so the mark does not mean that the user wants the edits
      // hidden.
      const staysHidden = ({ candidate }: Unread): boolean =>
        !!candidate.hidden && !cache.config.isOn('core.ignorestat');
      const held = pending.filter(({ path }) => this.#readings.get(path)?.skip === HELD);
      if (held.length > 0 && attempt < ATTEMPTS) await delay(HELD_PAUSE_MS);
      pending = [
        ...held,
        ...(await this.#hash(this.#withinBudget(unread.filter((file) => !staysHidden(file))), cache, true)),
        ...(await this.#hash(unread.filter(staysHidden), cache, false)),
      ];
    }
    this.#budget.end((path) => this.#readings.get(path)?.entry);
    return this.#readings;
  }

  /** The file's stats, if the file certainly has not changed since it was read. */
  statsIfAsRead(path: RawPath): BigIntStats | undefined {
    const stats = statIfPresent(onDisk(this.#repo.root, path));
    return stats && this.#readings.get(path)?.stamp === stampOfFile(stats) ? stats : undefined;
  }

  /** Whether this version of the file is already known to hold no secret. */
  hasNoSecret(path: RawPath, { oid }: Entry): boolean {
    const { entry, hasNoSecret = false } = this.#readings.get(path) ?? {};
    return hasNoSecret && entry?.oid === oid;
  }

  /** Records the path's reading if that needs no hashing. Otherwise returns the file, to be hashed. */
  #inspect(candidate: Candidate, known: Reading | undefined): Unread | undefined {
    const { path, indexed, tracked, gone, hidden, isExempt } = candidate;
    const basis = basisOf(candidate);
    const settle = (reading: Omit<Reading, 'basis'>): undefined => void this.#readings.set(path, { ...reading, basis });
    const file = onDisk(this.#repo.root, path);
    this.#readings.delete(path);
    try {
      const stats = gone ? undefined : statIfPresent(file);
      if (!stats) return settle({ entry: hidden ? indexed : null });
      if (stats.isDirectory())
        return indexed?.mode === SUBMODULE ? toUnread(candidate, stats) : settle({ entry: null });
      if (!stats.isFile() && !stats.isSymbolicLink()) {
        return settle({ entry: null, skip: tracked ? unreadable('it is not a regular file') : undefined });
      }
      if (known?.stamp === stampOfFile(stats) && known.basis === basis) return settle(known);
      const skip = tracked || isExempt ? undefined : this.#guard.refuseFile(path, file, stats);
      if (skip) return settle({ entry: null, skip });
      if (stats.isFile()) checkReadable(file);
      return toUnread(candidate, stats);
    } catch (error) {
      if (errorCode(error) === 'ENOENT') return settle({ entry: null });
      if (isHeldOpen(error)) return settle({ entry: null, skip: HELD });
      return settle({ entry: null, skip: unreadable((error as Error).message.split(',')[0] ?? '') });
    }
  }

  /** Returns the files that git refused while they were being written to, which deserve another try. */
  async #hash(unread: readonly Unread[], cache: StatusCache, store: boolean): Promise<Candidate[]> {
    const files = new Map(unread.map(({ candidate }) => [candidate.path, candidate.indexed]));
    if (files.size === 0) return [];
    const attributes = await cache.attributesFor([...files.keys()]);
    const mayPack =
      store && this.#store === this.#repo && !stateOf(this.#repo).packLock.holder() && !isCollectingGarbage(this.#repo);
    const harmless = new Set<string>();
    const pack = (blobs: GitObject[]): Promise<void> => {
      // The content is at hand, which spares reading each file again.
      for (const { oid, content } of blobs) if (secretsIn(content).size === 0) harmless.add(oid);
      return writeNewObjects(this.#store, blobs, { head: cache.head, last: this.#last });
    };
    const scratch = { attributes, pack: mayPack ? pack : undefined, index: await scratchIndexFor(this.#store) };
    const { entries, refusals, startedNs } = await hashFiles(this.#store, cache.config, files, { store, ...scratch });
    const moving: Candidate[] = [];
    for (const file of unread) {
      const { candidate } = file;
      const { path, indexed } = candidate;
      const entry = entries.get(path);
      const basis = basisOf(candidate);
      if (entry) {
        if (store) this.#noteStored(file, entry, basis);
        // As in git: a second write within the same tick of the file system's clock would leave no trace.
        const stamp = file.ctimeNs < startedNs ? file.stamp : undefined;
        this.#readings.set(path, {
          entry,
          stamp,
          basis,
          hasNoSecret: harmless.has(entry.oid),
          skip: store || isSameEntry(entry, indexed) ? undefined : HIDDEN,
        });
        continue;
      }
      this.#readings.set(path, { entry: null, basis, skip: unreadable(refusals.get(path) ?? '') });
      const now = statIfPresent(onDisk(this.#repo.root, path));
      if (!now || (file.stamp && stampOfFile(now) !== file.stamp)) moving.push(candidate);
    }
    return moving;
  }

  #withinBudget(unread: Unread[]): Unread[] {
    return unread
      .sort((one, other) => Number(one.size - other.size))
      .filter((file) => {
        const { candidate } = file;
        const { skip, earlier = null } = this.#budget.putOff(candidate.path, file, basisOf(candidate)) ?? {};
        if (skip)
          this.#readings.set(candidate.path, { entry: earlier, skip, isEarlier: !!earlier, basis: basisOf(candidate) });
        return !skip;
      });
  }

  #noteStored(file: Unread, entry: Entry, basis: string): void {
    this.stored.blobsStored++;
    this.stored.bytesStored += Number(file.size);
    this.#budget.noteSaved(file.candidate.path, file, entry, basis);
  }

  #forgetIfAttributesChanged(candidates: readonly Candidate[]): void {
    const stamps = candidates
      .filter(({ path }) => isAttributesFile(path))
      .map(({ path }) => `${path}:${statIfPresent(onDisk(this.#repo.root, path))?.ctimeNs}`);
    if (stamps.join() !== this.#attributes) this.forget();
    this.#attributes = stamps.join();
  }
}

function toUnread(candidate: Candidate, stats: BigIntStats): Unread {
  const { size, mtimeNs, ctimeNs } = stats;
  return { candidate, size, mtimeNs, ctimeNs, stamp: stats.isDirectory() ? undefined : stampOfFile(stats) };
}

function stampOfFile({ ino, size, mode, mtimeNs, ctimeNs }: BigIntStats): string {
  return [ino, size, mode, mtimeNs, ctimeNs].join();
}

function basisOf({ indexed, tracked, hidden }: Candidate): string {
  return tracked ? [indexed?.mode, indexed?.oid, hidden].join() : 'untracked';
}

function unreadable(why: string): Skip {
  return { reason: 'unreadable', detail: `it could not be added (${why})` };
}

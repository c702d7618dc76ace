import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { type RefUpdate, updateRefs } from '../../git/refs.js';
import type { Repository } from '../../git/repository.js';
import { GitbakError } from '../../support/errors.js';
import { readIfPresent, readRecord, stampOf, statIfPresent, writeRecord } from '../../support/files.js';
import { SECOND } from '../../support/units.js';
import { Catalog } from './catalog.js';
import { type Checkpoint, checkpointRef, parseId } from './format.js';

// git holds a ref's lock for milliseconds.
const ABANDONED_AFTER_MS = 10 * SECOND;

/** One session's refs: its newest checkpoint, and the next free number. */
export class SessionRefs {
  last: Checkpoint | undefined;
  readonly session: string;
  readonly #repo: Repository;
  #highest = 0;
  #stamp: string | undefined;

  constructor(repo: Repository, session: string) {
    this.#repo = repo;
    this.session = session;
  }

  get highest(): number {
    return this.#highest;
  }

  raiseTo(number: number): void {
    this.#highest = Math.max(this.#highest, number);
  }

  /** Reads the refs again if another process may have changed them. */
  async refresh(): Promise<void> {
    if (this.#stamp !== this.#stampRefs()) await this.load();
  }

  /** `catalog` spares a listing, and must have been read under the work lock that is held now. */
  async load(catalog?: Catalog): Promise<void> {
    const stamp = this.#stampRefs();
    const refs = catalog ?? (await Catalog.read(this.#repo));
    removeEmptyRefs(this.#repo, refs.broken);
    this.last = await refs.newestOf(this.session);
    this.raiseTo(refs.sessions.get(this.session)?.[0]?.number ?? 0);
    this.raiseTo(retiredNumbers(this.#repo).get(this.session) ?? 0);
    this.#stamp = stamp;
  }

  /** Creates the checkpoint's ref, together with `alongside`. A `busy` error means: take the next number. */
  async append(checkpoint: Checkpoint, alongside: RefUpdate[]): Promise<void> {
    const ref = checkpointRef(checkpoint.id);
    try {
      await updateRefs(this.#repo, `gitbak: checkpoint ${checkpoint.number}`, [
        { ref, from: null, to: checkpoint.commit },
        ...alongside,
      ]);
    } catch (error) {
      await this.load();
      // git may have been ended after its work was done.
      if (this.last?.commit === checkpoint.commit) return;
      if (this.#highest < checkpoint.number && !this.#getPastLock(checkpoint)) throw error;
      throw new GitbakError('busy', `another process took the number of checkpoint ${checkpoint.id}`);
    }
    this.last = checkpoint;
    this.raiseTo(checkpoint.number);
    this.#stamp = this.#stampRefs();
  }

  /** Removes a lock that a killed git left on the ref, or passes over its number if it may still be in use. */
  #getPastLock({ id, number }: Checkpoint): boolean {
    const lock = join(this.#repo.commonDir, `${checkpointRef(id)}.lock`);
    const stats = statIfPresent(lock);
    if (!stats) return false;
    if (Date.now() - Number(stats.mtimeMs) > ABANDONED_AFTER_MS) rmSync(lock);
    else this.raiseTo(number);
    return true;
  }

  #stampRefs(): string {
    const places = [checkpointRef(this.session), 'packed-refs', 'reftable/tables.list'];
    return places.map((place) => stampOf(join(this.#repo.commonDir, place))).join();
  }
}

/** Remembers the numbers of checkpoints whose refs are about to go, so that they are not used again. */
export function retireNumbers(repo: Repository, ids: readonly string[]): void {
  const numbers = retiredNumbers(repo);
  for (const { session, number } of ids.flatMap((id) => parseId(id) ?? [])) {
    numbers.set(session, Math.max(number, numbers.get(session) ?? 0));
  }
  writeRecord(retiredPath(repo), { numbers: [...numbers] }, { durable: true });
}

function retiredNumbers(repo: Repository): Map<string, number> {
  return new Map(readRecord<{ numbers: [string, number][] }>(retiredPath(repo))?.numbers);
}

function retiredPath(repo: Repository): string {
  return join(repo.stateDir, 'retired.json');
}

// A power cut can leave a ref's file empty or zeroed. It names no commit, and it breaks `git fetch`.
function removeEmptyRefs(repo: Repository, broken: readonly string[]): void {
  const fileOf = (id: string): string => join(repo.commonDir, checkpointRef(id));
  const empty = broken.filter((id) => readIfPresent(fileOf(id))?.replaceAll('\0', '').trim() === '');
  if (empty.length > 0) retireNumbers(repo, empty);
  for (const id of empty) rmSync(fileOf(id));
}

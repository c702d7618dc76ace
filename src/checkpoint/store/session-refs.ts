import { seeingClone } from '../../git/bare.js';
import { clearRefLock, isEmptyRef, removeRefFile, stampOfRefs } from '../../git/refs/ref-files.js';
import type { RefUpdate } from '../../git/refs/refs.js';
import type { Clone } from '../../git/stores.js';
import { holdsHidden, stateOf } from '../../state/state.js';
import { Catalog } from './catalog.js';
import { type Checkpoint, checkpointRef, PRIVATE_REFS, parseId } from './format.js';
import { writeRefs } from './ref-writes.js';

/** One session's refs: its newest checkpoint, and the next free number. */
export class SessionRefs {
  last: Checkpoint | undefined;
  /** The tree of the private files of `last`. */
  lastPrivate: string | undefined;
  readonly #repo: Clone;
  readonly #session: string;
  #highest = 0;
  #stamp: string | undefined;
  #listing: Catalog | undefined;

  /** `catalog` serves as the first listing of the refs, so it must have been read just now. */
  constructor(repo: Clone, session: string, catalog: Catalog) {
    this.#repo = repo;
    this.#session = session;
    this.#listing = catalog;
    this.#stamp = this.#stampNow();
  }

  get highest(): number {
    return this.#highest;
  }

  raiseTo(number: number): void {
    this.#highest = Math.max(this.#highest, number);
  }

  /** Call before a checkpoint. It reads the refs again only if another process may have changed them. */
  async refresh(): Promise<void> {
    const listing = this.#listing;
    if (this.#stamp !== this.#stampNow()) await this.#load();
    else if (listing) await this.#load(listing);
  }

  /** Creates the checkpoint's ref, together with `alongside`. False if its number was taken meanwhile. */
  async append(
    checkpoint: Checkpoint,
    { alongside = [], isHidden = false }: { alongside?: RefUpdate[]; isHidden?: boolean },
  ): Promise<boolean> {
    const { vault } = this.#repo;
    const repo = isHidden && vault ? seeingClone(vault, this.#repo) : this.#repo;
    const { id, number, commit } = checkpoint;
    const ref = checkpointRef(id);
    try {
      await writeRefs(repo, `gitbak: checkpoint ${number}`, [{ ref, from: null, to: commit }, ...alongside]);
    } catch (error) {
      await this.#load();
      // git may have been ended after its work was done.
      if (this.last?.commit === commit) return true;
      if (this.#highest >= number) return false;
      const lock = clearRefLock(repo, ref);
      if (lock === 'none') throw error;
      if (lock === 'in use') this.raiseTo(number);
      return false;
    }
    this.last = checkpoint;
    this.lastPrivate = undefined;
    this.raiseTo(number);
    this.#stamp = this.#stampNow();
    return true;
  }

  /** Call right after `append`. */
  async addPrivate({ id }: Checkpoint, { commit, tree }: { commit: string; tree: string }): Promise<void> {
    const { vault } = this.#repo;
    if (vault)
      await writeRefs(seeingClone(vault, this.#repo), 'gitbak: private', [
        { ref: PRIVATE_REFS + id, from: null, to: commit },
      ]);
    this.lastPrivate = tree;
  }

  async #load(listing?: Catalog): Promise<void> {
    const repo = this.#repo;
    const stamp = this.#stampNow();
    const catalog = listing ?? (await Catalog.read(repo));
    const empty = catalog.broken.filter((id) => isEmptyRef(repo, checkpointRef(id)));
    if (empty.length > 0) await retireNumbers(repo, empty);
    for (const id of empty) removeRefFile(repo, checkpointRef(id));
    this.last = await catalog.newestOf(this.#session);
    this.lastPrivate = await catalog.privateTreeOf(this.last?.id);
    this.raiseTo(catalog.sessions.get(this.#session)?.[0]?.number ?? 0);
    this.raiseTo(retiredNumbers(repo).get(this.#session) ?? 0);
    this.#stamp = stamp;
    this.#listing = undefined;
  }

  #stampNow(): string {
    const { vault } = this.#repo;
    // A vault that only mirrors the clone changes after each checkpoint, and tells nothing new.
    const places = vault && holdsHidden(vault) ? [this.#repo, vault] : [this.#repo];
    return places.map((repo) => stampOfRefs(repo, checkpointRef(this.#session))).join();
  }
}

/** Remembers the numbers of checkpoints whose refs are about to go, so that they are not used again. */
export async function retireNumbers(repo: Clone, ids: readonly string[]): Promise<void> {
  const added = ids.flatMap((id) => parseId(id) ?? []).map(({ session, number }) => [session, number] as const);
  await stateOf(repo).retired.update(() => ({ numbers: [...highestOfEach([...retiredNumbers(repo), ...added])] }));
}

function retiredNumbers(repo: Clone): Map<string, number> {
  return highestOfEach(
    stateOf(repo)
      .allRetired()
      .flatMap((file) => file.read()?.numbers ?? []),
  );
}

function highestOfEach(numbers: readonly (readonly [string, number])[]): Map<string, number> {
  return new Map(numbers.toSorted(([, one], [, other]) => one - other));
}

// The stash is a ref's reflog: the order and the messages of its entries are nowhere else.

import type { CommitPair } from '../diff.js';
import { readCommit } from '../history.js';
import { subjectOf } from '../objects/commit.js';
import type { ObjectStore, Repository } from '../stores.js';
import { readReflog } from './reflog.js';
import { STASH_REF, updateRefs } from './refs.js';

export interface StashEntry {
  commit: string;
  message: string;
}

/** Newest first. `top` is what the ref holds, which is still an entry after its reflog has been expired. */
export async function readStash(repo: Repository, top?: string): Promise<StashEntry[]> {
  const entries = (await readReflog(repo, STASH_REF)).map(({ commit, message }) => ({ commit, message }));
  const unlogged = entries.length === 0 ? await readCommit(repo, top) : undefined;
  return unlogged ? [{ commit: unlogged.oid, message: subjectOf(unlogged) }] : entries;
}

/** Adds an entry to the stash, on top. */
export async function pushStash(repo: Repository, commit: string, message: string): Promise<void> {
  await repo.git.run(['update-ref', '--create-reflog', '-m', message || 'stash', STASH_REF, commit]);
}

/**
 * Changes the stash from one list to the other. git adds entries only on top. All new entries are added before any is
 * dropped, so a kill leaves at worst an entry twice.
 */
export async function changeStash(
  repo: Repository,
  from: readonly StashEntry[],
  to: readonly StashEntry[],
): Promise<void> {
  const [top] = from;
  if (top && (await readStash(repo)).length === 0) {
    // The top entry has no reflog, so a new entry would replace it. git logs only a change of the ref, so delete the
    // ref and add the entry again.
    await updateRefs(repo, 'gitbak: undo', [{ ref: STASH_REF, from: top.commit, to: null }]);
    await pushStash(repo, top.commit, top.message);
  }
  const missing = to.toReversed();
  const surplus: { commit: string; below: number }[] = [];
  for (const [below, { commit }] of from.toReversed().entries()) {
    if (commit === missing[0]?.commit) missing.shift();
    else surplus.unshift({ commit, below });
  }
  for (const { commit, message } of missing) await pushStash(repo, commit, message);
  for (const { commit, below } of surplus) {
    const entries = await readStash(repo);
    const place = entries.length - 1 - below;
    if (entries[place]?.commit === commit) await repo.git.run(['stash', 'drop', '--quiet', `stash@{${place}}`]);
  }
}

/** The commits that hold an entry's files, its staged versions and its untracked files, each with what it was made on. */
export async function partsOfStash(store: ObjectStore, entry: StashEntry): Promise<CommitPair[]> {
  const [before, staged, untracked] = (await readCommit(store, entry.commit))?.parents ?? [];
  if (!before || !staged) return [];
  return [{ commit: entry.commit, before }, { commit: staged, before }, ...(untracked ? [{ commit: untracked }] : [])];
}

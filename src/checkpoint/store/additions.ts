// Which objects a checkpoint adds to its parent. git's own way to tell reads every folder of the parent, which takes
// seconds in a large repository.

import { withoutVault } from '../../git/bare.js';
import { diffCommits, type TreeChange, WITH_FOLDERS } from '../../git/diff.js';
import { findCommits } from '../../git/history.js';
import { SUBMODULE } from '../../git/objects/entry.js';
import { writeObjects } from '../../git/objects/loose.js';
import { findSound, type GitObject } from '../../git/objects/objects.js';
import type { Head } from '../../git/refs/head.js';
import type { Clone } from '../../git/stores.js';
import { pluck } from '../../support/lists.js';
import type { Snapshot } from '../scan/snapshot.js';
import { type Checkpoint, recognize, STAGED_MESSAGE } from './format.js';

interface Additions {
  parent: string;
  oids: string[];
}

const MOST_COMMITS = 20;
// Past this, listing the store's folders is quicker than looking for each object.
const MOST_CHANGES = 2000;
const BYTES_A_CHANGE = 128;

// By commit. An id stands for its content, so an entry is never out of date, in any repository.
const written = new Map<string, Additions>();

/** Remembers the commit of a snapshot's tree, so that git need not be asked about it. */
export function noteAdditions(commit: string, { head, tree, sinceHead }: Snapshot): void {
  if (!head.commit || sinceHead.length > MOST_CHANGES) return;
  const oids = [commit, tree.oid, ...pluck(tree.objects, 'oid'), ...newObjectsIn(sinceHead)];
  written.set(commit, { parent: head.commit, oids });
  for (const old of [...written.keys()].slice(0, -MOST_COMMITS)) written.delete(old);
}

/** The objects that a few checkpoints add to `complete` commits. Undefined for anything else. */
export async function findAdded(
  repo: Clone,
  commits: readonly string[],
  complete: ReadonlySet<string>,
): Promise<string[] | undefined> {
  if (commits.length === 0 || commits.length > MOST_COMMITS) return undefined;
  const isKnownParent = (parent: string): boolean => complete.has(parent) || commits.includes(parent);
  const noted = commits.flatMap((commit) => written.get(commit) ?? []);
  const others = commits.filter((commit) => !written.has(commit));
  if (!pluck(noted, 'parent').every(isKnownParent)) return undefined;
  const asked = await askGit(repo, others, isKnownParent);
  return asked && [...new Set([...pluck(noted, 'oids').flat(), ...asked])];
}

/**
 * `writeObjects`, less what the `last` checkpoint adds to this same HEAD: work that stays uncommitted need not be packed
 * for each checkpoint. Any other object that git has may be about to be collected, so it does not count.
 */
export function writeNewObjects(
  store: Clone,
  objects: readonly GitObject[],
  { head, last }: { head: Head; last: Checkpoint | undefined },
): Promise<void> {
  return writeObjects(store, objects, async (many) => {
    if (!last || last.parent !== head.commit) return [];
    const own = withoutVault(store);
    const changes = await diffCommits(own, [{ commit: last.commit }], [WITH_FOLDERS]).catch(() => []);
    const kept = new Set(newObjectsIn(changes.flat()));
    return findSound(
      own,
      many.filter(({ oid }) => kept.has(oid)),
    );
  });
}

async function askGit(
  repo: Clone,
  oids: readonly string[],
  isKnownParent: (parent: string) => boolean,
): Promise<string[] | undefined> {
  const commits = (await findCommits(repo, oids)).filter(
    (commit) => (recognize(commit) || commit.message === STAGED_MESSAGE) && isKnownParent(commit.parents[0] ?? ''),
  );
  if (commits.length < oids.length) return undefined;
  const pairs = commits.map(({ oid, parents }) => ({ commit: oid, before: parents[0] }));
  const changes = await diffCommits(repo, pairs, [WITH_FOLDERS], { maxOutputBytes: MOST_CHANGES * BYTES_A_CHANGE });
  return [...oids, ...pluck(commits, 'tree'), ...newObjectsIn(changes.flat())];
}

function newObjectsIn(changes: readonly TreeChange[]): string[] {
  return changes.flatMap(({ to }) => (to && to.mode !== SUBMODULE ? to.oid : []));
}

// On a branch, HEAD holds the checkpoints too. The guards must tell what the user has committed from what checkpoints
// have added.

import { type CommitPair, eachDiffOfCommits, type TreeChange } from '../../git/diff.js';
import { walkHistory } from '../../git/history.js';
import type { Commit } from '../../git/objects/commit.js';
import { compactCopy, type Entry, isSameEntry } from '../../git/objects/entry.js';
import { type RawPath, toRawPath } from '../../git/paths.js';
import type { Clone } from '../../git/stores.js';
import { HISTORY_SEARCHED } from '../store/catalog.js';
import { type Contents, contentsOf, recognize, SUBJECT_FILTER } from '../store/format.js';

/**
 * For each path that checkpoints have changed since the user did: the user's version, or null if a checkpoint added the
 * path.
 */
export type AutomaticChanges = Map<RawPath, Entry | null>;

// The search for checkpoints ends after this many of the user's commits in a row.
const LONGEST_GAP = 200;

/**
 * Checkpoints that the user has pushed count as the user's commits. `known` is an earlier result, whose commits are not
 * read again.
 */
export async function readAutomaticChanges(
  repo: Clone,
  head: string | null,
  known: { head: string | null; changes: AutomaticChanges } | undefined,
): Promise<AutomaticChanges> {
  if (known?.head === head) return known.changes;
  if ((await walkHistory(repo, head, { depth: LONGEST_GAP, matching: SUBJECT_FILTER }).next()).done) return new Map();
  const commits: Commit[] = [];
  let gap = 0;
  for await (const commit of walkHistory(repo, head, { not: ['--remotes'], depth: HISTORY_SEARCHED })) {
    if (commit.oid === known?.head) return applyCommits(repo, commits.reverse(), new Map(known.changes));
    gap = recognize(commit) ? 0 : gap + 1;
    commits.push(commit);
    if (gap === LONGEST_GAP) break;
  }
  return applyCommits(repo, commits.slice(0, commits.length - gap).reverse());
}

/** `commits` is an unbroken chain of first parents, oldest first. */
export async function applyCommits(
  repo: Clone,
  commits: readonly Commit[],
  changes: AutomaticChanges = new Map(),
): Promise<AutomaticChanges> {
  // Consecutive checkpoints in which the user added no file need only one diff, from the first's parent to the last.
  const steps: (CommitPair & { isPlain: boolean; addedByUser: Contents['addedByUser'] | undefined })[] = [];
  for (const commit of commits) {
    const addedByUser = recognize(commit) && contentsOf(commit).addedByUser;
    const isPlain = addedByUser?.length === 0 && commit.parents.length > 0;
    const last = steps.at(-1);
    if (isPlain && last?.isPlain) last.commit = commit.oid;
    else steps.push({ commit: commit.oid, before: commit.parents[0], isPlain, addedByUser });
  }
  for (const diff of await eachDiffOfCommits(repo, steps)) {
    const addedByUser = steps.shift()?.addedByUser;
    if (!addedByUser) for (const { path } of diff) changes.delete(path);
    else if (addedByUser !== 'all') applyCheckpoint(changes, diff, addedByUser.map(toRawPath));
    else
      applyCheckpoint(
        changes,
        diff,
        diff.flatMap(({ path, from }) => (from ? [] : path)),
      );
  }
  return changes;
}

export function applyCheckpoint(
  changes: AutomaticChanges,
  diff: readonly TreeChange[],
  addedByUser: readonly RawPath[],
): void {
  for (const { path, from, to } of diff) {
    if (!changes.has(path)) changes.set(path, from && compactCopy(from));
    if (isSameEntry(changes.get(path), to)) changes.delete(path);
  }
  for (const path of addedByUser) changes.delete(path);
}

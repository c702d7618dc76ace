// What a checkpoint changed. `log`, `show` and `revert` all take it from here.

import type { Catalog, TimelineEntry } from '../../checkpoint/store/catalog.js';
import type { Checkpoint } from '../../checkpoint/store/format.js';
import { toCheckpoint } from '../../checkpoint/store/format.js';
import type { CommitPair, PairChanges, TreeChange } from '../../git/diff.js';
import { despiteDamage, diffCommits, readPatchOf } from '../../git/diff.js';
import { readCommits } from '../../git/history.js';
import type { FileChange } from '../../git/line-counts.js';
import { countLinesOfPairs } from '../../git/line-counts.js';
import type { RawPath } from '../../git/paths.js';
import type { Repository } from '../../git/repository.js';
import { standIn } from '../../timeline/clean-states.js';

export interface Change {
  checkpoint: Checkpoint;
  /** The one before it in its session. Without one, it is compared with its parent. */
  previous: Checkpoint | undefined;
  /** All that differs between the two. */
  difference: PairChanges;
  /** The same for its private files. */
  privately: PairChanges | undefined;
  /** What of both was edited, and not brought by a move of HEAD. A file that HEAD brought is compared with HEAD's. */
  edits: PairChanges[];
}

export async function readChanges(
  repo: Repository,
  { privates }: Catalog,
  entries: readonly TimelineEntry[],
): Promise<Change[]> {
  const earlier = await readEarlier(repo, entries);
  const rows = entries.map(({ checkpoint }, index) => {
    const previous = earlier[index];
    const { id, commit, parent, session } = checkpoint;
    const pair = (of: string | undefined, before?: string): PairChanges | undefined =>
      of ? { commit: of, before, changes: [] } : undefined;
    const hasHeadMoved = session && previous && parent !== previous.parent && parent !== previous.commit;
    return {
      checkpoint,
      previous,
      difference: { commit, before: previous?.commit, changes: [] as TreeChange[] },
      privately: pair(privates.get(id), privates.get(previous?.id ?? '')),
      uncommitted: hasHeadMoved ? pair(commit, parent ?? undefined) : undefined,
      uncommittedBefore: hasHeadMoved ? pair(previous.commit, previous.parent ?? undefined) : undefined,
    };
  });
  const pairs = rows
    .flatMap((row) => [row.difference, row.privately, row.uncommitted, row.uncommittedBefore])
    .filter((pair): pair is PairChanges => !!pair?.commit)
    // Once git is told what to compare a commit with, it takes that for its parent.
    .sort((one, other) => Number(!!one.before) - Number(!!other.before));
  const lists = await despiteDamage<CommitPair, TreeChange>(pairs, (some) => diffCommits(repo, some));
  for (const [index, pair] of pairs.entries()) pair.changes = lists[index] ?? [];

  return rows.map(({ uncommitted, uncommittedBefore, ...change }) => {
    const { checkpoint, previous, difference, privately } = change;
    const differing = new Set(difference.changes.map(({ path }) => path));
    // Work that was uncommitted before a switch has been committed, stashed or carried along: none of that is an edit.
    const isSwitch = checkpoint.branch !== previous?.branch;
    const inProgress = new Set(isSwitch ? [] : uncommittedBefore?.changes.map(({ path }) => path));
    const edits = uncommitted
      ? [
          partOf(difference, (path) => inProgress.has(path)),
          partOf(uncommitted, (path) => differing.has(path) && !inProgress.has(path)),
        ]
      : [difference];
    return { ...change, edits: [...edits, privately ?? []].flat().filter(({ changes }) => changes.length > 0) };
  });
}

/** The change of one checkpoint, and the state that it began from. A commit that stands in for one has its own. */
export async function readChange(
  repo: Repository,
  catalog: Catalog,
  checkpoint: Checkpoint,
): Promise<Change & { earlier: Checkpoint }> {
  const [own] = checkpoint.session ? [] : await readCommits(repo, [checkpoint.commit]);
  const parent = checkpoint.session ? checkpoint.parent : (own?.parents[0] ?? null);
  const entry =
    own && parent ? { checkpoint, before: { commit: parent, number: 0 } } : await catalog.entryOf(checkpoint);
  const [change] = (await readChanges(repo, catalog, [entry])) as [Change];
  const previous = checkpoint.session ? change.previous : undefined;
  return { ...change, earlier: previous ?? (await standIn(repo, { commit: parent, branch: null })) };
}

function partOf(pair: PairChanges, isChosen: (path: RawPath) => boolean): PairChanges {
  const changes = pair.changes.filter(({ path }) => isChosen(path));
  return changes.length === pair.changes.length ? pair : { ...pair, changes, isPart: true };
}

export function partsOf(pairs: readonly PairChanges[], isChosen: (path: RawPath) => boolean): PairChanges[] {
  return pairs.map((pair) => partOf(pair, isChosen)).filter(({ changes }) => changes.length > 0);
}

/** Whether a file may have been moved, which only git's comparison of the contents can tell. */
export function mayHoldMove({ changes }: PairChanges): boolean {
  return changes.some(({ from }) => !from) && changes.some(({ to }) => !to);
}

/** Without the files that only changed their place. */
export function withoutMoves(changes: readonly TreeChange[]): TreeChange[] {
  const gone = new Set(changes.flatMap(({ from, to }) => (to ? [] : from?.oid)));
  const come = new Set(changes.flatMap(({ from, to }) => (from ? [] : to?.oid)));
  return changes.filter(({ from, to }) => (from || !gone.has(to?.oid)) && (to || !come.has(from?.oid)));
}

/** One list of files for each change. */
export async function countEdits(repo: Repository, changes: readonly Change[]): Promise<FileChange[][]> {
  const counts = await countLinesOfPairs(
    repo,
    changes.flatMap(({ edits }) => edits),
  );
  return changes.map(({ edits }) => counts.splice(0, edits.length).flat());
}

export async function patchOf(repo: Repository, { edits }: Change): Promise<string> {
  let patch = '';
  for (const pair of edits) patch += await readPatchOf(repo, pair);
  return patch;
}

/** Undefined where there is none, or its commit is missing. */
async function readEarlier(repo: Repository, entries: readonly TimelineEntry[]): Promise<(Checkpoint | undefined)[]> {
  const known = new Map(entries.map(({ checkpoint }) => [checkpoint.commit, checkpoint]));
  const unknown = entries.flatMap(({ before }) => (before && !known.has(before.commit) ? before.commit : []));
  const commits = new Map((await readCommits(repo, unknown)).map((commit) => [commit?.oid, commit]));
  return entries.map(({ checkpoint, before }) => {
    const commit = commits.get(before?.commit ?? '');
    return before && (commit ? toCheckpoint(checkpoint.session, before.number, commit) : known.get(before.commit));
  });
}

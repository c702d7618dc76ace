// Goes back through a work tree's moments, one change at a time.

import type { TimelineEntry } from '../checkpoint/store/catalog.js';
import { commitId, toCheckpoint } from '../checkpoint/store/format.js';
import { rowsOf } from '../checkpoint/store/history.js';
import { readCommit, readCommits } from '../git/history.js';
import { type RawPath, toRawPath } from '../git/paths.js';
import { pathsInside } from '../project/nested.js';
import { inPages } from '../support/async.js';
import { inBatches } from '../support/lists.js';
import { type Change, compare, compareAll, type Difference, type Ends } from './change.js';
import { type Gap, MovesLeft, type Passage, splitAtMoves, splitInside, takeMovesAfter } from './passages.js';
import { asCheckpoint, type Moment, type Timeline } from './timeline.js';

export interface WalkOptions {
  /** Also the checkpoints of other work trees, and fetched ones. */
  all?: boolean;
  /** The first millisecond to cover. */
  since?: number;
  /** Tell each commit, reset and switch between two checkpoints apart, so that no version is passed over. */
  throughMoves?: boolean;
  /** Only what differs at these paths. A moved file cannot be recognized then. */
  paths?: readonly RawPath[];
  /** How many changes the caller is likely to want. It sizes the first page. */
  expected?: number;
  /** Begin with the change from the newest checkpoint to this moment. */
  present?: Moment;
}

const FIRST_PAGE = 50;
const LARGEST_PAGE = 200;

/** Newest first. It reads only as far as it is asked, so the first page costs the same however many follow. */
export async function* walkChanges(timeline: Timeline, options: WalkOptions): AsyncGenerator<Passage[]> {
  const { all, since = Number.NEGATIVE_INFINITY, throughMoves, paths } = options;
  const { catalog, repo } = timeline;
  const left = throughMoves && !all ? new MovesLeft() : undefined;
  const moves = (await left?.of(timeline)) ?? [];
  const last = left || options.present ? await catalog.newest() : undefined;
  // The moves of a repository inside are found between two moments, so those since the last checkpoint need the present.
  const hasMovedInside = last && (await left?.haveAnyInsideAfter(timeline, Date.parse(last.time)));
  const present = options.present ?? (hasMovedInside ? await timeline.present().catch(() => undefined) : undefined);
  const split = async (gaps: readonly Gap[]): Promise<Passage[]> => {
    const own = await splitAtMoves(timeline, gaps, paths);
    const passages = left ? await splitInside(own, left, paths) : own;
    return passages.filter(({ after }) => options.present || after !== present);
  };
  const newest = present && (await timeline.momentOf(last ?? present.git));
  let across = newest && (await compare(newest, present, paths));
  for await (const page of inPages(
    catalog.timeline(all),
    Math.min(options.expected ?? FIRST_PAGE, FIRST_PAGE),
    LARGEST_PAGE,
  )) {
    const entries = page.filter(({ checkpoint }) => Date.parse(checkpoint.time) >= since);
    if (entries.length === 0) break;
    const gaps: Gap[] = [];
    for (const change of await changesOf(timeline, entries, paths)) {
      gaps.push({ earlier: change.after, moves: takeMovesAfter(moves, asCheckpoint(change.after)), across });
      across = change;
    }
    // Without moves, the last change need not wait for the page that follows.
    if (moves.length === 0) gaps.push({ moves, across });
    if (moves.length === 0) across = undefined;
    yield split(gaps);
  }
  // gitbak may have watched a clean work tree before its first checkpoint, so cover HEAD's moves from that time too.
  const [first] = rowsOf(repo, 'seen');
  const start = first && {
    time: new Date(Math.max(since, first.time)).toISOString(),
    commit: '',
    parent: first.commit,
    branch: first.branch,
  };
  const earliest = start ? takeMovesAfter(moves, start) : [];
  const { from } = earliest.at(-1) ?? {};
  const [earlier] =
    start && from ? await timeline.momentsOf([{ commit: from, branch: null, time: Date.parse(start.time) }]) : [];
  if (across || start) yield split([{ earlier, moves: earliest, across }]);
}

/** All that differs, unless a switch brought it: those files are on the other branch still. */
export function apartFromSwitches({ move, before, after, all, edits }: Passage): Difference[] {
  if (move) return move.kind === 'switch' ? [] : all;
  const [from, to] = [before.git.branch, after.git.branch];
  return from && to && from !== to ? edits : all;
}

/** What each checkpoint changed since the previous checkpoint of its session. The first is compared with its parent. */
async function changesOf(
  timeline: Timeline,
  entries: readonly TimelineEntry[],
  paths?: readonly RawPath[],
): Promise<Change[]> {
  const known = new Map(entries.map(({ checkpoint }) => [checkpoint.commit, checkpoint]));
  const unknown = entries.flatMap(({ before }) => (before && !known.has(before.commit) ? before.commit : []));
  const commits = new Map((await readCommits(timeline.repo, unknown)).map((commit) => [commit?.oid, commit]));
  const moments = await timeline.momentsOf(
    entries.flatMap(({ checkpoint, before }) => {
      const commit = commits.get(before?.commit ?? '');
      const previous =
        before && (commit ? toCheckpoint(checkpoint.session, before.number, commit) : known.get(before.commit));
      const { parent, branch = null, time } = checkpoint;
      return [previous ?? { commit: parent, branch, until: Date.parse(time) }, checkpoint];
    }),
  );
  // A first checkpoint whose parent is missing has nothing to be compared with.
  return compareAll(
    [...inBatches(moments as Moment[], 2)].map(([before, after]) => [before ?? after, after] as Ends),
    paths,
  );
}

/** The change that led to one moment. For a clean work tree, the change that its commit made. */
export async function changeOf(moment: Moment, paths?: readonly RawPath[]): Promise<Change> {
  const { timeline, checkpoint, git, inside, nested: [state] = [] } = moment;
  if (inside && state)
    return changeOf(await timeline.momentInside(state), pathsInside(toRawPath(state.path), paths ?? []));
  if (checkpoint) return (await changesOf(timeline, [await timeline.catalog.entryOf(checkpoint)], paths))[0] as Change;
  const commit = await readCommit(timeline.repo, git.commit);
  const parent = await timeline.momentOf({ commit: commit?.parents[0] ?? null, branch: null });
  const change = await compare(
    parent,
    { ...moment, trees: { files: moment.trees.files, private: parent.trees.private } },
    paths,
  );
  return { ...change, edits: change.all };
}

/** The moment of the whole project that holds one side of a difference. */
export function holderOf(
  { before, after }: Change,
  { prefix, ends, kind, from, holder }: Difference,
  side: 'from' | 'to',
): Moment {
  if (side === 'to') return after;
  if (prefix !== before.timeline.project.prefix) return holder ?? before;
  if (kind === 'private' || from === ends[0].trees.files) return ends[0];
  // An edit to a file that HEAD had just brought.
  return { ...after, when: commitId(after.git.commit), checkpoint: undefined, trees: { files: from } };
}

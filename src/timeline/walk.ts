// Goes back through a work tree's moments, one change at a time.

import type { TimelineEntry } from '../checkpoint/store/catalog.js';
import { type Checkpoint, commitId, isAutomaticSubject, toCheckpoint } from '../checkpoint/store/format.js';
import { rowsOf } from '../checkpoint/store/history.js';
import { readCommit, readCommits } from '../git/history.js';
import type { RawPath } from '../git/paths.js';
import { type HeadMove, type HeadStep, readHeadMoves } from '../git/refs/reflog.js';
import { inPages } from '../support/async.js';
import { inBatches } from '../support/lists.js';
import { SECOND } from '../support/units.js';
import { type Change, compare, compareAll, type Difference, type Ends, only, pathsOf } from './change.js';
import { asCheckpoint, type Moment, type Timeline } from './timeline.js';

/** A change that led to a checkpoint or to the present, or else one that a move of HEAD made between two of those. */
export interface Passage extends Change {
  move?: HeadMove;
}

export interface WalkOptions {
  /** Also the checkpoints of other work trees, and fetched ones. */
  all?: boolean;
  /** The first millisecond to cover. */
  since?: number;
  /** Tell each commit, reset and switch between two checkpoints apart, so that no version is passed over. */
  throughMoves?: boolean;
  /** Only what differs at these. Moves of files cannot be told then. */
  paths?: readonly RawPath[];
  /** How many are likely to be wanted. */
  expected?: number;
  /** Begin with the change that led to this. */
  present?: Moment;
}

/** HEAD's moves after `earlier`, newest first, and the change that covers that whole time, if there is a later end. */
interface Gap {
  earlier?: Moment;
  moves: HeadStep[];
  across: Change | undefined;
}

const FIRST_PAGE = 50;
const LARGEST_PAGE = 200;

/** Newest first. It reads only as far as it is asked, so the first page costs the same however many follow. */
export async function* walkChanges(timeline: Timeline, options: WalkOptions): AsyncGenerator<Passage[]> {
  const { all, since = Number.NEGATIVE_INFINITY, throughMoves, present, paths } = options;
  const { catalog, repo } = timeline;
  const moves = throughMoves && !all ? await readHeadMoves(repo) : [];
  const newest = present && (await timeline.momentOf((await catalog.newest()) ?? present.git));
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
    yield splitAtMoves(timeline, gaps, paths);
  }
  // gitbak may have been there before its first checkpoint, while the work tree was clean.
  const [first] = rowsOf(repo, 'seen');
  const start = first && {
    time: new Date(Math.max(since, first.time)).toISOString(),
    commit: '',
    parent: first.commit,
    branch: first.branch,
  };
  if (across || start)
    yield splitAtMoves(timeline, [{ moves: start ? takeMovesAfter(moves, start) : [], across }], paths);
}

/** All that differs, unless a switch brought it: those files are on the other branch still. */
export function apartFromSwitches({ move, before, after, all, edits }: Passage): Difference[] {
  if (move) return move.kind === 'switch' ? [] : all;
  const [from, to] = [before.git.branch, after.git.branch];
  return from && to && from !== to ? edits : all;
}

/** What each checkpoint changed since the one before it in its session; the first, since its parent. */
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
      return [previous ?? { commit: checkpoint.parent, branch: checkpoint.branch ?? null }, checkpoint];
    }),
  );
  // A first checkpoint whose parent is missing has nothing to be compared with.
  return compareAll(
    [...inBatches(moments as Moment[], 2)].map(([before, after]) => [before ?? after, after] as Ends),
    paths,
  );
}

/** The change that led to one moment. For a clean work tree, that of its commit. */
export async function changeOf(moment: Moment, paths?: readonly RawPath[]): Promise<Change> {
  const { timeline, checkpoint, git } = moment;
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

/** Takes from `moves` those of the user's that came after the checkpoint. Both go newest first. */
export function takeMovesAfter(
  moves: HeadStep[],
  { time, commit, parent, branch }: Pick<Checkpoint, 'time' | 'commit' | 'parent' | 'branch'>,
): HeadStep[] {
  const second = Math.floor(Date.parse(time) / SECOND) * SECOND;
  // The reflog has whole seconds. Within one, the move that left HEAD where the checkpoint found it came before.
  const isBefore = (move: HeadStep): boolean => {
    if (Date.parse(move.time) !== second) return Date.parse(move.time) < second;
    if (move.earliest > Date.parse(time) && move.commit !== commit) return false;
    return (
      move.commit === commit ||
      (move.commit === parent && (move.kind !== 'switch' || !branch || move.detail === branch))
    );
  };
  const count = moves.findIndex(isBefore);
  return moves
    .splice(0, count === -1 ? moves.length : count)
    .filter(({ kind, detail }) =>
      kind === 'commit' ? !isAutomaticSubject(detail) : detail !== 'gitbak' || kind === 'switch',
    );
}

/** A commit tells only of the paths that it changed: the others may have had uncommitted work that nobody saw. */
async function splitAtMoves(timeline: Timeline, gaps: readonly Gap[], limits?: readonly RawPath[]): Promise<Passage[]> {
  const steps = gaps.flatMap(({ moves }) => moves.filter(({ from, commit }) => from !== commit));
  const commits = await timeline.momentsOf(
    steps.flatMap(({ from, commit, time }) =>
      [from, commit].map((each) => ({ commit: each, branch: null, time: Date.parse(time) })),
    ),
  );
  const bare = (moment: Moment): Moment => ({ ...moment, trees: { files: moment.trees.files }, nested: [] });
  const endsOf = new Map(
    steps.map((step, index) => [
      step,
      commits.slice(2 * index, 2 * index + 2).flatMap((each) => (each ? bare(each) : [])),
    ]),
  );
  const plans = gaps.map(({ earlier, moves, across }) => {
    const known = moves.toReversed().flatMap((move) => {
      const [from, to] = endsOf.get(move) ?? [];
      return from && to ? { move, from, to } : [];
    });
    const [start, end] = [earlier ?? known[0]?.from, known.at(-1)?.to];
    if (!start || !end) return { known, across, pairs: [] };
    const pairs = known.flatMap(({ from, to }): Ends[] => [
      [from, to],
      [bare(start), to],
    ]);
    if (across) pairs.push([start, across.after], [end, bare(across.after)]);
    return { known, across, pairs };
  });
  const compared = await compareAll(
    plans.flatMap(({ pairs }) => pairs),
    limits,
  );
  return plans.flatMap(({ known, across, pairs }) => {
    const changes = compared.splice(0, pairs.length);
    const [passages, touched]: [Passage[], Set<RawPath>] = [[], new Set()];
    // A path that an earlier move has changed is compared with that move's commit, and any other with the start.
    const join = (fromStart: Change, fromCommit: Change, isChosen: (path: RawPath) => boolean): Difference[] => [
      ...only(fromStart.all, (path) => isChosen(path) && !touched.has(path)),
      ...only(fromCommit.all, (path) => touched.has(path)),
    ];
    for (const { move } of known) {
      const [own, fromStart] = changes.splice(0, 2) as [Change, Change];
      const paths = new Set(pathsOf(own.all));
      const all = join(fromStart, own, (path) => paths.has(path));
      passages.unshift({ ...fromStart, all, edits: [], move });
      for (const path of paths) touched.add(path);
    }
    const [fromStart, fromCommit] = changes;
    if (!across || !fromStart || !fromCommit) return [...(across ? [across] : []), ...passages];
    const all = join(fromStart, fromCommit, () => true);
    const edited = new Set(pathsOf(across.edits));
    return [{ ...fromStart, all, edits: only(all, (path) => edited.has(path) || touched.has(path)) }, ...passages];
  });
}

/** The moment of the whole project that holds one side of a difference. */
export function holderOf(
  { before, after }: Change,
  { prefix, ends, kind, from }: Difference,
  side: 'from' | 'to',
): Moment {
  if (side === 'to') return after;
  if (prefix !== after.timeline.project.prefix) return before;
  if (kind === 'private' || from === ends[0].trees.files) return ends[0];
  // An edit to a file that HEAD had just brought.
  return { ...after, when: commitId(after.git.commit), checkpoint: undefined, trees: { files: from } };
}

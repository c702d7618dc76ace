// Tells apart the commits, resets and switches between two checkpoints, so that no version is passed over.

import { type Checkpoint, isAutomaticSubject } from '../checkpoint/store/format.js';
import { type RawPath, toRawPath, toText } from '../git/paths.js';
import { type HeadMove, type HeadStep, readHeadMoves } from '../git/refs/reflog.js';
import { pathsInside } from '../project/nested.js';
import type { NestedState } from '../state/records.js';
import { SECOND } from '../support/units.js';
import { type Change, compare, compareAll, type Difference, type Ends, only, pathsOf } from './change.js';
import { asCheckpoint, type Moment, namedFromOutside, type Timeline, withFilesOnly } from './timeline.js';

/**
 * A change that led to a checkpoint or to the present, or a change that a move of HEAD made between two checkpoints.
 */
export interface Passage extends Change {
  move?: HeadMove;
  /** Present if the passage shows what an event took, and is no step of the timeline. */
  event?: EventLine;
}

export interface EventLine {
  id: string;
  time: string;
  summary: string;
  isUndone: boolean;
}

/** HEAD's moves after `earlier`, newest first, and the change that covers that whole time, if there is a later end. */
export interface Gap {
  earlier?: Moment;
  moves: HeadStep[];
  across: Change | undefined;
}

/** The moves of HEAD that a walk has not passed yet, in the work tree and in each repository inside. */
export class MovesLeft {
  readonly #moves = new Map<Timeline, HeadStep[]>();
  readonly #inner = new Map<Timeline, Timeline[]>();

  /** Newest first. The walk takes them out of this very list. */
  async of(timeline: Timeline): Promise<HeadStep[]> {
    const moves = this.#moves.get(timeline) ?? (await readHeadMoves(timeline.repo));
    this.#moves.set(timeline, moves);
    return moves;
  }

  /** Whether HEAD moved after that time, in this repository or in a repository inside it. */
  async haveAnyAfter(timeline: Timeline, time: number): Promise<boolean> {
    const [latest] = await this.of(timeline);
    return Date.parse(latest?.time ?? '') > time - SECOND || this.haveAnyInsideAfter(timeline, time);
  }

  async haveAnyInsideAfter(timeline: Timeline, time: number): Promise<boolean> {
    const { project, catalog } = timeline;
    if (!this.#inner.has(timeline)) {
      const folders = (await project.nested.list([await catalog.newestWithRef()])).map(({ prefix }) =>
        prefix.slice(project.prefix.length, -1),
      );
      this.#inner.set(timeline, await Promise.all(folders.map((folder) => timeline.inner(toText(folder)))));
    }
    for (const inner of this.#inner.get(timeline) ?? []) if (await this.haveAnyAfter(inner, time)) return true;
    return false;
  }
}

/** Removes from `moves` all that came after the checkpoint, and returns the user's own. Both lists go newest first. */
export function takeMovesAfter(
  moves: HeadStep[],
  { time, commit, parent, branch }: Pick<Checkpoint, 'time' | 'commit' | 'parent' | 'branch'>,
): HeadStep[] {
  const second = Math.floor(Date.parse(time) / SECOND) * SECOND;
  // The reflog has whole seconds. Within the checkpoint's second, a move came before it if it left HEAD where the
  // checkpoint found it.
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

/** `takeMovesAfter` for a moment that was seen at `time`, which may be later than the moment's own time. */
export function takeMovesAfterMoment(moves: HeadStep[], moment: Moment, time: number): HeadStep[] {
  return takeMovesAfter(moves, {
    ...asCheckpoint(moment),
    commit: moment.checkpoint?.commit ?? '',
    time: new Date(time).toISOString(),
  });
}

/**
 * Splits each gap into a passage for each move. A move's passage has only the paths that it changed, since other paths
 * may have had uncommitted work that nobody saw.
 */
export async function splitAtMoves(
  timeline: Timeline,
  gaps: readonly Gap[],
  limits?: readonly RawPath[],
): Promise<Passage[]> {
  const steps = gaps.flatMap(({ moves }) => moves.filter(({ from, commit }) => from !== commit));
  const commits = await timeline.momentsOf(
    steps.flatMap(({ from, commit, time }) =>
      [from, commit].map((each) => ({ commit: each, branch: null, time: Date.parse(time) })),
    ),
  );
  const endsOf = new Map(
    steps.map((step, index) => [
      step,
      commits.slice(2 * index, 2 * index + 2).flatMap((each) => (each ? withFilesOnly(each) : [])),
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
      [withFilesOnly(start), to],
    ]);
    if (across) pairs.push([start, across.after], [end, withFilesOnly(across.after)]);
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

/** `splitAtMoves` for the repositories inside. The passages go in and come out newest first. */
export async function splitInside(
  passages: readonly Passage[],
  left: MovesLeft,
  limits: readonly RawPath[] = [],
): Promise<Passage[]> {
  const found: Passage[] = [];
  for (const passage of passages) {
    const { before, after, move } = passage;
    const [rest, earlier]: [Passage, Passage[]] = [{ ...passage }, []];
    for (const state of move ? [] : await before.timeline.nestedAt(before)) {
      // A repository that cannot be read is already reported in `uncompared`.
      const [last, ...moves] = await passagesInside(before, after, state, left, limits).catch(() => []);
      if (!last) continue;
      const folder = last.after.timeline.project.prefix;
      for (const key of ['all', 'edits'] as const)
        rest[key] = [...rest[key].filter(({ prefix }) => !prefix.startsWith(folder)), ...last[key]];
      earlier.push(...moves.map((each) => ({ ...each, before })));
    }
    found.push(rest, ...earlier);
  }
  return found;
}

/** Empty if the change in this repository needs no splitting. */
async function passagesInside(
  outerBefore: Moment,
  outerAfter: Moment,
  state: NestedState,
  left: MovesLeft,
  limits: readonly RawPath[],
): Promise<Passage[]> {
  const { timeline, time } = outerBefore;
  const paths = pathsInside(toRawPath(state.path), limits);
  const later = (await timeline.nestedAt(outerAfter)).find(({ path }) => path === state.path);
  if (!paths || !later) return [];
  const inner = await timeline.inner(state.path);
  const mayHaveMoved = await left.haveAnyAfter(inner, time);
  const [before, after] = mayHaveMoved ? await timeline.momentsInside(state.path, [state, later]) : [];
  if (!before || !after) return [];
  const moves = takeMovesAfterMoment(await left.of(inner), before, time);
  const own = await splitAtMoves(
    inner,
    [{ earlier: before, moves, across: await compare(before, after, paths) }],
    paths,
  );
  for (const passage of own) {
    if (passage.move) passage.after = namedFromOutside(passage.after);
    for (const each of [...passage.all, ...passage.edits])
      if (each.prefix === inner.project.prefix && each.ends[0].when !== before.when)
        each.holder = namedFromOutside(each.ends[0]);
  }
  const passages = await splitInside(own, left, paths);
  return passages.length > 1 ? passages : [];
}

// What a turn changed in the files: the differences across its spans that it owns, and that did not come from git.

import { diffTrees } from '../../git/diff.js';
import type { RawPath } from '../../git/paths.js';
import { toText } from '../../git/paths.js';
import type { HeadMove, HeadStep } from '../../git/refs/reflog.js';
import type { Change, Difference, Ends } from '../change.js';
import { compare, compareAll, hasHeadMoved, only, pathsOf } from '../change.js';
import type { Passage } from '../passages.js';
import { MovesLeft, splitAtMoves, takeMovesAfterMoment } from '../passages.js';
import { PRESENT, type Timeline } from '../timeline.js';
import type { Point, ToolSpan } from './spans.js';
import { isChanging, owns } from './spans.js';
import type { Turn } from './turns.js';

/** `all` has what the turn caused. `edits` leaves out what a pull, merge, rebase or switch brought. */
export interface TurnStep extends Change {
  from: Point;
  to: Point;
  /** The files that had uncommitted work when git brought another version, so that an edit there cannot be told. */
  mixed: RawPath[];
}

/** For each turn, oldest first. Undefined for a turn of which a checkpoint is gone. */
export async function readSteps(
  timeline: Timeline,
  turns: readonly Turn[],
  paths: readonly RawPath[] = [],
): Promise<(TurnStep[] | undefined)[]> {
  const spans = turns.flatMap((turn) => turn.spans.filter(isChanging));
  const points = [...new Set(spans.flatMap(({ from, to }) => [from, to]))];
  const saved = points.filter(({ state }) => state !== PRESENT);
  const loaded = await timeline.withIds(saved.map(({ state, time }) => ({ id: state, time })));
  const moments = new Map(saved.map((point, index) => [point, loaded[index]]));
  for (const point of points) if (point.state === PRESENT) moments.set(point, await timeline.present());
  const compareEach = async <Each extends Pick<ToolSpan, 'from' | 'to'>>(some: Each[]): Promise<Map<Each, Change>> => {
    const ends = some.map(({ from, to }) => [moments.get(from), moments.get(to)] as Ends);
    return new Map((await compareAll(ends, paths)).map((change, index) => [some[index] as Each, change]));
  };
  const changes = await compareEach(spans.filter(({ from, to }) => moments.get(from) && moments.get(to)));

  const [left, lists] = [new MovesLeft(), [] as (Run[] | undefined)[]];
  for (const turn of turns) {
    const own = turn.spans.filter(isChanging);
    const runs: Run[] | undefined = own.every((span) => changes.has(span)) ? [] : undefined;
    lists.push(runs);
    for (const span of runs ? own : []) {
      const run = await ownPartOf(span, changes.get(span) as Change, left);
      const last = runs?.at(-1);
      if (last?.isAllOwn && run.isAllOwn && last.to.state === run.from.state)
        Object.assign(last, { to: run.to, steps: undefined });
      else runs?.push(run);
    }
  }
  const joined = await compareEach(lists.flatMap((runs) => runs ?? []).filter(({ steps }) => !steps));
  const stepsOf = (run: Run): TurnStep[] => {
    const change = joined.get(run) as Change;
    return run.steps ?? [{ ...change, edits: change.all, from: run.from, to: run.to, mixed: [] }];
  };
  return lists.map((runs) =>
    runs?.flatMap(stepsOf).filter(({ all, edits, uncompared }) => all.length + edits.length + uncompared.length > 0),
  );
}

/** Spans that follow each other. If all that differs across them is the turn's edit, they make one step. */
interface Run extends Pick<ToolSpan, 'from' | 'to'> {
  isAllOwn: boolean;
  steps: TurnStep[] | undefined;
}

async function ownPartOf(span: ToolSpan, change: Change, left: MovesLeft): Promise<Run> {
  const { from, to } = span;
  const own = (differences: readonly Difference[]): Difference[] =>
    only(differences, (path) => owns(span, toText(path)));
  const uncompared = change.uncompared.filter(
    ({ prefix }) => owns(span) || span.own.some(({ paths }) => paths?.some((path) => path.startsWith(toText(prefix)))),
  );
  const step: TurnStep = { ...change, from, to, all: own(change.all), edits: [], uncompared, mixed: [] };
  const earlier: TurnStep[] = [];
  let isAllOwn =
    pathsOf(step.all).length === pathsOf(change.all).length && uncompared.length === change.uncompared.length;
  for (const difference of change.all) {
    const split = await splitOffBrought(span, difference, left);
    const [edits = [], ...committed] = split?.edits.map(own) ?? [own([difference])];
    step.edits.push(...edits);
    for (const each of committed) earlier.unshift({ ...step, all: [], edits: each, uncompared: [], mixed: [] });
    step.mixed.push(...(split?.mixed.filter((path) => owns(span, toText(path))) ?? []));
    isAllOwn &&= !split;
  }
  return { from, to, isAllOwn, steps: [...earlier, step] };
}

/** Undefined if git brought nothing. The edits go newest first: those since HEAD's last move, and those of each commit. */
async function splitOffBrought(
  span: ToolSpan,
  difference: Difference,
  left: MovesLeft,
): Promise<{ edits: Difference[][]; mixed: RawPath[] } | undefined> {
  const { kind, prefix, ends, paths } = difference;
  if (kind !== 'files' || !hasHeadMoved(ends)) return undefined;
  const [before, after] = ends;
  const all = [...(await left.of(before.timeline))];
  if (span.to.state !== PRESENT) takeMovesAfterMoment(all, after, span.to.time);
  const moves = takeMovesAfterMoment(all, before, span.from.time);
  if (!moves.some(isBringing)) return undefined;

  const isHere = (each: Difference): boolean => each.kind === kind && each.prefix === prefix;
  const across = { before, after, all: [difference], edits: [], uncompared: [] };
  const passages = await splitAtMoves(before.timeline, [{ earlier: before, moves, across }], paths);
  const committed = { ...before, trees: { files: before.git.tree ?? before.trees.files } };
  const uncommitted = new Set(pathsOf((await compare(committed, before, paths)).all.filter(isHere)));
  const isBrought = ({ move }: Passage): boolean => !!move && isBringing(move);
  const brought = await Promise.all(moves.filter(isBringing).map((move) => pathsOfMove(before.timeline, move)));
  const mixed = new Set(brought.flat().filter((path) => uncommitted.has(path)));
  const edits = passages.flatMap((passage) =>
    isBrought(passage) ? [] : [only(passage.all.filter(isHere), (path) => !mixed.has(path))],
  );
  return { edits, mixed: pathsOf([difference]).filter((path) => mixed.has(path)) };
}

async function pathsOfMove({ repo, project, emptyTree }: Timeline, { from, commit }: HeadStep): Promise<RawPath[]> {
  const changes = await diffTrees(repo, from ?? emptyTree, commit).catch(() => []);
  return changes.map(({ path }) => project.prefix + path);
}

/**
 * Whether the move brings files from other commits. A reset does not count, since what it throws away is what the user
 * wants back.
 */
function isBringing({ kind, detail }: HeadMove): boolean {
  return kind === 'switch' || (kind === 'other' && /^(pull|merge|rebase)\b/.test(detail));
}

// Works out, from what the hooks noted, what each of a coding agent's turns did.

import { rowsOf } from '../../checkpoint/store/history.js';
import { siblingsOf } from '../../git/git-dir.js';
import type { Clone, Repository } from '../../git/stores.js';
import type { FileChangeRow } from '../../state/records.js';
import { stateOf } from '../../state/state.js';
import type { Destroyed, TurnMark, TurnRecord } from '../../state/turn-records.js';
import { usageError } from '../../support/errors.js';
import { pluck } from '../../support/lists.js';
import { PRESENT } from '../timeline.js';
import type { Claim, Point, ToolSpan } from './spans.js';
import { byTime, findClaims, findSpans, isChanging, isTie, owns } from './spans.js';

/** One turn, as far as it took place in one work tree. */
export interface Turn extends Omit<TurnRecord, 'marks'> {
  number: number;
  /** Oldest first, as are the spans. */
  marks: TurnMark[];
  spans: ToolSpan[];
  start: TurnMark;
  /** The turn's last mark in any work tree. */
  last: TurnMark;
  /** A hook was missing or late, so the turn's change is a guess. */
  isIncomplete: boolean;
  /** The turns whose tools ran while this turn's tools changed files, where nothing tells whose change is whose. */
  overlaps: Turn[];
  /** For each span, the other turns whose claim there is as strong as this turn's. */
  ties: Map<ToolSpan | undefined, Turn[]>;
  /** The turns that its spans depend on, because their hooks end a span, or their tools ran during a span. */
  leansOn: Turn[];
  /** The ignored and skipped files that went or changed in its spans. */
  destroyed: Destroyed[];
  /** git's names for the other work trees that it worked in. */
  elsewhere: string[];
}

interface Claimant {
  turn: Turn;
  claims: Claim[];
  /** When the last claim ends. */
  until: number;
}

const NOW: Point = { state: PRESENT, time: Number.POSITIVE_INFINITY };

/** The turns of this work tree, newest first. */
export function readTurns(repo: Repository): Turn[] {
  return turnsIn(repo, readRecords(repo));
}

/** Each turn's part in each work tree. */
export function readAllTurns(repo: Clone): Turn[] {
  const records = readRecords(repo);
  const workTrees = new Set(records.flatMap(({ marks }) => pluck(marks, 'workTree')));
  const present = workTrees.size > 0 ? siblingsOf(repo) : [];
  return [...workTrees].flatMap((workTree) => {
    const there = present.find(({ workTreeId }) => workTreeId === workTree);
    return turnsIn(there, records, workTree);
  });
}

function readRecords(repo: Repository): (TurnRecord & { number: number })[] {
  const { turns } = stateOf(repo);
  return turns.numbers().flatMap((number) => {
    const record = turns.of(number).read();
    return record ? { ...record, number, marks: record.marks.toSorted(byTime) } : [];
  });
}

/** There is no `repo` for a work tree that has gone. */
function turnsIn(
  repo: Repository | undefined,
  records: ReturnType<typeof readRecords>,
  workTree = repo?.workTreeId ?? '',
): Turn[] {
  const parts = records.flatMap(({ marks: all, ...record }) => {
    const marks = all.filter((mark) => mark.workTree === workTree);
    const [start] = marks;
    if (!start) return [];
    const elsewhere = [
      ...new Set(all.flatMap((mark) => (mark.workTree !== workTree && mark.tool ? mark.workTree : []))),
    ];
    const isIncomplete = marks.some(({ isLate }) => isLate);
    const known = { ...record, marks, start, last: all.at(-1) ?? start, elsewhere, isIncomplete };
    return { all, turn: { ...known, spans: [], overlaps: [], ties: new Map(), leansOn: [], destroyed: [] } as Turn };
  });
  const turns = pluck(parts, 'turn');
  const restores = repo && turns.length > 0 ? rowsOf(repo, 'change') : [];
  const claimants = parts.map(({ turn, all }): Claimant => {
    const { claims, isInDoubt } = findClaims(all, workTree, () => endOf(turn, turns, restores));
    turn.isIncomplete ||= isInDoubt;
    return { turn, claims, until: claims.reduce((latest, { to }) => Math.max(latest, to.time), 0) };
  });
  const losses = turns.flatMap(({ marks }) => marks.filter(({ destroyed }) => destroyed));
  for (const claimant of claimants) settle(claimant, claimants, losses);
  return turns;
}

/** The latest possible end of a tool whose turn reported no end: the next prompt, or the next restore. */
function endOf(turn: Turn, all: readonly Turn[], restores: readonly FileChangeRow[]): Point {
  const since = turn.marks.at(-1)?.time ?? 0;
  const later = all.filter((other) => other.number > turn.number && other.start.time >= since);
  const next = later.findLast(({ session }) => session === turn.session) ?? later.at(-1);
  const restore = restores.find(({ time }) => time >= since);
  if (restore && restore.time < (next?.start ?? NOW).time) return { state: restore.before, time: restore.time };
  if (next) turn.leansOn.push(next);
  return next?.start ?? NOW;
}

/** Fills in what depends on the other turns. */
function settle({ turn, claims, until }: Claimant, all: readonly Claimant[], losses: readonly TurnMark[]): void {
  const near = all.filter((each) => each.turn !== turn && each.turn.start.time < until && each.until > turn.start.time);
  const owners = new Map(near.flatMap((other) => other.claims.map((claim) => [claim, other.turn] as const)));
  turn.spans = findSpans(turn.marks, claims, [...owners.keys()]);
  const changing = turn.spans.filter(isChanging);
  const ownersOf = (some: readonly Claim[]): Turn[] => [...new Set(some.flatMap((claim) => owners.get(claim) ?? []))];
  turn.leansOn.push(...ownersOf(pluck(changing, 'rivals').flat()));
  for (const span of turn.spans)
    turn.ties.set(span, ownersOf(span.rivals.filter((rival) => span.own.some((claim) => isTie(claim, rival)))));
  turn.overlaps = [...new Set(changing.flatMap((span) => turn.ties.get(span) ?? []))];
  turn.isIncomplete ||= changing.some(
    ({ own }) => own.some(({ kind }) => kind === 'guess') && !own.some(({ kind }) => kind === 'sure'),
  );
  turn.destroyed = losses.flatMap(({ time, destroyed = [] }) => {
    const span = time > turn.start.time && time <= until ? spanAt(turn, time) : undefined;
    return span ? destroyed.filter(({ path }) => owns(span, path)) : [];
  });
}

/** The span that is charged with what a look at that time has found. */
export function spanAt({ spans }: Turn, time: number): ToolSpan | undefined {
  return spans.find(({ from, to }) => from.time < time && time <= to.time);
}

export function isTurnWhen(when: string): boolean {
  return /^turn:(\d+|last)$/.test(when);
}

export function turnId({ number }: Pick<Turn, 'number'>): string {
  return `turn:${number}`;
}

export function findTurn(turns: readonly Turn[], when: string): Turn {
  const turn = when === 'turn:last' ? turns[0] : turns.find((each) => turnId(each) === when);
  if (turn) return turn;
  throw usageError(
    `this work tree has no ${turns.length > 0 ? when : 'turns of a coding agent'}`,
    turns.length > 0 ? 'see what there is with: gitbak log --turns' : 'to record them, run: gitbak agent install',
  );
}

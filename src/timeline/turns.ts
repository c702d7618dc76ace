// Works out, from what the hooks noted, what each of a coding agent's turns did.

import type { Repository } from '../git/stores.js';
import type { TurnMark, TurnRecord } from '../state/records.js';
import { stateOf } from '../state/state.js';
import { usageError } from '../support/errors.js';
import { findSpans, type ToolSpan } from './tool-spans.js';

/** One turn, as far as it took place in one work tree. */
export interface Turn extends Pick<TurnRecord, 'agent' | 'prompt'> {
  number: number;
  start: TurnMark;
  /** In any work tree. */
  last: TurnMark;
  /** What was not saved when one of its tools began, so that a change to it may be anyone's. */
  skipped: string[];
  /** Oldest first. */
  spans: ToolSpan[];
  /** A hook was missing or late, so its change may lack something, or hold something that is not its own. */
  isIncomplete: boolean;
  /** git's names for the other work trees that it worked in. */
  elsewhere: string[];
}

/** Those of this work tree, newest first. */
export function readTurns(repo: Repository): Turn[] {
  return readAllTurns(repo).filter(({ start }) => start.workTree === repo.workTreeId);
}

/** Each turn's part in each work tree. */
export function readAllTurns(repo: Repository): Turn[] {
  const { turns } = stateOf(repo);
  return turns.numbers().flatMap((number) => {
    const record = turns.of(number).read();
    const workTrees = new Set(record?.marks.map(({ workTree }) => workTree));
    return [...workTrees].flatMap((workTree) => (record && turnIn(workTree, number, record)) || []);
  });
}

function turnIn(workTree: string, number: number, { agent, prompt, marks }: TurnRecord): Turn | undefined {
  const here = marks.filter((mark) => mark.workTree === workTree);
  const [start] = here;
  if (!start) return undefined;
  const { spans, isInDoubt } = findSpans(marks, workTree);
  const others = marks.flatMap((mark) => (mark.workTree !== workTree && mark.tool ? mark.workTree : []));
  const isIncomplete = isInDoubt || here.some(({ isLate }) => isLate);
  const skipped = [...new Set(here.flatMap((mark) => (mark.kind === 'before' && mark.skipped) || []))];
  return {
    number,
    agent,
    prompt,
    start,
    last: marks.at(-1) ?? start,
    spans,
    skipped,
    isIncomplete,
    elsewhere: [...new Set(others)],
  };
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

/** The spans in which files changed, with those that follow each other without a change in between made one. */
export function changingSpans({ spans }: Turn): ToolSpan[] {
  const joined: ToolSpan[] = [];
  for (const span of spans.filter(({ from, to }) => from.state !== to.state)) {
    const last = joined.at(-1);
    if (last?.to.state === span.from.state) last.to = span.to;
    else joined.push({ ...span });
  }
  return joined;
}

/** The other turns whose tools ran while this one's changed files. Nobody can tell whose change is whose there. */
export function findOverlaps(turn: Turn, all: readonly Turn[]): Turn[] {
  const own = turn.spans.filter(({ from, to }) => from.state !== to.state);
  const meets = (other: ToolSpan): boolean =>
    own.some(({ from, to }) => from.time < other.to.time && other.from.time < to.time);
  const [first, last] = [own[0]?.from.time ?? 0, own.at(-1)?.to.time ?? 0];
  const isNear = ({ start, spans }: Turn): boolean => start.time < last && (spans.at(-1)?.to.time ?? 0) > first;
  return all.filter((other) => other !== turn && isNear(other) && other.spans.some(meets));
}

// Works out, from what the hooks noted, what each of a coding agent's turns did.

import type { Repository } from '../git/repository.js';
import type { TurnMark, TurnRecord } from '../state/records.js';
import { stateOf } from '../state/state.js';
import { GitbakError } from '../support/errors.js';

/** A stretch of time in which one or more of a turn's tools ran. */
export interface ToolSpan {
  from: TurnMark;
  to: TurnMark;
}

/** One turn, as far as it took place in one work tree. */
export interface Turn extends Pick<TurnRecord, 'agent' | 'prompt'> {
  number: number;
  start: TurnMark;
  /** Oldest first. */
  spans: ToolSpan[];
  /** A tool's end was never seen, or a hook came too late, so some of its change may be missing. */
  isIncomplete: boolean;
  /** git's names for the other work trees that it worked in. */
  elsewhere: string[];
}

/** Those of this work tree, newest first. */
export function readTurns(repo: Repository): Turn[] {
  const { turns } = stateOf(repo);
  return turns.numbers().flatMap((number) => {
    const record = turns.of(number).read();
    return (record && turnIn(repo.workTreeId, number, record)) || [];
  });
}

export function turnIn(workTree: string, number: number, { agent, prompt, marks }: TurnRecord): Turn | undefined {
  const here = marks.filter((mark) => mark.workTree === workTree);
  const [start] = here;
  if (!start) return undefined;
  const { spans, isOpen } = findSpans(here);
  const others = marks.flatMap((mark) => (mark.workTree !== workTree && mark.tool ? mark.workTree : []));
  const isIncomplete = isOpen || here.some(({ isLate }) => isLate);
  return { number, agent, prompt, start, spans, isIncomplete, elsewhere: [...new Set(others)] };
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
  throw new GitbakError('usage', `this work tree has no ${turns.length > 0 ? when : 'turns of a coding agent'}`, {
    hint: turns.length > 0 ? 'see what there is with: gitbak log --turns' : 'to record them, run: gitbak agent install',
  });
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

function findSpans(marks: readonly TurnMark[]): { spans: ToolSpan[]; isOpen: boolean } {
  // Each call as the places of its two marks.
  const calls: [number, number][] = [];
  const open: number[] = [];
  const paired = new Set<string | undefined>();
  for (const [place, { kind, tool }] of marks.entries()) {
    const at = open.findLastIndex((each) => marks[each]?.tool === tool);
    const isEcho = tool?.startsWith('id:') && (at !== -1 || paired.has(tool));
    if (kind === 'before' && !isEcho) open.push(place);
    if (kind !== 'after') continue;
    if (at !== -1) {
      calls.push([open.splice(at, 1)[0] ?? place, place]);
      paired.add(tool);
    } else if (!paired.has(tool) && place > 0) calls.push([place - 1, place]);
  }
  // A tool that was denied, or that failed without a word, had ended by the agent's next hook.
  for (const place of open) if (place + 1 < marks.length) calls.push([place, place + 1]);

  const merged: [number, number][] = [];
  for (const call of calls.sort(([one], [other]) => one - other)) {
    const last = merged.at(-1);
    if (last && call[0] <= last[1]) last[1] = Math.max(last[1], call[1]);
    else merged.push(call);
  }
  const spans = merged.map(([from, to]) => ({ from: marks[from] as TurnMark, to: marks[to] as TurnMark }));
  return { spans, isOpen: open.includes(marks.length - 1) };
}

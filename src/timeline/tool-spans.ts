// Pairs the hooks before and after each tool. One may be missing, may come twice, or may come from another work tree.

import type { TurnMark } from '../state/records.js';

/** A stretch of time in which one or more of a turn's tools ran. */
export interface ToolSpan {
  from: TurnMark;
  to: TurnMark;
}

/** The places of its two marks. */
type Call = [before: number, after: number];

/** Those in one work tree, oldest first. `isInDoubt` if files changed where a missing hook leaves open who did it. */
export function findSpans(all: readonly TurnMark[], workTree: string): { spans: ToolSpan[]; isInDoubt: boolean } {
  const { calls, unended, unbegun } = pair(all);
  const isHere = (place: number): boolean => all[place]?.workTree === workTree;
  const places = [...all.keys()].filter(isHere);
  const sure = calls.filter((call) => call.every(isHere));
  const guessed = [
    // A tool that was denied, or that failed without a word, had most likely ended by the agent's next hook.
    ...unended.flatMap((place): Call[] => (unbegun.includes(place + 1) ? [] : [[place, place + 1]])),
    ...unbegun.flatMap((place): Call[] =>
      unended.includes(place - 1) || isEcho(all, calls, place) ? [] : [[place - 1, place]],
    ),
  ].filter((call) => call.every(isHere));

  const unexplained = places.filter((place, index) => {
    const earlier = places[index - 1] ?? place;
    return all[earlier]?.state !== all[place]?.state && !sure.some(([from, to]) => from <= earlier && place <= to);
  });
  const isInDoubt =
    calls.some(([from, to]) => isHere(from) !== isHere(to)) ||
    unbegun.some((place) => unexplained.includes(place)) ||
    unended.filter(isHere).some((place) => place === places.at(-1) || unexplained.some((later) => later > place));

  const merged: Call[] = [];
  for (const [from, to] of [...sure, ...guessed].sort(([one], [other]) => one - other)) {
    const last = merged.at(-1);
    if (last && from <= last[1]) last[1] = Math.max(last[1], to);
    else merged.push([from, to]);
  }
  return { spans: merged.map(([from, to]) => ({ from: all[from] as TurnMark, to: all[to] as TurnMark })), isInDoubt };
}

function pair(marks: readonly TurnMark[]): { calls: Call[]; unended: number[]; unbegun: number[] } {
  const [calls, unended, unbegun] = [[] as Call[], [] as number[], [] as number[]];
  const seen = new Set<string>();
  for (const [place, { kind, tool = '' }] of marks.entries()) {
    // Without an id, two calls look like one hook that fired twice. They then pair up twice, which does no harm.
    if (tool.startsWith('id:') && seen.size === seen.add(kind + tool).size) continue;
    const open = unended.findLastIndex((each) => marks[each]?.tool === tool);
    if (kind === 'before') unended.push(place);
    else if (kind === 'after' && open === -1) unbegun.push(place);
    else if (kind === 'after') calls.push([unended.splice(open, 1)[0] ?? place, place]);
  }
  return { calls, unended, unbegun };
}

/** Whether an `after` may repeat the one before it. */
function isEcho(marks: readonly TurnMark[], calls: readonly Call[], place: number): boolean {
  return calls.some(([, after]) => after < place && marks[after]?.tool === marks[place]?.tool);
}

// The rule for whose change is whose. It is a pure function of plain events, and knows of no particular agent.

import { isWithin } from '../../git/paths.js';
import type { TurnMark } from '../../state/turn-records.js';
import { MINUTE } from '../../support/units.js';

/** The files at one time. */
export type Point = Pick<TurnMark, 'state' | 'time'>;

/** A stretch of time in which a tool may have written. */
export interface Claim {
  from: Point;
  to: Point;
  /** If the tool names its files. */
  paths?: readonly string[];
  /** A `guess` lacks its start or end hook. A `tail` follows a tool, for a formatter that rewrites its files. */
  kind: 'sure' | 'guess' | 'tail';
}

/** A stretch in which the same claims hold throughout: at least one of the turn's own, and any of other turns. */
export interface ToolSpan {
  from: Point;
  to: Point;
  own: Claim[];
  rivals: Claim[];
}

type Call = { before?: TurnMark; after?: TurnMark };

// A server may run for hours, and the user works on meanwhile.
const LONGEST_BACKGROUND_MS = 15 * MINUTE;

/**
 * A turn's claims in one work tree. `end` gives the end of a tool after which no hook came. `isInDoubt` means that the
 * claims may miss a change.
 */
export function findClaims(
  all: readonly TurnMark[],
  workTree: string,
  end: () => Point,
): { claims: Claim[]; isInDoubt: boolean } {
  const marks = all.filter((mark) => mark.workTree === workTree);
  const next = (mark: TurnMark, isWanted: (later: TurnMark) => boolean): TurnMark | undefined =>
    marks.find((later, place) => place > (places.get(mark) ?? 0) && isWanted(later));
  const places = new Map(marks.map((mark, place) => [mark, place]));
  const elsewhere = (kind: TurnMark['kind'], { tool }: TurnMark): boolean =>
    all.some((each) => each.workTree !== workTree && each.kind === kind && each.tool === tool);
  const claims: Claim[] = [];
  let isInDoubt = false;

  for (const { before, after } of pair(marks)) {
    const { paths, actor } = (before ?? after) as TurnMark;
    const claim = (kind: Claim['kind'], from: Point | undefined, to: Point | undefined): void =>
      void (from && to && from !== to && claims.push({ kind, from, to, paths }));
    if (before && after) claim('sure', before, after);
    else if (before && !elsewhere('after', before)) {
      const isOver = ({ kind, actor: whose }: TurnMark): boolean =>
        whose === actor && (kind === 'stop' || (!before.runsOn && (kind === 'before' || kind === 'pause')));
      claim('guess', before, next(before, isOver) ?? end());
    } else if (after && !elsewhere('before', after)) claim('guess', marks[(places.get(after) ?? 0) - 1], after);
    else isInDoubt = true;

    if (after && paths)
      claim(
        'tail',
        after,
        next(after, (later) => later.actor === actor && later.kind !== 'after'),
      );
    if (after?.runsOn) {
      const notice = next(after, ({ kind, tool }) => kind === 'notice' && tool === after.tool);
      const isSoon = !!notice && notice.time - after.time <= LONGEST_BACKGROUND_MS;
      claim('guess', after, isSoon ? notice : (next(after, ({ kind }) => kind === 'stop') ?? marks.at(-1)));
      isInDoubt ||= !isSoon;
    }
  }
  return { claims, isInDoubt };
}

/** Oldest first. `marks` give the order of the points that have the same time. */
export function findSpans(marks: readonly Point[], own: readonly Claim[], rivals: readonly Claim[]): ToolSpan[] {
  const ends = new Set([...own, ...rivals].flatMap(({ from, to }) => [from, to]));
  const points = [...new Set([...marks.filter((mark) => ends.has(mark)), ...ends])].sort(byTime);
  const places = new Map(points.map((point, place) => [point, place]));
  const spans = points
    .slice(1)
    .map((to, place): ToolSpan => ({ from: points[place] as Point, to, own: [], rivals: [] }));
  const within = ({ from, to }: Claim): ToolSpan[] => spans.slice(places.get(from), places.get(to));
  for (const claim of own) for (const span of within(claim)) span.own.push(claim);
  for (const claim of rivals) for (const span of within(claim)) span.rivals.push(claim);
  return spans.filter((span) => span.own.length > 0);
}

/** Whether a change to the path is the turn's. With no path, the change is one that no tool names, as to a ref. */
export function owns({ own, rivals }: ToolSpan, path?: string): boolean {
  const strongest = (claims: readonly Claim[]): number =>
    Math.max(0, ...claims.map((claim) => (covers(claim, path) ? strengthOf(claim) : 0)));
  return strongest(own) >= Math.max(1, strongest(rivals));
}

/** Whether two claims are equally strong on the same paths, so that nothing tells whose a change is. */
export function isTie(one: Claim, other: Claim): boolean {
  const isShared = one.paths ? !!other.paths?.some((path) => covers(one, path)) : !other.paths;
  return isShared && one.kind === other.kind && one.kind !== 'tail';
}

export function isChanging({ from, to }: ToolSpan): boolean {
  return from.state !== to.state;
}

export function byTime(one: Point, other: Point): number {
  return one.time - other.time;
}

function strengthOf({ kind, paths }: Claim): number {
  return 1 + Number(kind === 'sure') + Number(!!paths);
}

/** The file system may take a name in another case or Unicode form for the same. */
function covers({ paths }: Claim, path: string | undefined): boolean {
  const folded = (text: string): string => text.normalize('NFC').toLowerCase();
  return !paths || (path !== undefined && paths.some((named) => isWithin(folded(path), folded(named))));
}

/** Pairs each tool's `before` mark with its `after` mark. A hook may be missing, or come twice. */
function pair(marks: readonly TurnMark[]): Call[] {
  const calls: Call[] = [];
  const byTool = new Map<string, Call[]>();
  for (const mark of marks.filter(({ kind }) => kind === 'before' || kind === 'after')) {
    const key = `${mark.actor} ${mark.tool}`;
    const same = byTool.get(key) ?? [];
    const open = same.findLast(({ after }) => !after);
    // Without an id, two calls look like one hook that fired twice. They then pair up twice, which does no harm.
    const isEcho = mark.kind === 'before' ? open && mark.tool?.startsWith('id:') : !open && same.length > 0;
    if (isEcho) continue;
    if (mark.kind === 'after' && open) open.after = mark;
    else {
      const call = { [mark.kind]: mark };
      calls.push(call);
      byTool.set(key, [...same, call]);
    }
  }
  return calls;
}

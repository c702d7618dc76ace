// What the chart draws: the timeline, cut into equal stretches of time.

import { DAY, MINUTE } from '../../support/units.js';
import type { ProjectEvent, Row } from '../protocol.js';
import { clockOf, dayOf, plural, totalOf } from './format.js';

export type Interval = [start: number, end: number];
export type Mark = 'label' | 'commit' | 'turn' | 'loss' | 'event';

export interface Bucket {
  /** Newest first. */
  rows: Row[];
  events: ProjectEvent[];
  added: number;
  removed: number;
  marks: Map<Mark, string>;
}

const TICKS = [1, 5, 15, 30, 60, 180, 360, 720, 1440, 2880, 10_080, 43_200, 525_600].map((count) => count * MINUTE);

/** The row or event that a click on the bucket selects. */
export function likeliestIn({ rows, events }: Bucket): Row | ProjectEvent | undefined {
  return events[0] ?? rows.find(({ isLargeLoss }) => isLargeLoss) ?? rows.find(({ label }) => label) ?? rows[0];
}

export function intervalOf(rows: readonly Row[], events: readonly ProjectEvent[]): Interval {
  const times = [...rows, ...events, ...(rows[0]?.followedBy ?? [])].map(({ time }) => Date.parse(time));
  const [first, last] = [times.reduce((a, b) => Math.min(a, b)), times.reduce((a, b) => Math.max(a, b))];
  const margin = Math.max(MINUTE / 2, (last - first) / 50);
  return [first - margin, last + margin];
}

export function fill(
  rows: readonly Row[],
  events: readonly ProjectEvent[],
  [start, end]: Interval,
  count: number,
): Map<number, Bucket> {
  const buckets = new Map<number, Bucket>();
  const at = (time: string): Bucket | undefined => {
    const place = Math.floor(((Date.parse(time) - start) / (end - start)) * count);
    if (place >= 0 && place < count && !buckets.has(place))
      buckets.set(place, { rows: [], events: [], added: 0, removed: 0, marks: new Map() });
    return buckets.get(place);
  };
  for (const row of rows) {
    for (const { kind, time, detail } of row.followedBy ?? [])
      if (kind === 'commit') at(time)?.marks.set('commit', detail);
    const bucket = at(row.time);
    if (!bucket) continue;
    const { added, removed } = totalOf(row.files);
    bucket.rows.push(row);
    bucket.added += added;
    bucket.removed += removed;
    if (row.label !== null) bucket.marks.set('label', row.label);
    if (row.turn) bucket.marks.set('turn', row.turn.prompt?.slice(0, 80) ?? row.turn.id);
    if (row.isLargeLoss) bucket.marks.set('loss', plural(removed, 'line'));
  }
  for (const event of events) {
    at(event.time)?.events.push(event);
    at(event.time)?.marks.set('event', event.summary);
  }
  return buckets;
}

export function ticksIn([start, end]: Interval, width: number): [number, string][] {
  const step = TICKS.find((each) => (each / (end - start)) * width > (each < DAY ? 120 : 150)) ?? end - start;
  const zone = new Date(start).getTimezoneOffset() * MINUTE;
  const ticks: [number, string][] = [];
  for (let time = Math.ceil((start - zone) / step) * step + zone; time < end; time += step)
    ticks.push([time, (time - zone) % DAY === 0 ? dayOf(time) : clockOf(time).slice(0, -3)]);
  return ticks;
}

import type { JSX } from 'preact';
import { useLayoutEffect, useMemo, useRef, useState } from 'preact/hooks';
import { DAY, MINUTE } from '../../support/units.js';
import type { Row } from '../protocol.js';
import { clockOf, dayOf, oneLine, plural, timeOf, totalOf } from './format.js';

type Span = [start: number, end: number];
type Mark = 'label' | 'commit' | 'turn' | 'loss';

interface Bucket {
  /** Newest first. */
  rows: Row[];
  added: number;
  removed: number;
  marks: Map<Mark, string>;
}

const [BAR, HEIGHT, BASE, LANE, TALLEST] = [8, 116, 78, 22, 52];
const TICKS = [1, 5, 15, 30, 60, 180, 360, 720, 1440, 2880, 10_080, 43_200, 525_600].map((count) => count * MINUTE);
const MARKS: Record<Mark, [shape: string, name: string]> = {
  label: ['M0 -4.5l4.5 4.5l-4.5 4.5l-4.5 -4.5z', 'Label'],
  commit: ['M-3.5 0a3.5 3.5 0 1 0 7 0a3.5 3.5 0 1 0 -7 0', 'Commit'],
  turn: ['M-4 -2.5h8v5h-8z', "Agent's turn"],
  loss: ['M-4.5 -4h9l-4.5 8z', 'Large loss'],
};

export function Chart({
  rows,
  selected,
  onSelect,
}: {
  rows: readonly Row[];
  selected?: Row;
  onSelect(row: Row): void;
}): JSX.Element {
  const frame = useRef<HTMLDivElement | null>(null);
  const [width, setWidth] = useState(800);
  const [zoomed, setZoomed] = useState<Span>();
  const [drag, setDrag] = useState<Span>();
  useLayoutEffect(() => {
    const observer = new ResizeObserver(() => setWidth(frame.current?.clientWidth || 800));
    if (frame.current) observer.observe(frame.current);
    return () => observer.disconnect();
  }, []);
  const whole = useMemo(() => spanOf(rows), [rows]);
  const [start, end] = zoomed ?? whole;
  const buckets = useMemo(() => fill(rows, [start, end], Math.floor(width / BAR)), [rows, start, end, width]);
  const xOf = (time: number): number => ((time - start) / (end - start)) * width;
  const timeAt = (x: number): number => start + (x / width) * (end - start);
  const xIn = ({ clientX }: MouseEvent): number => clientX - (frame.current?.getBoundingClientRect().left ?? 0);
  const chosen = selected && Date.parse(selected.time);

  const zoom = (
    factor: number,
    around: number = chosen && chosen >= start && chosen <= end ? chosen : (start + end) / 2,
  ): void => {
    const length = Math.max(MINUTE / 4, (end - start) * factor);
    const from = Math.max(whole[0], Math.min(whole[1] - length, around - ((around - start) / (end - start)) * length));
    setZoomed(length >= whole[1] - whole[0] ? undefined : [from, from + length]);
  };
  const release = (x: number): void => {
    setDrag(undefined);
    if (drag && Math.abs(x - drag[0]) > BAR)
      return void setZoomed([timeAt(Math.min(x, drag[0])), timeAt(Math.max(x, drag[0]))]);
    const distance = ([place]: [number, Bucket]): number => Math.abs((place + 0.5) * BAR - x);
    const [[, nearest] = []] = [...buckets]
      .filter(([, { rows }]) => rows.length > 0)
      .sort((one, other) => distance(one) - distance(other));
    const row =
      nearest?.rows.find(({ isLargeLoss }) => isLargeLoss) ??
      nearest?.rows.find(({ label }) => label) ??
      nearest?.rows[0];
    if (row) onSelect(row);
  };
  const most = Math.max(1, ...[...buckets.values()].map(({ added, removed }) => added + removed));
  return (
    <section class="chart" aria-label="Activity over time">
      <div class="bar">
        <ul class="legend">
          {Object.entries(MARKS).map(([mark, [shape, name]]) => (
            <li key={mark}>
              <svg viewBox="-6 -6 12 12" aria-hidden="true">
                <path class={mark} d={shape} />
              </svg>
              {name}
            </li>
          ))}
        </ul>
        <span class="aside">Click to select, drag to zoom</span>
        <fieldset class="switch" aria-label="Zoom">
          <button type="button" aria-label="Zoom in" onClick={() => zoom(1 / 3)}>
            +
          </button>
          <button type="button" aria-label="Zoom out" onClick={() => zoom(3)}>
            −
          </button>
          <button type="button" onClick={() => setZoomed(undefined)}>
            All
          </button>
        </fieldset>
      </div>
      <div ref={frame}>
        <svg
          class="plot"
          height={HEIGHT}
          role="img"
          aria-label={`Lines changed from ${timeOf(start)} to ${timeOf(end)}`}
          onPointerDown={(event) => {
            event.currentTarget.setPointerCapture(event.pointerId);
            setDrag([xIn(event), xIn(event)]);
          }}
          onPointerMove={(event) => drag && setDrag([drag[0], xIn(event)])}
          onPointerUp={(event) => release(xIn(event))}
          onWheel={(event) => {
            event.preventDefault();
            zoom(event.deltaY > 0 ? 1.25 : 0.8, timeAt(xIn(event)));
          }}
        >
          {ticksIn([start, end], width).map(([time, text]) => (
            <g key={time} class="tick" transform={`translate(${xOf(time)})`}>
              <path d={`M0 ${LANE}V${HEIGHT - 6}`} />
              <text x={5} y={HEIGHT - 6}>
                {text}
              </text>
            </g>
          ))}
          <path class="axis" d={`M0 ${BASE}H${width}`} />
          {[...buckets].map(([place, bucket]) => (
            <Bar key={place} x={place * BAR} bucket={bucket} most={most} />
          ))}
          {chosen && (
            <path class="cursor" d={`M${(Math.floor(xOf(chosen) / BAR) + 0.5) * BAR} ${LANE - 4}V${BASE + 2}`} />
          )}
          {drag && <rect class="drag" x={Math.min(...drag)} width={Math.abs(drag[1] - drag[0])} height={HEIGHT} />}
        </svg>
      </div>
    </section>
  );
}

function Bar({
  x,
  bucket: { rows, added, removed, marks },
  most,
}: {
  x: number;
  bucket: Bucket;
  most: number;
}): JSX.Element {
  // On a root scale, so that one huge change does not flatten the rest.
  const height = rows.length > 0 ? 3 + (TALLEST - 3) * Math.sqrt((added + removed) / most) : 0;
  const lower = (height * removed) / (added + removed || 1);
  const top = (['loss', 'label'] as const).find((mark) => marks.has(mark));
  const summary = rows[0]
    ? [`${timeOf(rows[0].time)}: ${plural(rows.length, 'checkpoint')}, +${added} −${removed}`]
    : [];
  return (
    <g transform={`translate(${x + BAR / 2})`}>
      <title>
        {[...summary, ...[...marks].map(([mark, text]) => `${MARKS[mark][1]}: ${oneLine(text)}`)].join('\n')}
      </title>
      <rect class="added" x={-3} width={6} y={BASE - height} height={height - lower} />
      <rect class="removed" x={-3} width={6} y={BASE - lower} height={lower} />
      {[top, ...(['turn', 'commit'] as const).filter((mark) => marks.has(mark))].map(
        (mark) =>
          mark && (
            <path
              key={mark}
              class={mark}
              d={MARKS[mark][0]}
              transform={`translate(0 ${mark === top ? 10 : BASE + (mark === 'turn' ? 6 : 15)})`}
            />
          ),
      )}
    </g>
  );
}

function spanOf(rows: readonly Row[]): Span {
  const times = [...rows, ...(rows[0]?.followedBy ?? [])].map(({ time }) => Date.parse(time));
  const [first, last] = [times.reduce((a, b) => Math.min(a, b)), times.reduce((a, b) => Math.max(a, b))];
  const margin = Math.max(MINUTE / 2, (last - first) / 50);
  return [first - margin, last + margin];
}

function fill(rows: readonly Row[], [start, end]: Span, count: number): Map<number, Bucket> {
  const buckets = new Map<number, Bucket>();
  const at = (time: string): Bucket | undefined => {
    const place = Math.floor(((Date.parse(time) - start) / (end - start)) * count);
    if (place >= 0 && place < count && !buckets.has(place))
      buckets.set(place, { rows: [], added: 0, removed: 0, marks: new Map() });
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
  return buckets;
}

function ticksIn([start, end]: Span, width: number): [number, string][] {
  const step = TICKS.find((each) => (each / (end - start)) * width > (each < DAY ? 120 : 150)) ?? end - start;
  const zone = new Date(start).getTimezoneOffset() * MINUTE;
  const ticks: [number, string][] = [];
  for (let time = Math.ceil((start - zone) / step) * step + zone; time < end; time += step)
    ticks.push([time, (time - zone) % DAY === 0 ? dayOf(time) : clockOf(time).slice(0, -3)]);
  return ticks;
}

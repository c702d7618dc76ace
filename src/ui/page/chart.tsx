import type { JSX } from 'preact';
import { useContext, useLayoutEffect, useMemo, useRef, useState } from 'preact/hooks';
import { MINUTE } from '../../support/units.js';
import type { ProjectEvent, Row, Warning } from '../protocol.js';
import { ask } from './api.js';
import { type Bucket, fill, type Interval, intervalOf, likeliestIn, type Mark, ticksIn } from './buckets.js';
import { Project } from './context.js';
import { dayOf, oneLine, plural, timeOf } from './format.js';
import { Problem } from './parts.js';

const [BAR, HEIGHT, BASE, LANE, TALLEST] = [8, 116, 78, 22, 52];
const MARKS: Record<Mark, [shape: string, name: string]> = {
  label: ['M0 -4.5l4.5 4.5l-4.5 4.5l-4.5 -4.5z', 'Label'],
  commit: ['M-3.5 0a3.5 3.5 0 1 0 7 0a3.5 3.5 0 1 0 -7 0', 'Commit'],
  turn: ['M-4 -2.5h8v5h-8z', "Agent's turn"],
  loss: ['M-4.5 -4h9l-4.5 8z', 'Large loss'],
  event: [
    'M-4 -2.5l1.5 -1.5l2.5 2.5l2.5 -2.5l1.5 1.5l-2.5 2.5l2.5 2.5l-1.5 1.5l-2.5 -2.5l-2.5 2.5l-1.5 -1.5l2.5 -2.5z',
    'Event',
  ],
};

/** `selected` is a time. */
export function Chart({
  rows,
  events,
  selected,
}: {
  rows: readonly Row[];
  events: readonly ProjectEvent[];
  selected?: string;
}): JSX.Element {
  const { go } = useContext(Project);
  // The time that the keyboard has moved to.
  const [pointed, setPointed] = useState<number>();
  const frame = useRef<HTMLDivElement | null>(null);
  const [width, setWidth] = useState(800);
  const [zoomed, setZoomed] = useState<Interval>();
  const [drag, setDrag] = useState<Interval>();
  useLayoutEffect(() => {
    const observer = new ResizeObserver(() => setWidth(frame.current?.clientWidth || 800));
    if (frame.current) observer.observe(frame.current);
    return () => observer.disconnect();
  }, []);
  const whole = useMemo(() => intervalOf(rows, events), [rows, events]);
  const [start, end] = zoomed ?? whole;
  const buckets = useMemo(
    () => fill(rows, events, [start, end], Math.floor(width / BAR)),
    [rows, events, start, end, width],
  );
  const xOf = (time: number): number => ((time - start) / (end - start)) * width;
  const timeAt = (x: number): number => start + (x / width) * (end - start);
  const xIn = ({ clientX }: MouseEvent): number => clientX - (frame.current?.getBoundingClientRect().left ?? 0);
  const chosen = pointed ?? (selected ? Date.parse(selected) : undefined);
  const placeOf = (time: number): number => Math.floor(((time - start) / (end - start)) * Math.floor(width / BAR));
  const stops = [...buckets].filter(([, bucket]) => likeliestIn(bucket)).sort(([one], [other]) => one - other);
  const here = chosen === undefined ? stops.length - 1 : stops.findLastIndex(([place]) => place <= placeOf(chosen));
  const reading = stops[here] ? linesOf(stops[here][1]).join('. ') : '';
  const select = (bucket: Bucket | undefined): void => bucket && go({ view: undefined, at: likeliestIn(bucket)?.id });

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
    setPointed(undefined);
    if (drag && Math.abs(x - drag[0]) > BAR)
      return void setZoomed([timeAt(Math.min(x, drag[0])), timeAt(Math.max(x, drag[0]))]);
    const distance = ([place]: [number, Bucket]): number => Math.abs((place + 0.5) * BAR - x);
    select(stops.toSorted((one, other) => distance(one) - distance(other))[0]?.[1]);
  };
  const onKeyDown = (event: KeyboardEvent): void => {
    const point = (index: number): void => {
      const [, bucket] = stops[Math.max(0, Math.min(stops.length - 1, index))] ?? [];
      if (bucket) setPointed(Date.parse(likeliestIn(bucket)?.time ?? ''));
    };
    const act = {
      ArrowLeft: () => point(here - 1),
      ArrowRight: () => point(here + 1),
      Home: () => point(0),
      End: () => point(stops.length),
      Enter: () => select(stops[here]?.[1]),
      ' ': () => select(stops[here]?.[1]),
      '+': () => zoom(1 / 3),
      '-': () => zoom(3),
    }[event.key];
    if (!act || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    act();
  };
  const most = Math.max(1, ...[...buckets.values()].map(({ added, removed }) => added + removed));
  return (
    <section class="chart" aria-label="Activity over time">
      <div class="bar">
        <b>{[...new Set([dayOf(start), dayOf(end)])].join(' – ')}</b>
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
        <Jump />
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
      <div
        ref={frame}
        role="slider"
        tabIndex={0}
        aria-label="Moment"
        aria-valuemin={0}
        aria-valuemax={Math.max(0, stops.length - 1)}
        aria-valuenow={Math.max(0, here)}
        aria-valuetext={reading}
        onKeyDown={onKeyDown}
        onBlur={() => setPointed(undefined)}
      >
        <small class="reading">
          {pointed ? `${reading}. Enter selects it.` : '← → to move, Enter to select, + − to zoom'}
        </small>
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
          {chosen && <path class="cursor" d={`M${(placeOf(chosen) + 0.5) * BAR} ${LANE - 4}V${BASE + 2}`} />}
          {drag && <rect class="drag" x={Math.min(...drag)} width={Math.abs(drag[1] - drag[0])} height={HEIGHT} />}
        </svg>
      </div>
    </section>
  );
}

function Bar({ x, bucket, most }: { x: number; bucket: Bucket; most: number }): JSX.Element {
  const { rows, added, removed, marks } = bucket;
  // On a root scale, so that one huge change does not flatten the rest.
  const height = rows.length > 0 ? 3 + (TALLEST - 3) * Math.sqrt((added + removed) / most) : 0;
  const lower = (height * removed) / (added + removed || 1);
  const top = (['event', 'loss', 'label'] as const).find((mark) => marks.has(mark));
  return (
    <g transform={`translate(${x + BAR / 2})`}>
      <title>{linesOf(bucket).join('\n')}</title>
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

function linesOf(bucket: Bucket): string[] {
  const { rows, added, removed, marks } = bucket;
  const { time } = likeliestIn(bucket) ?? {};
  return [
    ...(time
      ? [`${timeOf(time)}${rows[0] ? `: ${plural(rows.length, 'checkpoint')}, +${added} −${removed}` : ''}`]
      : []),
    ...[...marks].map(([mark, text]) => `${MARKS[mark][1]}: ${oneLine(text)}`),
  ];
}

/** Goes to any WHEN that the commands take. */
function Jump(): JSX.Element {
  const { project, go } = useContext(Project);
  const [failure, setFailure] = useState<Warning>();
  const jump = async (when: string): Promise<void> => {
    if (/^(turn|event):\d/.test(when)) return go({ view: when.startsWith('turn') ? 'turns' : undefined, at: when });
    go({ view: undefined, at: (await ask<Row>('row', { project, when })).id });
  };
  return (
    <>
      <input
        class="jump"
        aria-label="Go to"
        placeholder="Go to: yesterday 3pm"
        onInput={() => setFailure(undefined)}
        onKeyDown={({ key, currentTarget: { value } }) =>
          key === 'Enter' && value.trim() && jump(value.trim()).catch(setFailure)
        }
      />
      {failure && <Problem problem={failure} isError />}
    </>
  );
}

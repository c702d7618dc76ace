import type { ComponentChildren, JSX } from 'preact';
import { useLayoutEffect, useRef, useState } from 'preact/hooks';

export interface Item {
  key: string;
  kind: string;
  /** A heading, or something else that cannot be selected. */
  isInert?: boolean;
  draw(): ComponentChildren;
}

interface ListProps {
  label: string;
  items: readonly Item[];
  /** The keys of the row that was last moved to, and of the other end of a range. */
  active: string | undefined;
  anchor?: string;
  onSelect(key: string, how: { isExtending: boolean; isByKey?: boolean }): void;
  rowHeight: number;
  isMultiple?: boolean;
}

const DRAWN_BEYOND = 6;

/** Draws only the rows in view, so it stays smooth however many there are. */
export function List({ label, items, active, anchor, onSelect, rowHeight, isMultiple }: ListProps): JSX.Element {
  const box = useRef<HTMLDivElement | null>(null);
  const [top, setTop] = useState(0);
  const placeOf = (key: string | undefined): number => items.findIndex((item) => item.key === key);
  const [place, other] = [placeOf(active), placeOf(anchor ?? active)];
  const first = Math.max(0, Math.floor(top / rowHeight) - DRAWN_BEYOND);
  const end = first + Math.ceil(innerHeight / rowHeight) + 2 * DRAWN_BEYOND;
  const idOf = (index: number): string => `${label.replace(/\W/g, '')}-${index}`;

  // Keep the visible rows in place when rows come or go above them. At the very top, show the new rows instead.
  const drawn = useRef(items);
  useLayoutEffect(() => {
    const [view, before] = [box.current, drawn.current];
    drawn.current = items;
    if (!view || view.scrollTop === 0) return;
    const upper = Math.floor(view.scrollTop / rowHeight);
    const shifts = before
      .slice(upper, upper + DRAWN_BEYOND)
      .flatMap(({ key, isInert }, offset) => (isInert || placeOf(key) === -1 ? [] : placeOf(key) - upper - offset));
    view.scrollTop += (shifts[0] ?? 0) * rowHeight;
    setTop(view.scrollTop);
  }, [items]);

  const isListed = place !== -1;
  // Scroll to a new selection, but not when its index changes: a new row above must not pull the view back to it.
  useLayoutEffect(() => {
    const view = box.current;
    if (!view || !isListed) return;
    view.scrollTop = Math.min(
      Math.max(view.scrollTop, (place + 1) * rowHeight - view.clientHeight),
      Math.max(0, place - 1) * rowHeight,
    );
    setTop(view.scrollTop);
  }, [active, isListed]);

  const onKeyDown = (event: KeyboardEvent): void => {
    const page = Math.max(1, Math.floor((box.current?.clientHeight ?? 0) / rowHeight) - 1);
    const step = { ArrowDown: 1, ArrowUp: -1, PageDown: page, PageUp: -page, End: items.length, Home: -items.length }[
      event.key
    ];
    if (!step) return;
    event.preventDefault();
    const goal = Math.max(0, Math.min(items.length - 1, place + step));
    const [below, above] = [items.slice(goal), items.slice(0, goal + 1).reverse()];
    const next = (step > 0 ? below.concat(above) : above.concat(below)).find(({ isInert }) => !isInert);
    if (next) onSelect(next.key, { isExtending: event.shiftKey, isByKey: true });
  };
  return (
    <div
      ref={box}
      class="list"
      role="listbox"
      tabIndex={0}
      aria-label={label}
      aria-multiselectable={isMultiple}
      aria-activedescendant={place >= first && place < end ? idOf(place) : undefined}
      onScroll={({ currentTarget }) => setTop(currentTarget.scrollTop)}
      onKeyDown={onKeyDown}
    >
      <div style={{ height: `${items.length * rowHeight}px`, paddingTop: `${first * rowHeight}px` }}>
        {items.slice(first, end).map(({ key, kind, isInert, draw }, offset) => {
          const index = first + offset;
          return (
            // biome-ignore lint/a11y/useKeyWithClickEvents lint/a11y/useFocusableInteractive: the list takes the keys
            <div
              key={key}
              id={idOf(index)}
              class={`row ${kind}`}
              style={{ height: `${rowHeight}px` }}
              role="option"
              aria-disabled={isInert}
              aria-selected={
                !isInert && isListed && (index === place || (other !== -1 && (index - place) * (index - other) <= 0))
              }
              aria-posinset={index + 1}
              aria-setsize={items.length}
              onClick={({ shiftKey }) => isInert || onSelect(key, { isExtending: shiftKey })}
            >
              {draw()}
            </div>
          );
        })}
      </div>
    </div>
  );
}

// The chart, the side list and what is selected in it.

import type { JSX } from 'preact';
import { useContext, useEffect, useState } from 'preact/hooks';
import type { Events, Row } from '../protocol.js';
import type { Loaded } from './api.js';
import { Chart } from './chart.js';
import { Project } from './context.js';
import { DeletedDetail, Detail, EventDetail } from './detail.js';
import { History } from './history.js';
import { List } from './list.js';
import { useListing, useSelected } from './listing.js';
import { Empty, Pending, Prose, Switch } from './parts.js';
import type { Place } from './place.js';

const TYPING_MS = 250;
const NO_EVENTS: Events['events'] = [];
const NOTHING = {
  timeline: 'No checkpoints yet. To save each change from now on, run: gitbak start',
  watched: 'No checkpoints yet. A session is running, and takes the first once a file changes.',
  turns: "No coding agent's turn has been recorded here. To record them, run: gitbak agent install",
  deleted: 'No saved file has been deleted.',
  path: 'Nothing here has a file with that in its path. Try a shorter part of it.',
  text: 'That exact text came or went in no checkpoint. Try less of it; case matters.',
};

export function Browser({
  timeline,
  events,
  isRunning,
}: {
  timeline: Loaded<Row[]>;
  events: Loaded<Events>;
  isRunning?: boolean;
}): JSX.Element {
  const { place, go } = useContext(Project);
  const listing = useListing(timeline, events);
  const { kind, items, text, wanted, isDone, failure } = listing;
  const selected = useSelected(listing);
  const entry = selected.value;
  // Among search results, a range would hold steps that are not shown.
  const hasRanges = kind === 'timeline';
  const other =
    hasRanges && entry?.row && items.includes(entry)
      ? items.find(({ key, row }) => row && key === place.anchor && key !== entry.key)
      : undefined;
  const [newest, oldest] =
    other && entry && items.indexOf(other) < items.indexOf(entry) ? [other, entry] : [entry, other];
  const { value: rows = [] } = timeline;
  const happened = events.value?.events ?? NO_EVENTS;
  const detail = (): JSX.Element | false => {
    if (place.history) return <History key={`${place.history} ${place.named}`} path={place.history} />;
    if (newest?.event) return <EventDetail event={newest.event} />;
    if (newest?.path !== undefined) return <DeletedDetail entry={newest} />;
    if (newest) return <Detail entry={newest} oldest={oldest?.row} rows={rows} wanted={wanted} sought={text} />;
    if (!place.at) return <Empty>What you select is shown here.</Empty>;
    const isGone = isDone && selected.isDone && events.isDone;
    return isGone ? (
      <Empty>What was selected is not in this list any more.</Empty>
    ) : (
      !timeline.failure && <Pending failure={selected.failure} />
    );
  };
  return (
    <main>
      {rows.length + happened.length > 0 && (
        <Chart rows={rows} events={happened} selected={(entry?.event ?? entry?.row ?? entry?.turn)?.time} />
      )}
      <div class="panes">
        <section class="side" aria-label="Checkpoints">
          <Switch<Place['view']>
            label="View"
            value={place.view}
            onChange={(view) => go({ view })}
            options={[
              [undefined, 'Timeline'],
              ['turns', 'Turns'],
              ['deleted', 'Deleted files'],
            ]}
          />
          <Search key={place.view} />
          {items.length > 0 && (
            <List
              key={`${place.view} ${kind}`}
              label="Timeline"
              items={items}
              active={entry?.key}
              anchor={other?.key}
              onSelect={(at, { isExtending, isByKey }) =>
                go({ at, anchor: isExtending ? (place.anchor ?? entry?.key) : undefined }, { skipsHistory: isByKey })
              }
              rowHeight={44}
              isMultiple
            />
          )}
          {items.length === 0 && isDone && !failure && (
            <Empty>
              <Prose text={NOTHING[kind === 'timeline' && isRunning ? 'watched' : kind]} />
            </Empty>
          )}
          {(failure ? failure !== timeline.failure : items.length === 0 && !isDone) && <Pending failure={failure} />}
          {items.length > 0 && (
            <small class="foot">
              {isDone ? `↑ ↓ to move${hasRanges ? ', with Shift for a range' : ''}` : 'Reading older checkpoints…'}
            </small>
          )}
        </section>
        <section class="detail" aria-label="Details">
          {detail()}
        </section>
      </div>
    </main>
  );
}

/** A text area, since an input would join the lines that are pasted into it. */
function Search(): JSX.Element {
  const { place, go } = useContext(Project);
  const { view, by, search = '' } = place;
  const [typed, setTyped] = useState<string>();
  useEffect(() => {
    if (typed === undefined) return;
    const timer = setTimeout(() => {
      go({ search: typed }, { skipsHistory: !!search && !!typed });
      setTyped(undefined);
    }, TYPING_MS);
    return () => clearTimeout(timer);
  }, [typed]);
  const value = typed ?? search;
  return (
    <search>
      <textarea
        aria-label="Search"
        placeholder={view || by ? 'Part of a path' : 'Text that came or went'}
        rows={Math.min(4, value.split('\n').length)}
        wrap="off"
        spellcheck={false}
        value={value}
        onInput={({ currentTarget }) => setTyped(currentTarget.value)}
        onKeyDown={(event) => event.key === 'Enter' && !event.shiftKey && event.preventDefault()}
      />
      {!view && (
        <Switch<Place['by']>
          label="Search by"
          value={by}
          onChange={(next) => go({ by: next })}
          options={[
            [undefined, 'Text'],
            ['path', 'Path'],
          ]}
        />
      )}
    </search>
  );
}

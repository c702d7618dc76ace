// The chart, the side list and what is selected in it.

import type { JSX } from 'preact';
import { useContext, useEffect, useMemo, useState } from 'preact/hooks';
import type { Row, TurnEntry } from '../protocol.js';
import { useAnswer } from './api.js';
import { Chart } from './chart.js';
import { Project } from './context.js';
import { DeletedDetail, Detail } from './detail.js';
import { History } from './history.js';
import { deletedItems, timelineItems, turnItems } from './items.js';
import { List } from './list.js';
import type { Live } from './live.js';
import { Empty, Pending, Switch } from './parts.js';

type View = 'timeline' | 'turns' | 'deleted';

interface BrowserProps {
  timeline: Live;
  history: { path: string; time?: string } | undefined;
  onLeaveHistory(): void;
}

const TYPING_MS = 250;
const NOTHING = {
  timeline: 'No checkpoints yet. To take one, run gitbak now; to save each change, gitbak start.',
  turns: "No coding agent's turn has been recorded here. To record them, run gitbak agent install.",
  deleted: 'No saved file has been deleted.',
  path: 'No checkpoint changed a file with that in its path. Try a shorter part of it.',
  text: 'That exact text came or went in no checkpoint. Try less of it; case matters.',
};

export function Browser({ timeline, history, onLeaveHistory }: BrowserProps): JSX.Element {
  const { project, version } = useContext(Project);
  const [view, setView] = useState<View>('timeline');
  const [[by, typed], setTyped] = useState<['text' | 'path', string]>(['text', '']);
  const [search, setSearch] = useState('');
  const [[active, anchor], setSelected] = useState<[string?, string?]>([]);
  useEffect(() => {
    const timer = setTimeout(() => setSearch(typed), TYPING_MS);
    return () => clearTimeout(timer);
  }, [typed]);

  const [text, wanted] = view === 'timeline' && by === 'text' ? [search, ''] : ['', search.trim().toLowerCase()];
  const found = useAnswer<Row[]>(
    view === 'deleted' ? 'deleted' : 'log',
    view === 'deleted' ? { project } : text ? { project, search: text } : undefined,
    version,
  );
  const turns = useAnswer<TurnEntry[]>('turns', view === 'turns' ? { project } : undefined, version);
  const source = view === 'turns' ? turns : view === 'deleted' || text ? found : timeline;
  const items = useMemo(() => {
    const isWanted = (path: string): boolean => path.toLowerCase().includes(wanted);
    const touches = ({ files }: Row | TurnEntry): boolean => files.some(({ path }) => isWanted(path));
    if (view === 'turns') return turnItems((turns.value ?? []).filter((turn) => !wanted || touches(turn)));
    if (view === 'deleted') return deletedItems(found.value ?? []).filter(({ path = '' }) => isWanted(path));
    const rows = (text ? found.value : timeline.value) ?? [];
    return timelineItems(wanted ? rows.filter(touches).map((row) => ({ ...row, followedBy: [] })) : rows);
  }, [view, text, wanted, found.value, turns.value, timeline.value]);

  const entry =
    items.find(({ key }) => key === active) ?? items.find(({ row, turn }) => row ?? (view === 'turns' && turn));
  // So that a new checkpoint does not change what is being looked at, or is about to be restored.
  useEffect(() => setSelected((before) => (entry && before[0] !== entry.key ? [entry.key] : before)), [entry]);
  // Among search results, a range would hold steps that are not shown.
  const hasRanges = view === 'timeline' && !search;
  const other =
    hasRanges && entry?.row ? items.find(({ key, row }) => row && key === anchor && key !== entry.key) : undefined;
  const [newest, oldest] =
    other && entry && items.indexOf(other) < items.indexOf(entry) ? [other, entry] : [entry, other];
  const select = (key: string, isExtending: boolean): void => {
    setSelected([key, isExtending ? (anchor ?? entry?.key) : undefined]);
    onLeaveHistory();
  };
  const jumpTo = ({ id }: Row): void => {
    setView('timeline');
    setTyped([by, '']);
    setSearch('');
    select(id, false);
  };
  return (
    <main>
      {timeline.value?.[0] && <Chart rows={timeline.value} selected={entry?.row} onSelect={jumpTo} />}
      <div class="panes">
        <section class="side" aria-label="Checkpoints">
          <Switch<View>
            label="View"
            value={view}
            onChange={setView}
            options={[
              ['timeline', 'Timeline'],
              ['turns', 'Turns'],
              ['deleted', 'Deleted files'],
            ]}
          />
          <search>
            <input
              type="search"
              aria-label="Search"
              placeholder={view === 'timeline' && by === 'text' ? 'Text that came or went' : 'Part of a path'}
              value={typed}
              onInput={({ currentTarget }) => setTyped([by, currentTarget.value])}
            />
            {view === 'timeline' && (
              <Switch<'text' | 'path'>
                label="Search by"
                value={by}
                onChange={(next) => setTyped([next, typed])}
                options={[
                  ['text', 'Text'],
                  ['path', 'Path'],
                ]}
              />
            )}
          </search>
          {items.length > 0 && (
            <List
              key={view}
              label="Timeline"
              items={items}
              active={entry?.key}
              anchor={other?.key}
              onSelect={select}
              rowHeight={44}
              isMultiple
            />
          )}
          {items.length === 0 &&
            (source.isDone && !source.failure ? (
              <Empty>{NOTHING[text ? 'text' : wanted ? 'path' : view]}</Empty>
            ) : source !== timeline || !source.failure ? (
              <Pending failure={source.failure} />
            ) : null)}
          {items.length > 0 && (
            <small class="foot">
              {source.isDone
                ? hasRanges
                  ? '↑ ↓ to move, with Shift for a range'
                  : '↑ ↓ to move'
                : 'Reading older checkpoints…'}
            </small>
          )}
        </section>
        <section class="detail" aria-label="Details">
          {history && (
            <History
              key={history.path}
              path={history.path}
              start={history.time}
              onClose={() => {
                onLeaveHistory();
                document.querySelector<HTMLElement>('.side .list')?.focus();
              }}
            />
          )}
          {!history &&
            newest &&
            (newest.path === undefined ? (
              <Detail entry={newest} oldest={oldest} wanted={wanted} />
            ) : (
              <DeletedDetail entry={newest} />
            ))}
          {!history && !newest && <Empty>What you select is shown here.</Empty>}
        </section>
      </div>
    </main>
  );
}

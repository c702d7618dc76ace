// What the side list holds, and which of that is selected.

import { useContext, useEffect, useMemo, useRef } from 'preact/hooks';
import type { Events, Row, TurnEntry } from '../protocol.js';
import { type Loaded, useAnswer } from './api.js';
import { Project } from './context.js';
import { checkpointItem, deletedItems, type Entry, timelineItems, turnItems } from './items.js';

export interface Listing extends Loaded<unknown> {
  kind: 'timeline' | 'turns' | 'deleted' | 'text' | 'path';
  items: Entry[];
  /** `text` is the text that is searched for. In a search by path, `wanted` is the part of a path, in lower case. */
  text: string;
  wanted: string;
}

export function useListing(timeline: Loaded<Row[]>, events: Loaded<Events>): Listing {
  const { project, place, version } = useContext(Project);
  const { view, by, search = '' } = place;
  const [text, wanted] = view || by ? ['', search.trim().toLowerCase()] : [search.replace(/^\n+|\n+$/g, ''), ''];
  const found = useAnswer<Row[]>(
    view ? 'deleted' : 'search',
    view === 'deleted' || text ? { project, text } : undefined,
    version,
  );
  const turns = useAnswer<TurnEntry[]>('turns', view === 'turns' ? { project } : undefined, version);
  const items = useMemo(() => {
    const isWanted = ({ path = '' }: { path?: string }): boolean => path.toLowerCase().includes(wanted);
    const touches = ({ files }: Row | TurnEntry): boolean => !wanted || files.some(isWanted);
    if (view === 'turns') return turnItems((turns.value ?? []).filter(touches));
    if (view === 'deleted') return deletedItems(found.value ?? []).filter(isWanted);
    if (text) return timelineItems(found.value ?? []);
    const rows = timeline.value ?? [];
    return wanted
      ? timelineItems(rows.filter(touches).map((row) => ({ ...row, followedBy: [] })))
      : timelineItems(rows, events.value?.events);
  }, [view, text, wanted, found.value, turns.value, timeline.value, events.value]);
  const { isDone, failure } = view === 'turns' ? turns : view === 'deleted' || text ? found : timeline;
  return { kind: text ? 'text' : wanted ? 'path' : (view ?? 'timeline'), items, text, wanted, isDone, failure };
}

/**
 * The selection never moves by itself, since Restore would then mean something else. A selected entry stays shown even
 * after it has left the list.
 */
export function useSelected({ kind, items }: Listing): Loaded<Entry> {
  const { project, place, go } = useContext(Project);
  const { at } = place;
  const first = items.find(({ row, turn }) => row ?? (place.view && turn)) ?? items.find(({ event }) => event);
  const listed = at ? items.find(({ key }) => key === at) : first;
  useEffect(() => void (!at && first && go({ at: first.key }, { skipsHistory: true })), [at, first?.key]);
  const held = useRef<Entry | undefined>(undefined);
  held.current = listed ?? (held.current?.key === at ? held.current : undefined);
  // Ask the server for a selection that is not listed: a commit, or an old checkpoint whose row has not come yet.
  const isAsked = kind === 'timeline' && !held.current && at && !/^(event|turn):/.test(at);
  const { value: row, failure } = useAnswer<Row>('row', isAsked ? { project, when: at } : undefined);
  return { value: held.current ?? (row && checkpointItem(row)), failure, isDone: !isAsked };
}

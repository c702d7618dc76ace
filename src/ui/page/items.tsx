// The rows of the side list, for each of its views.

import type { JSX } from 'preact';
import type { ProjectEvent, Row, TurnEntry } from '../protocol.js';
import { clockOf, dayOf, nameOf, namesOf, oneLine, shortWhen, timeOf, visible } from './format.js';
import type { Item } from './list.js';
import { Counts, Path } from './parts.js';

/** What a row stands for: a checkpoint, a commit, a turn, an event, or the last version of a deleted file. */
export interface Entry extends Item {
  row?: Row;
  turn?: NonNullable<Row['turn']>;
  event?: ProjectEvent;
  path?: string;
}

/** `rows` and `events` go newest first. An entry's key stays the same as rows are added. */
export function timelineItems(rows: readonly Row[], events: readonly ProjectEvent[] = []): Entry[] {
  const items: Entry[] = [];
  const waiting = [...events];
  let day: string | undefined;
  let heading: Entry | undefined;
  const add = (time: string, entry: Entry): void => {
    const next = new Date(time).toDateString();
    if (next !== day) items.push({ key: `day ${entry.key}`, kind: 'day', isInert: true, draw: () => dayOf(time) });
    day = next;
    items.push(entry);
  };
  const addEventsAfter = (time: string): void => {
    while (waiting[0] && waiting[0].time > time) add(waiting[0].time, eventItem(waiting.shift() as ProjectEvent));
  };
  for (const row of rows) {
    for (const [index, move] of (row.followedBy ?? []).entries()) {
      addEventsAfter(move.time);
      const draw = (): JSX.Element => <Line time={move.time} title={nameOfMove(move)} />;
      add(move.time, { key: `move ${row.id} ${index}`, kind: 'move', isInert: true, draw });
    }
    const { turn, time } = row;
    addEventsAfter(time);
    if (turn?.id !== heading?.turn?.id) {
      heading = turn && turnItem(turn);
      if (heading) add(time, heading);
    }
    if (heading) heading.key = `${turn?.id} ${row.id}`;
    add(row.event?.time ?? time, checkpointItem(row));
  }
  addEventsAfter('');
  return items;
}

export function checkpointItem(row: Row): Entry {
  // One commit may be found more than once.
  const key = [row.id, row.event?.id ?? row.move?.time ?? []].flat().join(' ');
  return { key, kind: row.turn ? 'checkpoint inside' : 'checkpoint', row, draw: () => <CheckpointLine row={row} /> };
}

export function nameOfMove({ kind, commit, detail }: NonNullable<Row['move']>): string {
  return visible(
    { commit: `${commit.slice(0, 7)} ${detail}`, switch: `Switched to ${detail}`, other: `git ${detail}` }[kind],
  );
}

export function turnItems(turns: readonly TurnEntry[]): Entry[] {
  return turns.map((turn) => turnItem(turn));
}

export function deletedItems(rows: readonly Row[]): Entry[] {
  return rows.flatMap((row) =>
    (row.deleted ?? []).map((path) => ({
      key: `${row.id} ${path}`,
      kind: 'checkpoint',
      row,
      path,
      draw: () => <Line title={<Path path={path} />} below={`Last version: ${timeOf(row.time)}`} />,
    })),
  );
}

function eventItem(event: ProjectEvent): Entry {
  const { id, time, summary, isUndone } = event;
  const draw = (): JSX.Element => (
    <Line time={time} title={oneLine(summary)} below={isUndone ? `${id} · undone` : id} />
  );
  return { key: id, kind: 'event', event, draw };
}

function turnItem(turn: NonNullable<Row['turn']> & Partial<TurnEntry>): Entry {
  const { id, agent, prompt, time, files, overlaps } = turn;
  const notes = [id, agent, ...(files ? [timeOf(time)] : []), ...(overlaps.length > 0 ? ['overlapped another'] : [])];
  const title = prompt === null ? 'No prompt was recorded' : oneLine(prompt);
  return {
    key: id,
    kind: 'turn',
    turn,
    draw: () => <Line title={title} below={notes.join(' · ')} end={files && <Counts files={files} />} />,
  };
}

function CheckpointLine({ row }: { row: Row }): JSX.Element {
  const { time, when, label, files, isLargeLoss, event, matches = [] } = row;
  const [match, went, came] = [undefined, 'went', 'came'].map((kind) =>
    matches.find(({ change }) => change === (kind ?? change)),
  );
  const found =
    went && came
      ? `moved: ${nameOf(went.path)} → ${nameOf(came.path)}`
      : match && `${match.change}: ${oneLine(match.line ?? match.path)}`;
  const below = (
    <>
      {event?.id ?? shortWhen(when)} {isLargeLoss && <span class="tag loss">large loss</span>}{' '}
      {label !== null && <span class="tag label">{oneLine(label)}</span>}
      {found && <span class={went && came ? undefined : went ? 'removed' : 'added'}> {found}</span>}
    </>
  );
  return (
    <Line
      time={event?.time ?? time}
      title={namesOf(files) || 'No file changed'}
      below={below}
      end={<Counts files={files} />}
    />
  );
}

function Line({
  time,
  title,
  below,
  end,
}: {
  time?: string;
  title: JSX.Element | string;
  below?: JSX.Element | string;
  end?: JSX.Element;
}): JSX.Element {
  return (
    <>
      {time && <time dateTime={time}>{clockOf(time)}</time>}
      <span class="what">
        <span>{title}</span>
        {below && <small>{below}</small>}
      </span>
      {end}
    </>
  );
}

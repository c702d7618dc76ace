// The rows of the side list, for each of its views.

import type { JSX } from 'preact';
import type { Row, TurnEntry } from '../protocol.js';
import { clockOf, dayOf, namesOf, oneLine, timeOf, visible } from './format.js';
import type { Item } from './list.js';
import { Counts } from './parts.js';

/** What a row stands for: a checkpoint, a turn, or the last version of a deleted file. */
export interface Entry extends Item {
  row?: Row;
  turn?: NonNullable<Row['turn']>;
  path?: string;
}

export function timelineItems(rows: readonly Row[]): Entry[] {
  const items: Entry[] = [];
  let [day, above]: [string?, Row?] = [];
  const under = (time: string): void => {
    const next = new Date(time).toDateString();
    if (next !== day) items.push({ key: `day ${items.length}`, kind: 'day', isInert: true, draw: () => dayOf(time) });
    day = next;
  };
  for (const row of rows) {
    for (const [index, { kind, time, commit, detail }] of (row.followedBy ?? []).entries()) {
      under(time);
      const text = {
        commit: `${commit.slice(0, 7)} ${detail}`,
        switch: `Switched to ${detail}`,
        other: `git ${detail}`,
      }[kind];
      items.push({
        key: `move ${row.id} ${index}`,
        kind: 'move',
        isInert: true,
        draw: () => <Line time={time} title={visible(text)} />,
      });
    }
    under(row.time);
    const { turn } = row;
    if (turn && turn.id !== above?.turn?.id) items.push(turnItem(turn, `${turn.id} ${row.id}`));
    items.push({
      key: row.id,
      kind: turn ? 'checkpoint inside' : 'checkpoint',
      row,
      draw: () => <CheckpointLine row={row} />,
    });
    above = row;
  }
  return items;
}

export function turnItems(turns: readonly TurnEntry[]): Entry[] {
  return turns.map((turn) => turnItem(turn, turn.id));
}

export function deletedItems(rows: readonly Row[]): Entry[] {
  return rows.flatMap((row) =>
    (row.deleted ?? []).map((path) => ({
      key: `deleted ${path}`,
      kind: 'checkpoint',
      row,
      path,
      draw: () => <Line title={visible(path)} below={`Last version: ${timeOf(row.time)}`} />,
    })),
  );
}

function turnItem(turn: NonNullable<Row['turn']> & Partial<TurnEntry>, key: string): Entry {
  const { id, agent, prompt, time, files, overlaps } = turn;
  const notes = [id, agent, ...(files ? [timeOf(time)] : []), ...(overlaps.length > 0 ? ['overlapped another'] : [])];
  const title = prompt === null ? 'No prompt was recorded' : oneLine(prompt);
  return {
    key,
    kind: 'turn',
    turn,
    draw: () => <Line title={title} below={notes.join(' · ')} end={files && <Counts files={files} />} />,
  };
}

function CheckpointLine({ row }: { row: Row }): JSX.Element {
  const { time, when, label, files, isLargeLoss, matches: [match] = [] } = row;
  const below = (
    <>
      {when} {isLargeLoss && <span class="tag loss">large loss</span>}{' '}
      {label !== null && <span class="tag label">{oneLine(label)}</span>}
      {match && (
        <span
          class={match.change === 'went' ? 'removed' : 'added'}
        >{` ${match.change}: ${oneLine(match.line ?? match.path)}`}</span>
      )}
    </>
  );
  return <Line time={time} title={namesOf(files) || 'No file changed'} below={below} end={<Counts files={files} />} />;
}

function Line({
  time,
  title,
  below,
  end,
}: {
  time?: string;
  title: string;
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

import type { JSX } from 'preact';
import { useEffect, useMemo, useRef, useState } from 'preact/hooks';
import { plural } from './format.js';
import { highlight } from './highlight.js';
import { type Line, readHunks } from './hunks.js';

/** A heading, or the cells of a row. */
type Row = string | JSX.Element[];

const ROWS_AT_A_TIME = 1000;
const SIGNS = { same: '', added: '+', removed: '−' };

/** Marks the text that is `sought`, and scrolls to the first line where that text was added or removed. */
export function Patch({
  path,
  text,
  isSplit,
  sought,
}: {
  path: string;
  text: string;
  isSplit: boolean;
  sought?: string;
}): JSX.Element {
  const [rows, firstFound] = useMemo(() => {
    const all = readHunks(path, text, sought).flatMap(({ heading, lines, pairs }) => [
      heading,
      ...(isSplit ? pairs : lines.map((line) => [line])),
    ]);
    const cellsOf = ([one, other]: (Line | undefined)[]): Row =>
      isSplit
        ? [numberCell(one, 'from'), textCell(one), numberCell(other, 'to'), textCell(other)]
        : [numberCell(one, 'from'), numberCell(one, 'to'), textCell(one)];
    return [
      all.map((row) => (typeof row === 'string' ? row : cellsOf(row))),
      all.findIndex((row) => typeof row !== 'string' && row.some((line) => line?.isFound)),
    ];
  }, [path, text, isSplit, sought]);
  return (
    <Table rows={rows} goal={firstFound} columns={isSplit ? ['number', '', 'number', ''] : ['number', 'number', '']} />
  );
}

export function Source({ path, text }: { path: string; text: string }): JSX.Element {
  const rows = useMemo(
    () =>
      highlight(path, text.replace(/\n$/, '').split('\n')).map((pieces, index) => {
        const line: Line = { kind: 'same', to: index + 1, pieces };
        return [numberCell(line, 'to'), textCell(line)];
      }),
    [path, text],
  );
  return <Table rows={rows} columns={['number', '']} />;
}

function Table({ rows, columns, goal = -1 }: { rows: Row[]; columns: string[]; goal?: number }): JSX.Element {
  const [more, setMore] = useState(0);
  const shown = goal + 1 + more + ROWS_AT_A_TIME;
  const table = useRef<HTMLTableElement | null>(null);
  // Scroll only the viewer: scrolling the page would hide the search box on a narrow screen.
  useEffect(() => {
    const [viewer, row] = [table.current?.closest('.viewer'), table.current?.rows[goal]];
    if (viewer && row) viewer.scrollTop = row.offsetTop - viewer.clientHeight / 3;
  }, [goal]);
  return (
    <>
      <table ref={table} class="code">
        <colgroup>
          {columns.map((name, index) => (
            <col key={index} class={name} />
          ))}
        </colgroup>
        <tbody>
          {rows.slice(0, shown).map((row, index) => (
            <tr key={index}>
              {typeof row === 'string' ? (
                <td class="gap" colSpan={columns.length}>
                  {row}
                </td>
              ) : (
                row
              )}
            </tr>
          ))}
        </tbody>
      </table>
      {rows.length > shown && (
        <p class="empty">
          <button type="button" onClick={() => setMore(more + ROWS_AT_A_TIME)}>
            Show more of {plural(rows.length, 'line')}
          </button>
        </p>
      )}
    </>
  );
}

function numberCell(line: Line | undefined, side: 'from' | 'to'): JSX.Element {
  return <td class={`number ${line?.kind ?? 'absent'}`}>{line?.[side]}</td>;
}

function textCell(line: Line | undefined): JSX.Element {
  return (
    <td class={`text ${line?.kind ?? 'absent'}`}>
      <span class="sign">{line && SIGNS[line.kind]}</span>
      {line?.pieces.map(({ text, names }, index) => (
        <span key={index} class={names}>
          {text}
        </span>
      ))}
    </td>
  );
}

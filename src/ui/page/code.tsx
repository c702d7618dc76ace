import type { JSX } from 'preact';
import { useMemo, useState } from 'preact/hooks';
import { plural } from './format.js';
import { highlight } from './highlight.js';
import { type Line, readHunks } from './hunks.js';

/** A heading, or the cells of a row. */
type Row = string | JSX.Element[];

const ROWS_AT_A_TIME = 1000;
const SIGNS = { same: '', added: '+', removed: '−' };

export function Patch({ path, text, isSplit }: { path: string; text: string; isSplit: boolean }): JSX.Element {
  const rows = useMemo(
    () =>
      readHunks(path, text).flatMap(({ heading, lines, pairs }): Row[] => [
        heading,
        ...(isSplit
          ? pairs.map(([before, after]) => [
              numberCell(before, 'from'),
              textCell(before),
              numberCell(after, 'to'),
              textCell(after),
            ])
          : lines.map((line) => [numberCell(line, 'from'), numberCell(line, 'to'), textCell(line)])),
      ]),
    [path, text, isSplit],
  );
  return <Table rows={rows} columns={isSplit ? ['number', '', 'number', ''] : ['number', 'number', '']} />;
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

function Table({ rows, columns }: { rows: Row[]; columns: string[] }): JSX.Element {
  const [shown, setShown] = useState(ROWS_AT_A_TIME);
  return (
    <>
      <table class="code">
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
          <button type="button" onClick={() => setShown(shown + ROWS_AT_A_TIME)}>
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

import { Fragment, type JSX } from 'preact';
import { useMemo, useState } from 'preact/hooks';
import { plural } from './format.js';
import { highlight } from './highlight.js';

interface Line {
  kind: 'same' | 'added' | 'removed';
  /** Its numbers before and after. */
  from?: number;
  to?: number;
  code: JSX.Element;
}

const ROWS_AT_A_TIME = 1000;
const NO_LINE_END = '  ⟨no line end⟩';
const SIGNS = { same: '', added: '+', removed: '−' };

export function Patch({ path, text, isSplit }: { path: string; text: string; isSplit: boolean }): JSX.Element {
  const rows = useMemo(
    () =>
      parse(path, text).flatMap(({ heading, lines }) => [
        <tr key={heading} class="gap">
          <td colSpan={isSplit ? 4 : 3}>{heading}</td>
        </tr>,
        ...(isSplit
          ? sideBySide(lines)
          : lines.map((line) => (
              <tr key={`${line.from} ${line.to}`}>
                <td class={`number ${line.kind}`}>{line.from}</td>
                <Cells line={line} number={line.to} />
              </tr>
            ))),
      ]),
    [path, text, isSplit],
  );
  return <Table rows={rows} columns={isSplit ? ['number', '', 'number', ''] : ['number', 'number', '']} />;
}

export function Source({ path, text }: { path: string; text: string }): JSX.Element {
  const rows = useMemo(
    () =>
      highlight(path, text.replace(/\n$/, '').split('\n')).map((code, index) => (
        <tr key={index}>
          <Cells line={{ kind: 'same', code }} number={index + 1} />
        </tr>
      )),
    [path, text],
  );
  return <Table rows={rows} columns={['number', '']} />;
}

function Table({ rows, columns }: { rows: JSX.Element[]; columns: string[] }): JSX.Element {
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
            <Fragment key={index}>{row}</Fragment>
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

function Cells({ line, number }: { line: Line | undefined; number: number | undefined }): JSX.Element {
  const kind = line?.kind ?? 'absent';
  return (
    <>
      <td class={`number ${kind}`}>{number}</td>
      <td class={`text ${kind}`}>
        <span class="sign">{line && SIGNS[line.kind]}</span>
        {line?.code}
      </td>
    </>
  );
}

function sideBySide(lines: readonly Line[]): JSX.Element[] {
  const pairs: [Line?, Line?][] = [];
  let unpaired = 0;
  for (const line of lines) {
    const waiting = pairs[unpaired];
    if (line.kind === 'removed') pairs.push([line]);
    else if (line.kind === 'added' && waiting) pairs[unpaired++] = [waiting[0], line];
    else unpaired = pairs.push([line.kind === 'same' ? line : undefined, line]);
  }
  return pairs.map(([before, after]) => (
    <tr key={`${before?.from} ${after?.to}`}>
      <Cells line={before} number={before?.from} />
      <Cells line={after} number={after?.to} />
    </tr>
  ));
}

function parse(path: string, patch: string): { heading: string; lines: Line[] }[] {
  return [...patch.matchAll(/\n@@ -(\d+)\S* \+(\d+)\S* @@[^\n]*((?:\n[-+ \\][^\n]*)*)/g)].map(
    ([, fromText, toText, body = '']) => {
      const all = body
        .replace(/\n\\[^\n]*/g, NO_LINE_END)
        .split('\n')
        .slice(1);
      // A change of line ends would not show otherwise.
      const raw = all.every((line) => line.endsWith('\r') || line.endsWith(NO_LINE_END))
        ? all
        : all.map((line) => line.replace(/\r$/, '␍'));
      const side = (other: string): JSX.Element[] =>
        highlight(
          path,
          raw.flatMap((line) => (line.startsWith(other) ? [] : line.slice(1))),
        );
      const [before, after] = [side('+'), side('-')];
      let [from, to] = [0, 0];
      const lines = raw.map((line): Line => {
        const old = line.startsWith('+') ? {} : { from: Number(fromText) + from, code: before[from++] };
        const fresh = line.startsWith('-') ? {} : { to: Number(toText) + to, code: after[to++] };
        const kind = line.startsWith('+') ? 'added' : line.startsWith('-') ? 'removed' : 'same';
        return { kind, from: old.from, to: fresh.to, code: fresh.code ?? old.code ?? <span /> };
      });
      return { heading: `From line ${Number(toText) || fromText}`, lines };
    },
  );
}

import type { CommitLine } from '../../git/objects/commit.js';
import { printable } from '../../support/text.js';
import { formatDuration, SECOND } from '../../support/units.js';

const MOST_LISTED = 20;

/** Indents the lines, and cuts a long list short. */
export function listed(lines: readonly string[], most: number = MOST_LISTED): string[] {
  const shown =
    lines.length > most ? [...lines.slice(0, most), `… and ${lines.length - most} more (--json lists all)`] : lines;
  return shown.map((line) => `  ${line}`);
}

/** A heading and all of its lines, or nothing if there are none. */
export function section(heading: string, lines: readonly string[]): string[] {
  return lines.length > 0 ? [heading, ...listed(lines, lines.length)] : [];
}

/** Rows in aligned columns. */
export function columns(rows: readonly (readonly string[])[]): string[] {
  const widths: number[] = [];
  for (const row of rows)
    for (const [column, cell] of row.entries()) widths[column] = Math.max(widths[column] ?? 0, cell.length);
  return rows.map((row) =>
    row
      .map((cell, column) => cell.padEnd(widths[column] ?? 0))
      .join('  ')
      .trimEnd(),
  );
}

export function commitRows(commits: readonly CommitLine[]): string[] {
  return listed(commits.map(({ commit, subject }) => `${commit.slice(0, 7)} ${printable(subject)}`));
}

export function age(time: string): string {
  const ms = Date.now() - Date.parse(time);
  return ms < 10 * SECOND ? 'just now' : `${formatDuration(ms)} ago`;
}

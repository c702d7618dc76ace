// Turns git's patch of one file into lines to draw.

import { visible } from './format.js';
import { highlight, type Piece } from './highlight.js';

export interface Line {
  kind: 'same' | 'added' | 'removed';
  /** The line's numbers before and after the change. */
  from?: number;
  to?: number;
  pieces: Piece[];
  /** The text that is sought begins in this line. */
  isFound?: boolean;
}

export interface Hunk {
  heading: string;
  lines: Line[];
  /** The same lines, side by side. */
  pairs: [before?: Line, after?: Line][];
}

const HUNK = /\n@@ -(\d+)\S* \+(\d+)\S* @@[^\n]*((?:\n[-+ \\][^\n]*)*)/g;
const NO_LINE_END = '  ⟨no line end⟩';

export function readHunks(path: string, patch: string, sought?: string): Hunk[] {
  return [...patch.matchAll(HUNK)].map(([, from, to, body = '']) => {
    const lines = readLines(path, body, Number(from), Number(to));
    const pairs = pairUp(lines);
    for (const [before, after] of pairs) if (before && after && before !== after) markDifference(before, after);
    for (const other of sought ? ['added', 'removed'] : [])
      markFound(
        lines.filter(({ kind }) => kind !== other),
        sought ?? '',
      );
    return { heading: `From line ${Number(to) || from}`, lines, pairs };
  });
}

function readLines(path: string, body: string, firstFrom: number, firstTo: number): Line[] {
  const all = body
    .replace(/\n\\[^\n]*/g, NO_LINE_END)
    .split('\n')
    .slice(1);
  // A change of line ends would not show otherwise.
  const isAllCrlf = all.every((line) => line.endsWith('\r') || line.endsWith(NO_LINE_END));
  const raw = isAllCrlf ? all : all.map((line) => line.replace(/\r$/, '␍'));
  const side = (other: string): Piece[][] =>
    highlight(
      path,
      raw.flatMap((line) => (line.startsWith(other) ? [] : line.slice(1))),
    );
  const [before, after] = [side('+'), side('-')];
  let [from, to] = [0, 0];
  return raw.map((line): Line => {
    if (line.startsWith('-')) return { kind: 'removed', from: firstFrom + from, pieces: before[from++] ?? [] };
    if (line.startsWith('+')) return { kind: 'added', to: firstTo + to, pieces: after[to++] ?? [] };
    return { kind: 'same', from: firstFrom + from++, to: firstTo + to, pieces: after[to++] ?? [] };
  });
}

/** `lines` are those of one side. A match may span several lines, and counts only if at least one has changed. */
function markFound(lines: readonly Line[], sought: string): void {
  const parts = sought.split('\n').map(visible);
  const texts = lines.map(({ pieces }) =>
    pieces
      .map(({ text }) => text)
      .join('')
      .replace(/␍$/, ''),
  );
  for (const place of lines.keys()) {
    const run = lines.slice(place, place + parts.length);
    const start = texts
      .slice(place, place + parts.length)
      .join('\n')
      .indexOf(parts.join('\n'));
    if (start === -1 || run.every(({ kind }) => kind === 'same')) continue;
    for (const [index, line] of run.entries()) {
      const from = index === 0 ? start : 0;
      line.pieces = mark(line.pieces, from, from + (parts[index]?.length ?? 0), 'found');
      line.isFound ||= index === 0;
    }
  }
}

function pairUp(lines: readonly Line[]): Hunk['pairs'] {
  const pairs: Hunk['pairs'] = [];
  let unpaired = 0;
  for (const line of lines) {
    const waiting = pairs[unpaired];
    if (line.kind === 'removed') pairs.push([line]);
    else if (line.kind === 'added' && waiting) pairs[unpaired++] = [waiting[0], line];
    else unpaired = pairs.push([line.kind === 'same' ? line : undefined, line]);
  }
  return pairs;
}

/** Marks the words between the common start and end of two lines, unless nearly all the words differ. */
function markDifference(before: Line, after: Line): void {
  const wordsOf = ({ pieces }: Line): string[] =>
    pieces
      .map(({ text }) => text)
      .join('')
      .match(/\w+|\W/gu) ?? [];
  const [one, other] = [wordsOf(before), wordsOf(after)];
  const most = Math.min(one.length, other.length);
  let [first, last] = [0, 0];
  while (first < most && one[first] === other[first]) first++;
  while (first + last < most && one.at(-1 - last) === other.at(-1 - last)) last++;
  const [start, end] = [one.slice(0, first).join(''), one.slice(one.length - last).join('')];
  if ((start + end).trim().length < Math.min(one.join('').length, other.join('').length) / 3) return;
  for (const [line, words] of [
    [before, one],
    [after, other],
  ] as const)
    line.pieces = mark(line.pieces, start.length, words.join('').length - end.length, 'changed');
}

function mark(pieces: readonly Piece[], start: number, end: number, name: string): Piece[] {
  let offset = 0;
  return pieces.flatMap(({ text, names = '' }) => {
    const [from, to] = [Math.max(0, start - offset), Math.max(0, end - offset)];
    offset += text.length;
    const parts = [
      { text: text.slice(0, from), names },
      { text: text.slice(from, to), names: `${names} ${name}` },
      { text: text.slice(to), names },
    ];
    return parts.filter((part) => part.text !== '');
  });
}

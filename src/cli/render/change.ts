import type { Checkpoint } from '../../checkpoint/store/format.js';
import type { FileChange } from '../../git/line-counts.js';
import { localTime, printable, quoted } from '../../support/text.js';
import { age, columns } from './listing.js';
import type { Colour, Screen } from './screen.js';

const COLOURS: [RegExp, Colour][] = [
  [/^(diff --git|index |(---|\+\+\+) ("?[ab]\/|\/dev\/null))/, 'bold'],
  [/^\+/, 'green'],
  [/^-/, 'red'],
  [/^@@/, 'cyan'],
];

/** For a terminal, in colour and with control characters escaped. For a pipe, as it is, so that git can apply it. */
export function patchLines(screen: Screen, patch: string, stream: NodeJS.WriteStream = screen.out): string[] {
  const lines = patch === '' ? [] : patch.replace(/\n$/, '').split('\n');
  if (!stream.isTTY) return lines;
  return lines.map((line) => {
    const text = line.split('\t').map(printable).join('\t');
    const colour = COLOURS.find(([pattern]) => pattern.test(line))?.[1];
    return colour ? screen.paint(colour, text, stream) : text;
  });
}

export function fileRows(files: readonly FileChange[]): string[] {
  return columns(files.map(({ path, added, removed }) => [`  +${added}`, `-${removed}`, printable(path)]));
}

/** As in: `shadow/12 ("tests pass", 2026-03-01 14:30:05, 5m ago)`. */
export function nameAndTime({ id, label, time, session, commit }: Checkpoint): string {
  if (!commit) return `${id} (before the first commit)`;
  const what = label === null ? (session ? [] : ['a clean work tree']) : [quoted(label)];
  return `${printable(id)} (${[...what, localTime(time), age(time)].join(', ')})`;
}

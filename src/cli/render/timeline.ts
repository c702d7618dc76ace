import { isCommitId } from '../../checkpoint/store/format.js';
import { totalLines } from '../../git/line-counts.js';
import type { LogEntry } from '../../operations/log.js';
import { localTime, printable, quoted } from '../../support/text.js';
import { DAY } from '../../support/units.js';
import type { Screen } from './screen.js';

const BAR_WIDTH = 6;
const FILES_NAMED = 3;

/** Draws checkpoints, newest first, under a heading for each day and session. */
export class Timeline {
  readonly #screen: Screen;
  #heading: string | undefined;
  #numberWidth = 0;

  constructor(screen: Screen) {
    this.#screen = screen;
  }

  lines(entries: readonly LogEntry[]): string[] {
    this.#numberWidth = Math.max(this.#numberWidth, ...entries.map(({ when }) => when.length));
    return entries.flatMap((entry) => {
      const heading = `${this.#screen.paint('bold', dayOf(entry.time))}  ${this.#screen.paint('cyan', printable(entry.session))}`;
      const above = heading === this.#heading ? [] : [...(this.#heading ? [''] : []), heading];
      this.#heading = heading;
      return [...above, this.#row(entry)];
    });
  }

  #row({ when, time, label, files, nested = [] }: LogEntry): string {
    const screen = this.#screen;
    const { added, removed } = totalLines(files);
    // Each further mark stands for three times the lines.
    const marks =
      added + removed === 0 ? 0 : Math.min(BAR_WIDTH, 1 + Math.ceil(Math.log(added + removed) / Math.log(3)));
    const share = Math.round((marks * added) / (added + removed || 1));
    const plus = Math.min(Math.max(share, added > 0 ? 1 : 0), removed > 0 ? marks - 1 : marks);
    const bar = screen.paint('green', '+'.repeat(plus)) + screen.paint('red', '-'.repeat(marks - plus));
    const counts = `+${added} -${removed}`.padEnd(9);
    const inside =
      files.length > 0 ? [] : nested.filter(({ id }) => !isCommitId(id)).map(({ path }) => ({ path: `${path}/` }));
    const names = [...files, ...inside].slice(0, FILES_NAMED).map(({ path }) => printable(path));
    const more = files.length > names.length ? ` and ${files.length - names.length} more` : '';
    const tag = label === null ? '' : `${quoted(label)}  `;
    const room = screen.width - (this.#numberWidth + counts.length + BAR_WIDTH + 17 + tag.length + more.length);
    return [
      `  ${screen.paint('yellow', when.padStart(this.#numberWidth))}`,
      localTime(time).slice(11),
      `${bar}${' '.repeat(BAR_WIDTH - marks)} ${screen.paint('dim', counts)} ${screen.paint('bold', tag)}${shorten(names.join(', '), room)}${more}`,
    ]
      .join('  ')
      .trimEnd();
  }
}

function dayOf(time: string): string {
  const day = localTime(time).slice(0, 10);
  const daysAgo = [0, 1].findIndex((count) => localTime(Date.now() - count * DAY).startsWith(day));
  return `${['Today', 'Yesterday'][daysAgo] ?? new Date(time).toDateString().slice(0, 3)} ${day}`;
}

function shorten(text: string, room: number): string {
  const characters = [...text];
  return characters.length <= Math.max(room, 12) ? text : `${characters.slice(0, Math.max(room, 12) - 1).join('')}…`;
}

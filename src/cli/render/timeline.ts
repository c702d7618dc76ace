import { totalLines } from '../../git/line-counts.js';
import type { HeadMove } from '../../git/refs/reflog.js';
import type { LogEntry } from '../../operations/log/log.js';
import type { Match } from '../../operations/log/search.js';
import { pluck } from '../../support/lists.js';
import { localTime, printable, quoted } from '../../support/text.js';
import { DAY } from '../../support/units.js';
import type { EventLine } from '../../timeline/passages.js';
import { patchLines } from './change.js';
import type { Screen } from './screen.js';
import { nameOfTurn } from './turns.js';

const BAR_WIDTH = 6;
const FILES_NAMED = 3;
const SMALL_EDIT_LINES = 10;
const LEAST_FOLDED = 3;

/** Draws checkpoints, newest first, under a heading for each day and session. */
export class TimelineView {
  readonly #screen: Screen;
  readonly #isFolding: boolean;
  readonly #events: EventLine[];
  #heading: string | undefined;
  #session = '';
  #numberWidth = 0;
  /** The last row, and the small edits to the same files that are held back below it. */
  #run: LogEntry[] = [];

  /** `events` are shown among the rows. They go newest first. */
  constructor(screen: Screen, { isFolding = false, events = [] as readonly EventLine[] } = {}) {
    this.#screen = screen;
    this.#events = [...events];
    this.#isFolding = isFolding;
  }

  /** A run of small edits may go on in the next entries, so call `end` after the last. */
  lines(entries: readonly LogEntry[]): string[] {
    this.widenFor(entries);
    return entries.flatMap((entry) => {
      const { time, move, followedBy = move ? [move] : [], matches = [], patch = '' } = entry;
      // A commit that stands in for a checkpoint has no session.
      const session = entry.session || this.#session;
      this.#session = session;
      const [first] = this.#run;
      const count = this.#events.findIndex((event) => event.time < time);
      const events = entry.event ? [entry.event] : this.#events.splice(0, count === -1 ? this.#events.length : count);
      const continuesRun =
        first &&
        first.turn === entry.turn &&
        followedBy.length + events.length === 0 &&
        this.#headingOf(time, session) === this.#heading;
      if (
        this.#isFolding &&
        continuesRun &&
        isSmallEdit(entry) &&
        isSmallEdit(first) &&
        namesIn(entry) === namesIn(first)
      ) {
        this.#run.push(entry);
        return [];
      }
      const folded = this.#endRun();
      // Hide a checkpoint that differs from the previous only by a commit or a switch, which has a row of its own.
      const isEmpty = this.#isFolding && !!first && entry.files.length === 0 && entry.label === null;
      this.#run = [entry];
      return [
        ...folded,
        ...[...events, ...followedBy]
          .sort((one, other) => Date.parse(other.time) - Date.parse(one.time))
          .flatMap((each) => [
            ...this.#headingAbove(each.time, session),
            'summary' in each ? this.#eventRow(each) : this.#moveRow(each),
          ]),
        ...(isEmpty ? [] : this.#headingAbove(time, session)),
        ...this.#turnAbove(entry, first),
        ...(isEmpty ? [] : [this.row(entry)]),
        ...matches.map((match) => this.#matchRow({ ...match, isByGit: match.isByGit && !entry.event })),
        ...(patch ? [...patchLines(this.#screen, patch), ''] : []),
      ];
    });
  }

  /** `isWhole` if no older checkpoint is left out, so that the events from before the oldest belong here too. */
  end({ isWhole = false } = {}): string[] {
    const earliest = isWhole ? this.#events.splice(0) : [];
    return [
      ...this.#endRun(),
      ...earliest.flatMap((event) => [...this.#headingAbove(event.time, this.#session), this.#eventRow(event)]),
    ];
  }

  #endRun(): string[] {
    const held = this.#run.splice(0).slice(1);
    const [newest, oldest] = [held[0], held.at(-1)];
    if (!newest || !oldest || held.length < LEAST_FOLDED) return held.map((entry) => this.row(entry));
    const range = `${newest.when} back to ${oldest.when} at ${localTime(oldest.time).slice(11, 16)}`;
    return [this.#aside(`${held.length} more small edits to the same files, ${range} (--no-fold shows them)`)];
  }

  widenFor(entries: readonly LogEntry[]): void {
    this.#numberWidth = Math.max(this.#numberWidth, ...entries.map(({ when }) => when.length));
  }

  row({ when, time, label, files, renamed = [], isLargeLoss }: LogEntry, { withDay = false } = {}): string {
    const screen = this.#screen;
    const { added, removed } = totalLines(files);
    // Each further mark stands for three times the lines.
    const marks =
      added + removed === 0 ? 0 : Math.min(BAR_WIDTH, 1 + Math.ceil(Math.log(added + removed) / Math.log(3)));
    const share = Math.round((marks * added) / (added + removed || 1));
    const plus = Math.min(Math.max(share, added > 0 ? 1 : 0), removed > 0 ? marks - 1 : marks);
    const bar = screen.paint('green', '+'.repeat(plus)) + screen.paint('red', '-'.repeat(marks - plus));
    const counts = `+${added} -${removed}`.padEnd(9);
    const all = files.filter(({ path }) => !renamed.some(({ from }) => from === path));
    const names = all.slice(0, FILES_NAMED).map(({ path }) => {
      const from = renamed.find(({ to }) => to === path)?.from;
      return printable(from === undefined ? path : `${from} → ${path}`);
    });
    const more = all.length > names.length ? ` and ${all.length - names.length} more` : '';
    const loss = isLargeLoss ? 'large loss  ' : '';
    const tag = label === null ? '' : `${quoted(label)}  `;
    const clock = localTime(time).slice(withDay ? 5 : 11);
    const room =
      screen.width -
      (this.#numberWidth + counts.length + BAR_WIDTH + 9 + clock.length + loss.length + tag.length + more.length);
    return [
      `  ${screen.paint('yellow', when.padStart(this.#numberWidth))}`,
      clock,
      `${bar}${' '.repeat(BAR_WIDTH - marks)} ${screen.paint('dim', counts)} ${screen.paint('red', loss)}${screen.paint('bold', tag)}${shorten(names.join(', ') || (tag ? '' : 'no edits'), room)}${more}`,
    ]
      .join('  ')
      .trimEnd();
  }

  #headingOf(time: string, session: string): string {
    return `${this.#screen.paint('bold', dayOf(time))}  ${this.#screen.paint('cyan', printable(session))}`;
  }

  #headingAbove(time: string, session: string): string[] {
    const [last, heading] = [this.#heading, this.#headingOf(time, session)];
    this.#heading = heading;
    return heading === last ? [] : [...(last ? [''] : []), heading];
  }

  #turnAbove({ turn }: LogEntry, above: LogEntry | undefined): string[] {
    if (turn === above?.turn) return [];
    const overlap = turn?.overlaps.length ? `, overlapping ${pluck(turn.overlaps, 'id').join(', ')}` : '';
    return [
      ` ${turn ? this.#screen.paint('bold', nameOfTurn(turn) + overlap) : this.#screen.paint('dim', 'outside any turn')}`,
    ];
  }

  #moveRow({ kind, commit, time, detail }: HeadMove): string {
    const words = {
      commit: `commit ${commit.slice(0, 7)} ${quoted(detail)}`,
      switch: `switched to ${printable(detail)}`,
      other: detail === 'reset: moving to HEAD' ? 'git reset, or git stash' : `git ${printable(detail)}`,
    };
    const text = shorten(words[kind], this.#screen.width - this.#numberWidth - 15);
    return `  ${' '.repeat(this.#numberWidth)}  ${localTime(time).slice(11)}  ${this.#screen.paint('cyan', text)}`;
  }

  #eventRow({ id, time, summary, isUndone }: EventLine): string {
    const text = shorten(
      `${id}: ${printable(summary)}${isUndone ? ' (undone)' : ''}`,
      this.#screen.width - this.#numberWidth - 15,
    );
    return `  ${' '.repeat(this.#numberWidth)}  ${localTime(time).slice(11)}  ${this.#screen.paint('red', text)}`;
  }

  #matchRow({ path, change, line, isByGit }: Match): string {
    const text = `${change === 'went' ? 'removed from' : 'added to'} ${printable(path)}${isByGit ? ', by a switch, pull, reset or commit' : ''}${line === null ? '' : `: ${printable(line.replaceAll('\t', ' '))}`}`;
    return `${' '.repeat(this.#numberWidth + 4)}${this.#screen.paint(change === 'went' ? 'red' : 'green', text)}`;
  }

  #aside(text: string): string {
    return `  ${'…'.padStart(this.#numberWidth)}  ${this.#screen.paint('dim', text)}`;
  }
}

function isSmallEdit({ label, files, isLargeLoss }: LogEntry): boolean {
  const { added, removed } = totalLines(files);
  return label === null && !isLargeLoss && files.length > 0 && added + removed <= SMALL_EDIT_LINES;
}

function namesIn({ files }: LogEntry): string {
  return pluck(files, 'path').join('\0');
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

import { formatDuration, MINUTE } from '../../support/units.js';
import type { FileChange } from '../protocol.js';

// Control characters, and the marks that reorder text on screen.
const UNPRINTABLE = /(?!\t)[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;
const CLOCK = new Intl.DateTimeFormat(undefined, { timeStyle: 'medium', hourCycle: 'h23' });
const DATE = new Intl.DateTimeFormat(undefined, { weekday: 'short', day: 'numeric', month: 'short', year: 'numeric' });

export function visible(text: string): string {
  return text.replace(UNPRINTABLE, (mark) =>
    mark === '\n' ? '\\n' : `\\u${mark.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

export function oneLine(text: string): string {
  return visible(text.trim().replace(/\s+/g, ' '));
}

export function clockOf(time: string | number): string {
  return CLOCK.format(new Date(time));
}

export function dayOf(time: string | number): string {
  const [day, today] = [new Date(time).toDateString(), new Date()];
  if (day === today.toDateString()) return 'Today';
  today.setDate(today.getDate() - 1);
  return day === today.toDateString() ? 'Yesterday' : DATE.format(new Date(time));
}

export function timeOf(time: string | number): string {
  return new Date(time).getTime() === 0 ? 'Before the first commit' : `${dayOf(time)}, ${clockOf(time)}`;
}

export function ageOf(time: string): string {
  const ms = Date.now() - Date.parse(time);
  return ms < MINUTE ? 'just now' : `${formatDuration(ms - (ms % MINUTE))} ago`;
}

/** `commit:` ids are too long to read. */
export function shortWhen(when: string): string {
  return visible(when.replace(/^commit:(\w{7})\w*/, 'commit $1'));
}

export function plural(count: number, noun: string): string {
  return `${count.toLocaleString()} ${noun}${count === 1 ? '' : 's'}`;
}

export function nameOf(path: string): string {
  return visible(path.replace(/^.*\/(?=.)/s, ''));
}

/** The root is spelled as the server's system spells it. */
export function nameOfProject(root: string): string {
  return nameOf(root.replaceAll('\\', '/'));
}

export function totalOf(files: readonly FileChange[]): { added: number; removed: number } {
  const sum = (key: 'added' | 'removed'): number => files.reduce((total, file) => total + file[key], 0);
  return { added: sum('added'), removed: sum('removed') };
}

export function namesOf(files: readonly FileChange[]): string {
  const more = files.length > 3 ? ` and ${files.length - 3} more` : '';
  return (
    files
      .slice(0, 3)
      .map(({ path }) => nameOf(path))
      .join(', ') + more
  );
}

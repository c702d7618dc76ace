// Parses the times that a user types. git's own parser is no help: it takes any unknown word for "now".

import { usageError } from '../support/errors.js';
import { localTime, quoted } from '../support/text.js';
import { DAY, MINUTE, parseDuration, SECOND } from '../support/units.js';

/** The first and the last millisecond that a text can mean. So `14:30` covers a checkpoint shown as 14:30:20. */
export interface TimeRange {
  first: number;
  last: number;
}

type CalendarDate = [year: number, monthIndex: number, day: number];

const CLOCK = String.raw`(\d{1,2})(?::(\d\d)(?::(\d\d)([.,]\d{1,9})?)?|(?= ?[ap]m))(?: ?([ap])m)?`;
const ISO_8601 = new RegExp(String.raw`^(\d{4})-(\d\d)-(\d\d)[t ]${CLOCK} ?(z|[+-]\d\d(?::?\d\d)?)?$`);
const CLOCK_IN_TEXT = new RegExp(`(?:^| )(?:at )?${CLOCK}(?= |$)`);
const WEEKDAYS = 'sunday monday tuesday wednesday thursday friday saturday'.split(' ');
const MONTHS = 'january february march april may june july august september october november december'.split(' ');
// The longest wait for a 29th of February.
const YEARS_BACK = 8;

/** Undefined if the text is no time. Throws if the time is in the future, or has two readings. */
export function parseTime(text: string, now: number): TimeRange | undefined {
  const readings = readingsOf(text.trim().toLowerCase(), now);
  if (readings.length === 0) return undefined;
  const past = readings.find(({ first }) => first <= now);
  // Another program's clock may be a little ahead.
  const range = past ?? readings.find(({ first }) => first <= now + MINUTE);
  if (range) return { first: Math.min(range.first, now), last: Math.min(range.last, now) };
  throw usageError(
    `${quoted(text)} is in the future; it is now ${localTime(now).slice(0, 16)}`,
    'give a time that has passed, or for the newest checkpoint: last',
  );
}

/** Whether the text has the form of a time, even if `parseTime` refuses that time. */
export function isTime(text: string, now: number): boolean {
  try {
    return parseTime(text, now) !== undefined;
  } catch {
    return true;
  }
}

/** Every time that the text can mean, the latest first. */
function readingsOf(text: string, now: number): TimeRange[] {
  const ago = parseDuration(
    text
      .replace(/ ago$/, '')
      .replace(/^(an?|last) /, '1 ')
      .replace(/^(\d+) months?$/, (_, count) => `${30 * count}d`),
  );
  if (ago !== undefined) return [{ first: now - ago, last: now - ago }];

  const [isIso, year, month, day, ...rest] = ISO_8601.exec(text) ?? [];
  if (isIso) return existing([[Number(year), Number(month) - 1, Number(day)]]).flatMap((date) => at(date, rest));

  const words = text
    .replace(/\bnoon\b/, '12pm')
    .replace(/\bmidnight\b/, '12am')
    .replace(/,(?= )/g, '');
  const [clockText, ...clock] = CLOCK_IN_TEXT.exec(words) ?? [];
  const dayText = words.replace(clockText ?? '', ' ').trim();
  const days = clockText || dayText ? daysCalled(dayText, new Date(now)) : [];
  if (clockText) return days.flatMap((date) => at(date, clock));
  return days.map((date) => ({
    first: new Date(...date).getTime(),
    last: text === 'yesterday' ? now - DAY : new Date(...date, 23, 59, 59, 999).getTime(),
  }));
}

function daysCalled(text: string, today: Date): CalendarDate[] {
  const back = (days: number): CalendarDate => [today.getFullYear(), today.getMonth(), today.getDate() - days];
  if (text === '') return [back(0), back(1)];
  if (text === 'today' || text === 'yesterday') return [back(Number(text === 'yesterday'))];

  const weekday = placeOf(text.replace(/^last /, ''), WEEKDAYS);
  const days = (today.getDay() - weekday + 7) % 7;
  if (weekday !== -1) return text.startsWith('last ') ? [back(days || 7)] : [back(days), back(days + 7)];

  const [year, month = -1, day = 0] = dateIn(text) ?? [];
  const years = year ? [year] : Array.from({ length: YEARS_BACK + 1 }, (_, index) => today.getFullYear() - index);
  return existing(years.map((each) => [each, month, day]));
}

/** The year is NaN if the text names none. */
function dateIn(text: string): CalendarDate | undefined {
  const yearFirst = /^(\d{4})[-/](\d\d)[-/](\d\d)$/.exec(text);
  if (yearFirst) return [Number(yearFirst[1]), Number(yearFirst[2]) - 1, Number(yearFirst[3])];

  const dayFirst = text.replace(/^([a-z]+) (\d{1,2}(?:st|nd|rd|th)?)\b/, '$2 $1');
  const named = /^(\d{1,2})(?:st|nd|rd|th)? ([a-z]+)(?: (\d{4}))?$/.exec(dayFirst);
  if (named) return [Number(named[3]), placeOf(named[2] ?? '', MONTHS), Number(named[1])];

  const numbers = /^(\d{1,2})\/(\d{1,2})$|^(\d{1,2})[-/.](\d{1,2})[-/.](\d{4}|\d\d)$/.exec(text);
  if (!numbers) return undefined;
  const [one = 0, other = 0, year = Number.NaN] = numbers.slice(1).filter(Boolean).map(Number);
  const [month, day] = [Math.min(one, other), Math.max(one, other)];
  if (month === 0) return undefined;
  if (year < 100 || (day <= 12 && day !== month)) {
    throw usageError(
      `the date ${quoted(text)} has two readings, since countries order its parts differently`,
      'name the month, as in "Dec 21", or put the whole year first, as in 2026-12-21',
    );
  }
  return [year, month - 1, day];
}

/** A name may be cut to three letters. */
function placeOf(word: string, names: readonly string[]): number {
  return word.length < 3 ? -1 : names.findIndex((name) => name.startsWith(word));
}

function existing(dates: readonly CalendarDate[]): CalendarDate[] {
  return dates.filter((date) => new Date(Date.UTC(...date)).getUTCMonth() === date[1]);
}

/** Empty for a time of day that does not exist, such as 25:00. */
function at(date: CalendarDate, [hours, minutes, seconds, fraction, half, zone]: (string | undefined)[]): TimeRange[] {
  const hour = half ? (Number(hours) % 12) + (half === 'p' ? 12 : 0) : Number(hours);
  const clock = [hour, Number(minutes ?? 0), Number(seconds ?? 0)] as const;
  if (Number(hours) > (half ? 12 : 23) || clock[1] > 59 || clock[2] > 59) return [];
  const [, sign, zoneHours = 0, zoneMinutes = 0] = /([+-])(\d\d):?(\d\d)?/.exec(zone ?? '') ?? [];
  const offset = (Number(zoneHours) * 60 + Number(zoneMinutes)) * (sign === '-' ? MINUTE : -MINUTE);
  const second = zone ? Date.UTC(...date, ...clock) + offset : new Date(...date, ...clock).getTime();
  const first = second + Math.round(Number(fraction?.replace(',', '.') ?? 0) * SECOND);
  return [{ first, last: fraction ? first : first + (seconds ? SECOND : MINUTE) - 1 }];
}

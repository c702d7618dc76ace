import { DAY, MINUTE, parseDuration, SECOND } from '../support/units.js';

const CLOCK = String.raw`(\d{1,2}):(\d\d)(?::(\d\d)([.,]\d{1,9})?)?`;
const TIME_OF_DAY = new RegExp(`^(?:(today|yesterday) )?${CLOCK}$`);
const ISO_8601 = new RegExp(String.raw`^(\d{4})-(\d\d)-(\d\d)(?:[t ]${CLOCK} ?(z|[+-]\d\d(?::?\d\d)?)?)?$`);

/**
 * The last millisecond that the text can mean, so that `14:30` covers a checkpoint shown as 14:30:20.
 * git's own parser is no help here: it takes any word for "now".
 */
export function parseTime(text: string, now: number): number | undefined {
  const lower = text.trim().toLowerCase();
  if (lower === 'yesterday') return now - DAY;
  const ago = parseDuration(lower.replace(/ ago$/, '').replace(/^an? /, '1 '));
  if (ago !== undefined) return now - ago;

  const [isTimeOfDay, dayWord, ...clock] = TIME_OF_DAY.exec(lower) ?? [];
  if (isTimeOfDay) {
    const today = new Date(now);
    const on = (daysBack: number): number | undefined =>
      atClock([today.getFullYear(), today.getMonth(), today.getDate() - daysBack], clock);
    // A time that has not come yet today is yesterday's.
    const isYesterday = dayWord ? dayWord === 'yesterday' : (on(0) ?? 0) - MINUTE >= now;
    return on(isYesterday ? 1 : 0);
  }

  const [isIso, year, month, day, ...rest] = ISO_8601.exec(lower) ?? [];
  const date: CalendarDate = [Number(year), Number(month) - 1, Number(day)];
  if (!isIso || new Date(Date.UTC(...date)).getUTCMonth() !== date[1]) return undefined;
  return atClock(date, rest[0] ? rest : ['23', '59'], rest[4]);
}

type CalendarDate = [year: number, monthIndex: number, day: number];

function atClock(
  date: CalendarDate,
  [hours, minutes, seconds, fraction]: (string | undefined)[],
  zone?: string,
): number | undefined {
  const clock = [Number(hours), Number(minutes), Number(seconds ?? 59)] as const;
  if (clock[0] > 23 || clock[1] > 59 || clock[2] > 59) return undefined;
  const ms = fraction ? Math.round(Number(fraction.replace(',', '.')) * SECOND) : SECOND - 1;
  if (!zone) return new Date(...date, ...clock).getTime() + ms;
  const [, sign, zoneHours = 0, zoneMinutes = 0] = /([+-])(\d\d):?(\d\d)?/.exec(zone) ?? [];
  const offset = (Number(zoneHours) * 60 + Number(zoneMinutes)) * MINUTE;
  return Date.UTC(...date, ...clock) + ms + (sign === '-' ? offset : -offset);
}

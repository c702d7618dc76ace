import type { Checkpoint } from '../../checkpoint/store/format.js';
import { localTime } from '../../support/text.js';
import { DAY, HOUR } from '../../support/units.js';

/** A checkpoint is kept if any rule keeps it. */
export interface RetentionRules {
  /** The newest N. */
  keepLast?: number;
  /** All within this time of the newest, by the calendar. */
  keepWithinMs?: number;
  /** The newest of each of the last N hours, or days, that have any. */
  keepHourly?: number;
  keepDaily?: number;
}

export type KeepReason =
  'label' | 'newest' | 'finish' | 'undo' | 'loss' | 'nested' | 'turn' | 'last' | 'within' | 'hourly' | 'daily';

export interface Verdict {
  checkpoint: Checkpoint;
  /** Why it is kept. Empty if it goes. */
  reasons: KeepReason[];
}

export const PERIOD_MS: number = 90 * DAY;

/**
 * Decides what stays, of checkpoints given newest first. With no rules: all for 48 hours, one an hour for 7 days, and
 * for 90 days one a day and those in `beforeLoss`. Only days on which something was saved count, so neither an absence
 * nor a wrong clock ages the history. Each work tree has its own hours, days and last N.
 */
export function applyRetention(
  checkpoints: readonly Checkpoint[],
  rules: RetentionRules,
  now: number,
  beforeLoss: ReadonlySet<string> = new Set(),
): Verdict[] {
  const isDefault = !hasRules(rules);
  const { keepLast = 0, keepWithinMs = -1, keepHourly = 0, keepDaily = 0 } = rules;
  const times = checkpoints.map(({ time }) => Date.parse(time));
  const newest = Math.min(
    now,
    times.reduce((latest, time) => Math.max(latest, time), 0),
  );
  const ages = workingAges(times, now);
  const seen = new Map<string, Set<string>>();
  /** Counts the different keys of one kind. Gives the count for a new key, and infinity for a key seen before. */
  const rank = (kind: string, key: string): number => {
    const keys = seen.get(kind) ?? new Set();
    seen.set(kind, keys);
    return keys.has(key) ? Number.POSITIVE_INFINITY : keys.add(key).size;
  };

  return checkpoints.map((checkpoint, index) => {
    const age = ages[index] ?? 0;
    const time = localTime(checkpoint.time);
    const rankHere = (kind: string, key: string): number => rank(`${kind} ${checkpoint.workTree ?? '.'}`, key);
    const [hour, day] = [rankHere('hour', time.slice(0, 13)), rankHere('day', time.slice(0, 10))];
    const kept: Partial<Record<KeepReason, boolean>> = {
      label: checkpoint.label !== null && checkpoint.reason === null,
      newest: Number.isFinite(rank('session', checkpoint.session)),
      // This checkpoint keeps the user's own commits reachable once `finish` has removed their branch.
      finish: checkpoint.reason === 'finish',
      loss: isDefault && age <= PERIOD_MS && beforeLoss.has(checkpoint.id),
      last: rankHere('last', String(index)) <= keepLast,
      within: isDefault ? age <= 48 * HOUR : Math.max(0, newest - Date.parse(checkpoint.time)) <= keepWithinMs,
      hourly: isDefault ? Number.isFinite(hour) && age <= 7 * DAY : Number.isFinite(hour) && hour <= keepHourly,
      daily: isDefault ? Number.isFinite(day) && age <= PERIOD_MS : Number.isFinite(day) && day <= keepDaily,
    };
    return { checkpoint, reasons: (Object.keys(kept) as KeepReason[]).filter((reason) => kept[reason]) };
  });
}

/**
 * The age of each time, given newest first, not counting the days on which nothing was saved. A time in the future has
 * age 0.
 */
function workingAges(times: readonly number[], now: number): number[] {
  const daysBack = new Map<string, number>();
  let newestClock: number | undefined;
  return times.map((time) => {
    if (time > now) return 0;
    const [day = '', clockText] = localTime(time).split(' ');
    const clock = Date.parse(`1970-01-01T${clockText}Z`);
    newestClock ??= clock;
    if (!daysBack.has(day)) daysBack.set(day, daysBack.size);
    return (daysBack.get(day) ?? 0) * DAY + newestClock - clock;
  });
}

export function hasRules({ keepLast, keepWithinMs, keepHourly, keepDaily }: RetentionRules): boolean {
  return (keepLast ?? keepWithinMs ?? keepHourly ?? keepDaily) !== undefined;
}

export function keptIds(verdicts: readonly Verdict[]): Set<string> {
  return new Set(verdicts.flatMap(({ checkpoint, reasons }) => (reasons.length > 0 ? checkpoint.id : [])));
}

import type { Checkpoint } from '../../checkpoint/store/format.js';
import { localTime } from '../../support/text.js';
import { DAY, HOUR } from '../../support/units.js';

/** A checkpoint is kept if any rule keeps it. */
export interface RetentionRules {
  /** The newest N. */
  keepLast?: number;
  /** All within this time of the newest. */
  keepWithinMs?: number;
  /** The newest of each of the last N hours, or days, that have any. */
  keepHourly?: number;
  keepDaily?: number;
}

export type KeepReason = 'label' | 'newest' | 'finish' | 'undo' | 'last' | 'within' | 'hourly' | 'daily';

export interface Verdict {
  checkpoint: Checkpoint;
  /** Why it is kept. Empty if it goes. */
  reasons: KeepReason[];
}

/**
 * Decides what stays, of checkpoints given newest first. With no rules: all for 48 hours, one an hour for 7 days, and
 * one a day for 90. Ages count back from the newest checkpoint, so a project that rests loses nothing; `now` only
 * keeps a checkpoint dated in the future from ageing the rest.
 */
export function applyRetention(checkpoints: readonly Checkpoint[], rules: RetentionRules, now: number): Verdict[] {
  const isDefault = !hasRules(rules);
  const { keepLast = 0, keepWithinMs = isDefault ? 48 * HOUR : -1, keepHourly = 0, keepDaily = 0 } = rules;
  const newest = Math.min(
    now,
    checkpoints.reduce((latest, { time }) => Math.max(latest, Date.parse(time)), 0),
  );
  const [sessions, hours, days] = [new Set<string>(), new Set<string>(), new Set<string>()] as const;
  const isFirst = (seen: Set<string>, key: string): boolean => seen.size < seen.add(key).size;

  return checkpoints.map((checkpoint, index) => {
    const age = Math.max(0, newest - Date.parse(checkpoint.time));
    const time = localTime(checkpoint.time);
    const kept: Partial<Record<KeepReason, boolean>> = {
      label: checkpoint.label !== null && checkpoint.reason === null,
      newest: isFirst(sessions, checkpoint.session),
      // It is what keeps the user's own commits reachable once their branch is gone.
      finish: checkpoint.reason === 'finish',
      last: index < keepLast,
      within: age <= keepWithinMs,
      hourly: isFirst(hours, time.slice(0, 13)) && (isDefault ? age <= 7 * DAY : hours.size <= keepHourly),
      daily: isFirst(days, time.slice(0, 10)) && (isDefault ? age <= 90 * DAY : days.size <= keepDaily),
    };
    return { checkpoint, reasons: (Object.keys(kept) as KeepReason[]).filter((reason) => kept[reason]) };
  });
}

export function hasRules({ keepLast, keepWithinMs, keepHourly, keepDaily }: RetentionRules): boolean {
  return (keepLast ?? keepWithinMs ?? keepHourly ?? keepDaily) !== undefined;
}

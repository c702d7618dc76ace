// Decides which large files wait for a later checkpoint, so that they fill neither the repository nor the disk.
import type { BigIntStats } from 'node:fs';
import { type Entry, isSameEntry } from '../../git/objects/entry.js';
import type { RawPath } from '../../git/paths.js';
import type { Clone } from '../../git/stores.js';
import { roomOnDisk } from '../../platform/disk.js';
import type { Warning } from '../../support/errors.js';
import { formatDuration, formatSize, HOUR, MINUTE, SECOND } from '../../support/units.js';
import type { Skip } from './skipped.js';

/** A file that has not changed for this long is no longer put off. */
export const QUIET_MS: number = 30 * SECOND;

const MB = 1024 * 1024;
const LEAST_CHURNING = 5 * MB;
// A file of LEAST_CHURNING or more that was saved this many times in a row is then saved less often: it waits a minute
// for each MB, and at most an hour.
const SAVES_IN_A_ROW = 3;
const LEAST_WITHHELD = MB / 4;

type Written = Pick<BigIntStats, 'size' | 'mtimeNs'>;

interface History {
  /** The version that was last stored, and what the index held then. */
  entry: Entry;
  basis: string;
  /** Every look since has held that version, so the newest checkpoint keeps its object alive. */
  isCarried: boolean;
  savedMtimeNs: bigint;
  savedAt: number;
  saves: number;
  seen: { mtimeNs: bigint; at: number };
}

export class Budget {
  readonly #histories = new Map<RawPath, History>();
  #store = '';
  #now = 0;
  #isRoutine = false;
  #overLimit: Warning | undefined;
  #room: number | undefined;

  begin({ routineAt, overLimit, store }: { routineAt?: number; overLimit?: Warning; store: Clone }): void {
    this.#store = store.objects;
    this.#overLimit = routineAt === undefined ? undefined : overLimit;
    this.#isRoutine = routineAt !== undefined;
    this.#now = routineAt ?? this.#now;
    this.#room = undefined;
  }

  forget(): void {
    this.#histories.clear();
  }

  /** Why the file must wait, if it must, and the version that was last saved. Ask about the smallest first. */
  putOff(path: RawPath, stats: Written, basis: string): { skip: Skip; earlier: Entry | undefined } | undefined {
    const size = Number(stats.size);
    if (size < LEAST_WITHHELD) return undefined;
    const history = this.#histories.get(path);
    if (history && history.seen.mtimeNs !== stats.mtimeNs) history.seen = { mtimeNs: stats.mtimeNs, at: this.#now };
    // If the index entry has changed since the last save, the index holds the newer version, so do not fall back to the
    // saved version.
    const earlier = history?.isCarried && history.basis === basis ? history.entry : undefined;
    const pause = pauseFor(size);
    const isChurning = history && history.saves >= SAVES_IN_A_ROW && this.#now - history.seen.at < QUIET_MS;
    if (this.#isRoutine && size >= LEAST_CHURNING && isChurning && Math.abs(this.#now - history.savedAt) < pause) {
      const detail = `it is large and keeps changing, so it is saved only every ${formatDuration(pause)}, and when it stops changing`;
      return {
        skip: { reason: 'changing', detail, hint: 'to save it at once, run: gitbak now' },
        earlier,
      };
    }
    if (this.#overLimit && history?.savedMtimeNs !== stats.mtimeNs) {
      const { message, hint } = this.#overLimit;
      return {
        skip: { reason: 'low-disk', detail: `it is ${formatSize(size)}, and ${message}`, hint },
        earlier,
      };
    }
    this.#room ??= roomOnDisk(this.#store).spare;
    this.#room -= size;
    if (this.#room >= 0) return undefined;
    const detail = `it is ${formatSize(size)}, and the disk is nearly full`;
    return {
      skip: { reason: 'low-disk', detail, hint: 'free some space, and the next checkpoint saves it' },
      earlier,
    };
  }

  /** Call at the end of each look, with a function that gives the look's entry for a path. */
  end(entryOf: (path: RawPath) => Entry | null | undefined): void {
    for (const [path, history] of this.#histories) history.isCarried &&= isSameEntry(history.entry, entryOf(path));
  }

  noteSaved(path: RawPath, stats: Written, entry: Entry, basis: string): void {
    const size = Number(stats.size);
    const history = this.#histories.get(path);
    if (size < LEAST_WITHHELD) return;
    const stored = { entry, basis, isCarried: true, savedMtimeNs: stats.mtimeNs };
    if (history && isSameEntry(history.entry, entry)) {
      Object.assign(history, stored);
      return;
    }
    const isInARow = history && this.#now - history.savedAt < 2 * pauseFor(size);
    const seen = { mtimeNs: stats.mtimeNs, at: this.#now };
    this.#histories.set(path, { ...stored, savedAt: this.#now, saves: isInARow ? history.saves + 1 : 1, seen });
  }
}

/** Undefined while the disk has plenty of free space. */
export function lowDiskWarning(repo: Clone): Warning | undefined {
  const { free, isLow } = roomOnDisk(repo.objects);
  const hint = 'small files go on being saved, and large ones as far as they fit; gitbak prune may free some';
  return isLow ? { message: `the disk is running low: ${formatSize(free)} is left`, hint } : undefined;
}

function pauseFor(size: number): number {
  return Math.min(HOUR, Math.round(size / MB) * MINUTE);
}

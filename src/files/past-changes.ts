// The restores, reverts and undos that the history has noted, each with its record and the files that it replaced.

import { readFileSync, rmSync } from 'node:fs';
import { dirname } from 'node:path';
import { addRows, rowsOf } from '../checkpoint/store/history.js';
import { isSameEntry } from '../git/objects/entry.js';
import { isWithin, onDisk, quotedPath, type RawPath } from '../git/paths.js';
import type { Clone } from '../git/stores.js';
import { isPresent } from '../platform/files.js';
import { shellWord } from '../platform/shell.js';
import type { Project } from '../project/project.js';
import type { FileChangeRow, HistoryRow, RestoredPath, UndoRecord } from '../state/records.js';
import { stateOf } from '../state/state.js';
import type { Warning } from '../support/errors.js';
import { aimedAt } from '../support/hints.js';
import { localTime } from '../support/text.js';
import { DAY } from '../support/units.js';
import type { Moment } from '../timeline/timeline.js';
import { kindOnDisk, type Step } from './steps.js';

/** A restore, revert or undo. If it was cut short and then finished, it has a row for each run. */
export interface PastChange extends Pick<FileChangeRow, 'verb' | 'batch' | 'time'> {
  rows: FileChangeRow[];
  isEnded: boolean;
}

const CUT_SHORT_NAMED_MS = 7 * DAY;

/** Oldest first. */
export function pastChanges(repo: Clone): PastChange[] {
  const rows = [...rowsOf(repo, 'change', 'ended'), ...rowsOfOldRecord(repo, '')];
  const changes = new Map<string, PastChange>();
  for (const row of rows) {
    const known = changes.get(row.batch);
    if (row.kind === 'change') {
      // A run that finishes a change makes it the latest.
      changes.delete(row.batch);
      changes.set(row.batch, { ...row, rows: [...(known?.rows ?? []), row], isEnded: false });
    } else if (known) known.isEnded = true;
  }
  return [...changes.values()];
}

/** The change that `undo` reverses, followed by any attempts to undo it that were cut short. */
export function undoable(changes: readonly PastChange[]): PastChange[] {
  const index = changes.findLastIndex(({ verb, isEnded }) => isEnded || verb !== 'undo');
  return index === -1 ? [] : changes.slice(index);
}

/** One record for all the runs of a change. Undefined if the record is lost. */
export function recordOf(repo: Clone, { rows }: PastChange): UndoRecord | undefined {
  const records = rows.flatMap(({ folder }) => stateOf(repo).undoRecordIn(folder).read() ?? []);
  const steps = new Map(records.flatMap((record) => record.steps).map((step) => [step.path, step]));
  // A file that was edited between two runs goes back to that edit, which only the later checkpoint holds.
  const holder = records.find((record) =>
    record.steps.every(({ path, from }) => isSameEntry(from, steps.get(path)?.from)),
  );
  const nested = [...new Set(records.flatMap((record) => record.nested ?? []))];
  return (
    holder && {
      ...holder,
      argv: records[0]?.argv,
      steps: [...steps.values()],
      nested,
      private: records.flatMap((record) => record.private ?? []),
    }
  );
}

export async function noteChange(repo: Clone, row: FileChangeRow, record: UndoRecord): Promise<void> {
  const state = stateOf(repo);
  const old = state.undoRecordIn('').read();
  // Version 0.2.0 kept a single undo record. Move that record into the folder of the kept files that it names.
  const folder =
    old && (old.steps.flatMap(({ original }) => (original ? dirname(original) : []))[0] ?? state.makeOriginalsFolder());
  if (old && folder && isPresent(state.pathOfOriginal(folder))) state.undoRecordIn(folder).write(old);
  state.undoRecordIn(row.folder).write(record);
  await addRows(repo, [...(folder ? rowsOfOldRecord(repo, folder) : []), { kind: 'change', ...row }]);
  state.undoRecordIn('').remove();
}

export async function noteEnds(repo: Clone, batches: readonly string[]): Promise<void> {
  const open = pastChanges(repo).filter(({ batch, isEnded }) => !isEnded && batches.includes(batch));
  const rows = open.map(({ batch }) => ({ kind: 'ended', batch }) as const);
  if (rows.length > 0) await addRows(repo, rows);
}

/**
 * What to tell the user, if a change was killed or could not be finished: here, or in a repository inside that the
 * command has opened. A change in `outer` is left to the repository around this one.
 */
export async function cutShortWarning(
  project: Project,
  outer: readonly PastChange[] = [],
): Promise<Warning | undefined> {
  const changes = pastChanges(project.repo);
  const last = changes.findLast(({ isEnded, batch }) => !isEnded && !outer.some((each) => each.batch === batch));
  let warning = last && describeCutShort(project, last, last === changes.at(-1));
  // A repository whose state cannot be read is named as skipped once it is saved.
  for (const inner of await project.nested.opened())
    warning ??= await cutShortWarning(inner, [...outer, ...changes]).catch(() => undefined);
  return warning;
}

function describeCutShort({ repo, clock, prefix }: Project, last: PastChange, isLatest: boolean): Warning | undefined {
  if (clock.now() - last.time > CUT_SHORT_NAMED_MS) return undefined;
  const { workLock } = stateOf(repo);
  if ((workLock.holder() ?? workLock.holderOutOfSight())?.pid === last.rows.at(-1)?.pid) return undefined;
  const { argv, before } = recordOf(repo, last) ?? {};
  if (!before || (last.verb === 'undo' && !isLatest)) return undefined;
  const finishing = argv && `to finish it, run: gitbak ${argv.map(shellWord).join(' ')}`;
  const takingBack = `to take it back, run: gitbak ${isLatest ? 'undo' : `restore ${shellWord(before)}`}`;
  const hint = [finishing, last.verb !== 'undo' && takingBack].filter(Boolean).join(' ; ');
  const where = prefix && ` in ${quotedPath(prefix.slice(0, -1))}`;
  return {
    code: 'cut-short',
    message: `the ${last.verb} of ${localTime(last.time)}${where} was interrupted, so it may have changed only some of its files`,
    hint: prefix ? aimedAt(shellWord(repo.root), hint) : hint,
  };
}

/** Drops the kept files that neither `undo` nor a checkpoint needs, and all at the `forgotten` paths. The caller holds the work lock. */
export function tidyPastChanges(repo: Clone, forgotten: readonly RawPath[] = []): void {
  const [state, changes, needed] = [stateOf(repo), pastChanges(repo), new Set<string>()];
  const keptInFull = [...undoable(changes), ...changes.filter(({ isEnded }) => !isEnded)];
  for (const change of changes) {
    for (const { folder } of change.rows) {
      const record = state.undoRecordIn(folder).read();
      if (!record) continue;
      const isKept = ({ path, isConverted }: RestoredPath): boolean =>
        (isConverted || keptInFull.includes(change)) && !forgotten.some((each) => isWithin(path, each));
      const steps = record.steps.filter(isKept);
      if (steps.length === 0 && !keptInFull.includes(change)) continue;
      for (const { original } of record.steps.filter((step) => !isKept(step)))
        if (original) rmSync(state.pathOfOriginal(original), { force: true });
      if (steps.length < record.steps.length) state.undoRecordIn(folder).write({ ...record, steps });
      for (const { original = `${folder}/` } of steps) needed.add(dirname(original));
      needed.add(folder);
    }
  }
  state.removeOriginalsBut(needed);
}

/** Gives each step the exact copy of its file, where one was kept for that moment. */
export function withExactCopies({ timeline, when }: Pick<Moment, 'timeline' | 'when'>, steps: readonly Step[]): Step[] {
  const copies = exactCopiesAt(timeline.repo, when);
  return steps.map((step) => {
    const copy = copies.get(step.path);
    return copy && isSameEntry(copy.from, step.to) ? { ...step, original: copy.original } : step;
  });
}

/** The files that differ from their exact copy for that moment. It reads only those that `isLeft` accepts. */
export function unlikeExactCopies(repo: Clone, when: string, isLeft: (path: RawPath) => boolean): RawPath[] {
  return [...exactCopiesAt(repo, when).values()].flatMap(({ path, original = '' }) => {
    const kept = stateOf(repo).pathOfOriginal(original);
    if (!isLeft(path) || !isPresent(kept) || kindOnDisk(repo, path) !== 'file') return [];
    return readFileSync(onDisk(repo.root, path)).equals(readFileSync(kept)) ? [] : path;
  });
}

function exactCopiesAt(repo: Clone, when: string): Map<RawPath, RestoredPath> {
  const rows = rowsOf(repo, 'change').filter(({ before }) => before === when);
  const kept = rows.flatMap(({ folder }) => stateOf(repo).undoRecordIn(folder).read()?.steps ?? []);
  return new Map(kept.flatMap((step) => (step.isConverted ? [[step.path, step]] : [])));
}

function rowsOfOldRecord(repo: Clone, folder: string): Extract<HistoryRow, { batch: string }>[] {
  const record = stateOf(repo).undoRecordIn('').read();
  if (!record) return [];
  const { before, batch = before } = record;
  return [
    { kind: 'change', verb: 'restore', time: 0, batch, before, folder },
    { kind: 'ended', batch },
  ];
}

import { constants, copyFileSync, rmSync } from 'node:fs';
import { onDisk } from '../git/paths.js';
import type { Repository } from '../git/repository.js';
import { linkOrCopy, statIfPresent } from '../platform/files.js';
import { HELD_OPEN, isHeldOpen, retryWhileHeld } from '../platform/held.js';
import type { UndoRecord } from '../state/records.js';
import { stateOf } from '../state/state.js';
import type { Plan, Step } from './steps.js';

export function writeUndoRecord(repo: Repository, record: UndoRecord): void {
  const state = stateOf(repo);
  state.undo.write(record);
  state.removeOriginalsBut((folder) => record.steps.some(({ original }) => original?.startsWith(folder)));
}

/**
 * The steps for the record. It keeps the files that they replace: a checkpoint holds a file as git stores it, and a
 * filter or a change of line endings may lose what `undo` must give back. One that is held open is `blocked` instead.
 */
export function recordSteps(repo: Repository, steps: readonly Step[], blocked: Plan['blocked']): Step[] {
  const state = stateOf(repo);
  const folder = state.makeOriginalsFolder();
  return steps.flatMap(({ path, from, to }, index) => {
    const stats = from && statIfPresent(onDisk(repo.root, path));
    if (!stats?.isFile()) return { path, from, to };
    const original = `${folder}/${index}`;
    try {
      retryWhileHeld(() => linkOrCopy(onDisk(repo.root, path), state.pathOfOriginal(original)));
    } catch (error) {
      if (!isHeldOpen(error)) throw error;
      blocked.set(path, HELD_OPEN);
      return [];
    }
    return { path, from, to, original, permissions: Number(stats.mode) & 0o777 };
  });
}

/** Puts the kept files in the place of those that git has written under `staging`. */
export function useOriginals(repo: Repository, steps: readonly Step[], staging: string): void {
  for (const { path, original } of steps) {
    const kept = original && stateOf(repo).pathOfOriginal(original);
    // One that has another link may have been written to since.
    if (!kept || statIfPresent(kept)?.nlink !== 1n) continue;
    rmSync(onDisk(staging, path));
    copyFileSync(kept, onDisk(staging, path), constants.COPYFILE_FICLONE);
  }
}

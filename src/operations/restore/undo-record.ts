import { constants, copyFileSync, mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { onDisk } from '../../git/paths.js';
import type { Repository } from '../../git/repository.js';
import { linkOrCopy, listIfPresent, readRecord, statIfPresent, uniqueName, writeRecord } from '../../support/files.js';
import type { Step } from './plan.js';

/** The last restore, as `undo` needs it. */
export interface RestoreJournal {
  /** The ids of the checkpoint that was restored, and of the one that holds the work tree before. */
  source: string;
  before: string;
  /** With the permissions that each file had before, and where it is kept. */
  steps: Step[];
}

const ORIGINALS = 'originals-';

export function readJournal(repo: Repository): RestoreJournal | undefined {
  return readRecord<RestoreJournal>(join(repo.stateDir, 'restore.json'));
}

export function writeJournal(repo: Repository, journal: RestoreJournal): void {
  writeRecord(join(repo.stateDir, 'restore.json'), journal, { durable: true });
  const isNeeded = (folder: string): boolean => journal.steps.some(({ original }) => original?.startsWith(folder));
  const outdated = listIfPresent(repo.stateDir).filter((name) => name.startsWith(ORIGINALS) && !isNeeded(name));
  for (const name of outdated) rmSync(join(repo.stateDir, name), { recursive: true, force: true });
}

/**
 * The steps for the journal. It keeps the files that they replace: a checkpoint holds a file as git stores it, and a
 * filter or a change of line endings may lose what `undo` must give back.
 */
export function recordSteps(repo: Repository, steps: readonly Step[]): Step[] {
  const folder = `${ORIGINALS}${uniqueName()}`;
  mkdirSync(join(repo.stateDir, folder), { mode: 0o700 });
  return steps.map(({ path, from, to }, index) => {
    const stats = from && statIfPresent(onDisk(repo.root, path));
    if (!stats?.isFile()) return { path, from, to };
    const original = `${folder}/${index}`;
    linkOrCopy(onDisk(repo.root, path), join(repo.stateDir, original));
    return { path, from, to, original, permissions: Number(stats.mode) & 0o777 };
  });
}

/** Puts the kept files in the place of those that git has written under `staging`. */
export function useOriginals(repo: Repository, steps: readonly Step[], staging: string): void {
  for (const { path, original } of steps) {
    // One that has another link may have been written to since.
    if (!original || statIfPresent(join(repo.stateDir, original))?.nlink !== 1n) continue;
    rmSync(onDisk(staging, path));
    copyFileSync(join(repo.stateDir, original), onDisk(staging, path), constants.COPYFILE_FICLONE);
  }
}

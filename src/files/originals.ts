import { constants, copyFileSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { isEmptyFile } from '../git/objects/objects.js';
import { isAttributesFile, onDisk, parentOf, type RawPath } from '../git/paths.js';
import type { Clone } from '../git/stores.js';
import { linkOrCopy, statIfPresent } from '../platform/files.js';
import { isHeldOpen, retryWhileHeld } from '../platform/held.js';
import type { RestoredPath } from '../state/records.js';
import { stateOf } from '../state/state.js';
import type { Step } from './steps.js';

/**
 * Keeps the files that the steps replace, and returns the steps for the undo record. A checkpoint is not enough: it
 * holds a file as git stores it, and a filter or a change of line endings may lose what `undo` must give back. A file
 * that another program holds open is left out, and added to `heldOpen`.
 */
export function recordSteps(
  repo: Clone,
  steps: readonly Step[],
  { folder, converted }: { folder: string; converted: ReadonlySet<RawPath> },
  heldOpen: Set<RawPath>,
): RestoredPath[] {
  const state = stateOf(repo);
  return steps.flatMap(({ path, from, to }, index) => {
    const stats = from && statIfPresent(onDisk(repo.root, path));
    if (!stats?.isFile()) return { path, from, to };
    const original = `${folder}/${index}`;
    try {
      // A file with a second hard link could still be written to through that link, so it is copied.
      const keep = stats.nlink > 1n ? copyFileSync : linkOrCopy;
      retryWhileHeld(() => keep(onDisk(repo.root, path), state.pathOfOriginal(original)));
    } catch (error) {
      if (!isHeldOpen(error)) throw error;
      heldOpen.add(path);
      return [];
    }
    return {
      path,
      from,
      to,
      original,
      permissions: Number(stats.mode) & 0o777,
      ...(converted.has(path) && { isConverted: true }),
    };
  });
}

/** The kept file that gives the step's content, so that git need not. */
function originalFor(repo: Clone, { original, exact, to }: Step): string | undefined {
  const kept = original && !exact ? stateOf(repo).pathOfOriginal(original) : undefined;
  const stats = kept ? statIfPresent(kept) : undefined;
  // A kept file that has a second hard link may have been written to since, and a power cut can leave one empty. Any
  // other content counts: an editor that had the file open may have saved into it.
  return stats?.nlink === 1n && (stats.size > 0n || isEmptyFile(repo, to)) ? kept : undefined;
}

/** A damaged blob or a failing filter must not hold back a file that was kept. git needs the attributes either way. */
export function stepsForGit(repo: Clone, steps: readonly Step[]): Step[] {
  return steps.filter((step) => isAttributesFile(step.path) || !originalFor(repo, step));
}

/** Puts the kept files, and the exact bytes, under `staging`, in the place of any that git has written there. */
export function useOriginals(repo: Clone, steps: readonly Step[], staging: string): void {
  for (const step of steps) {
    const [file, kept] = [onDisk(staging, step.path), originalFor(repo, step)];
    if (step.exact) writeFileSync(file, step.exact.content);
    if (!kept) continue;
    mkdirSync(onDisk(staging, parentOf(step.path)), { recursive: true });
    rmSync(file, { force: true });
    copyFileSync(kept, file, constants.COPYFILE_FICLONE);
  }
}

import {
  type BigIntStats,
  chmodSync,
  constants,
  copyFileSync,
  lstatSync,
  type PathLike,
  readdirSync,
  rmdirSync,
  rmSync,
  unlinkSync,
} from 'node:fs';
import { EXECUTABLE } from '../git/objects/entry.js';
import { childOf, foldersAbove, onDisk, parentOf, type RawPath, toText } from '../git/paths.js';
import { copyLink, ensureFolder, replaceFileOnce, statIfPresent, uniqueName } from '../platform/files.js';
import { HELD_OPEN, isHeldOpen, retryWhileHeld } from '../platform/held.js';
import { handToOwnerOf } from '../platform/owner.js';
import { pathWithin } from '../platform/paths.js';
import { errorCode } from '../support/errors.js';
import type { Step } from './steps.js';

/**
 * Carries out the steps with the files that wait under `staging`, one rename each, so that no file is ever half
 * written. Returns the paths that it had to leave, and why. `sinceNs` is when the work tree began to be saved.
 */
export function applySteps(
  root: string,
  staging: string,
  steps: readonly Step[],
  sinceNs: bigint,
): Map<RawPath, string> {
  const left = new Map<RawPath, string>();
  // Removals first: they make room where a file and a folder change places.
  for (const step of [...steps.filter(({ to }) => !to), ...steps.filter(({ to }) => to)]) {
    try {
      // Each try looks again: the program that has the file open may be saving it.
      retryWhileHeld(() => {
        if (step.to) makeParents(root, step.path);
        const present = statIfPresent(onDisk(root, step.path));
        if (present && !present.isDirectory() && (!step.from || wasWrittenSince(present, sinceNs))) {
          left.set(step.path, 'it was written to during the restore');
        } else if (step.to) put(root, staging, step, present);
        else if (present) remove(root, step.path);
      });
    } catch (error) {
      const cause = `it could not be changed (${(error as Error).message.split(',')[0]})`;
      left.set(step.path, isHeldOpen(error) ? HELD_OPEN : cause);
    }
  }
  return left;
}

// A time in the future was set on purpose, or by a clock that has since gone back.
function wasWrittenSince({ mtimeNs, mtimeMs }: BigIntStats, sinceNs: bigint): boolean {
  return mtimeNs > sinceNs && Number(mtimeMs) <= Date.now() + 1000;
}

function put(root: string, staging: string, step: Step, present: BigIntStats | undefined): void {
  const source = onDisk(staging, step.path);
  const target = onDisk(root, step.path);
  const permissions = step.permissions ?? (present?.isFile() ? keptPermissions(present, step) : undefined);
  if (permissions !== undefined && lstatSync(source).isFile()) chmodSync(source, permissions);
  if (present?.isDirectory()) removeEmptyTree(root, step.path);
  handToOwnerOf(source, present ?? statIfPresent(onDisk(root, parentOf(step.path))));
  try {
    replaceFileOnce(source, target);
  } catch (error) {
    if (errorCode(error) !== 'EXDEV') throw error;
    copyAcrossFileSystems(source, onDisk(root, childOf(parentOf(step.path), `.gitbak-${uniqueName()}`)), target);
  }
}

function keptPermissions(present: BigIntStats, { from, to }: Step): number {
  const permissions = Number(present.mode) & 0o777;
  if (from?.mode === to?.mode) return permissions;
  return to?.mode === EXECUTABLE ? permissions | ((permissions & 0o444) >> 2) : permissions & ~0o111;
}

function copyAcrossFileSystems(source: PathLike, draft: PathLike, target: PathLike): void {
  try {
    if (lstatSync(source).isSymbolicLink()) copyLink(source, draft);
    else copyFileSync(source, draft, constants.COPYFILE_EXCL);
    replaceFileOnce(draft, target);
  } finally {
    rmSync(draft, { force: true });
  }
}

function makeParents(root: string, path: RawPath): void {
  for (const folder of foldersAbove(path)) {
    ensureFolder(onDisk(root, folder));
    if (!lstatSync(onDisk(root, folder)).isDirectory()) throw new Error('a file is where its folder must go');
  }
}

function remove(root: string, path: RawPath): void {
  unlinkSync(onDisk(root, path));
  try {
    for (const folder of foldersAbove(path).reverse()) {
      // Like git, leave the folder that the user's shell stands in.
      if (toText(folder) === pathWithin(root, process.cwd())) return;
      rmdirSync(onDisk(root, folder));
    }
  } catch {
    // rmdir fails at the first folder that is not empty, and the folders above it must stay too.
  }
}

// rmdir refuses a folder that holds a file, so nothing but empty folders can go.
function removeEmptyTree(root: string, folder: RawPath): void {
  for (const name of readdirSync(onDisk(root, folder), 'latin1')) {
    if (lstatSync(onDisk(root, childOf(folder, name))).isDirectory()) removeEmptyTree(root, childOf(folder, name));
  }
  rmdirSync(onDisk(root, folder));
}

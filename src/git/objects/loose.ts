// Trees and commits are stored here rather than by git, because one more process is a quarter of a checkpoint's time.
// The steps are git's own: a temporary file, a flush, and then the final name.

import { closeSync, fsync, openSync, rmSync, utimesSync, writeFileSync } from 'node:fs';
import { dirname, join, sep } from 'node:path';
import { promisify } from 'node:util';
import { ensureFolder, replaceFile, setMode, statIfPresent, uniqueName } from '../../platform/files.js';
import { handToOwnerAbove } from '../../platform/owner.js';
import { allInOrder } from '../../support/async.js';
import { inBatches } from '../../support/lists.js';
import { modeOfFolders } from '../git-dir.js';
import type { Repository } from '../stores.js';
import { compress, type GitObject, objectHeader } from './objects.js';
import { LEAST_PACKED, writeAsPack } from './pack.js';

const FLUSHED_TOGETHER = 32;

/** `findPacked` gives those that are safely stored already. It is asked only if a pack would be written. */
export async function writeObjects(
  repo: Repository,
  objects: readonly GitObject[],
  findPacked?: (many: GitObject[]) => Promise<GitObject[]>,
): Promise<void> {
  const notLoose = objects.filter((object) => !freshenObject(repo, object.oid));
  const packed = new Set(notLoose.length >= LEAST_PACKED ? await findPacked?.(notLoose) : []);
  const absent = notLoose.filter((object) => !packed.has(object));
  await (absent.length >= LEAST_PACKED ? writeAsPack : writeLoose)(repo, absent);
}

/** Gives each object a file of its own, however many there are. */
export async function writeLoose(repo: Repository, objects: readonly GitObject[]): Promise<void> {
  // A look stores objects elsewhere, also for a repository that nobody may write to.
  const folderMode = modeOfFolders(repo) | 0o700;
  const pathOf = ({ oid }: GitObject): string => loosePath(repo, oid);
  for (const batch of inBatches(objects, FLUSHED_TOGETHER)) {
    await allInOrder(batch.map((object) => writeObject(pathOf(object), object, folderMode, !repo.isScratch)));
  }
}

/**
 * git takes any file with an object's name for that object, so it never replaces a file that a power cut has emptied.
 */
export function isEmptyObject(repo: Repository, oid: string): boolean {
  return statIfPresent(loosePath(repo, oid))?.size === 0n;
}

export function removeLooseObject(repo: Repository, oid: string): void {
  rmSync(loosePath(repo, oid), { force: true });
}

export function loosePath({ objects }: Repository, oid: string): string {
  return [objects, oid.slice(0, 2), oid.slice(2)].join(sep);
}

/** Whether the object is there already. A new time keeps `git gc` from collecting it before it is referred to. */
function freshenObject(repo: Repository, oid: string): boolean {
  const path = loosePath(repo, oid);
  // A power cut can leave an empty file.
  if (!statIfPresent(path)?.size) return false;
  try {
    utimesSync(path, new Date(), new Date());
    return true;
  } catch {
    return false;
  }
}

async function writeObject(path: string, object: GitObject, folderMode: number, isDurable: boolean): Promise<void> {
  if (ensureFolder(dirname(path))) setMode(dirname(path), folderMode);
  // `git fsck` passes over this name, and `git gc` clears it away.
  const draft = join(dirname(path), `tmp_obj_${uniqueName()}`);
  const descriptor = openSync(draft, 'wx');
  try {
    writeFileSync(descriptor, compress(Buffer.concat([objectHeader(object), object.content])));
    setMode(draft, folderMode & 0o444);
    handToOwnerAbove(draft);
    if (isDurable) await promisify(fsync)(descriptor);
    replaceFile(draft, path);
  } catch (error) {
    rmSync(draft, { force: true });
    throw error;
  } finally {
    closeSync(descriptor);
  }
}

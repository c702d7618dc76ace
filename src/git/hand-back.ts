// The files that git writes belong to the user who runs it. So when root saves in a user's repository, the new files
// must be handed back, or that user is locked out.

import { statSync } from 'node:fs';
import { join } from 'node:path';
import { listIfPresent, statIfPresent } from '../platform/files.js';
import { handToOwnerAbove, handToOwnerOf } from '../platform/owner.js';
import { foldersAbove, onDisk, type RawPath } from './paths.js';

// A folder's time may not yet show a change that follows within this long.
const SETTLED_MS = 2000;
const STARTED_AT = Date.now() - SETTLED_MS;
// Root may have put these there on purpose, and gitbak writes none of them.
const LEFT_ALONE = ['config', 'hooks', 'modules'];

/** For each folder that has been handed back: its subfolders, and its time of change at that moment. */
const visited = new Map<string, { changedNs: bigint; folders: string[] }>();

/**
 * Gives all that root has made in a git directory to the directory's owner. It lists only the folders that have
 * changed.
 */
export function handBack(gitFolder: string): void {
  const owner = statSync(gitFolder, { bigint: true, throwIfNoEntry: false });
  const visit = (folder: string): void => {
    const stats = statIfPresent(folder);
    if (!stats?.isDirectory()) return;
    const known = visited.get(folder);
    const folders = known?.changedNs === stats.ctimeNs ? known.folders : handOverEntries(folder);
    if (Date.now() - Number(stats.ctimeMs) > SETTLED_MS) visited.set(folder, { changedNs: stats.ctimeNs, folders });
    for (const each of folders) visit(each);
  };
  const handOverEntries = (folder: string): string[] =>
    listIfPresent(folder).flatMap((name) => {
      const path = join(folder, name);
      const stats = folder === gitFolder && LEFT_ALONE.includes(name) ? undefined : statIfPresent(path);
      // An old file with several links may be another repository's too.
      const isMadeHere = stats?.isDirectory() || stats?.nlink === 1n || Number(stats?.mtimeMs) >= STARTED_AT;
      if (stats?.uid === 0n && isMadeHere) handToOwnerOf(path, owner);
      return stats?.isDirectory() ? path : [];
    });
  visit(gitFolder);
}

/** Hands back the files that git has just written in the work tree, and the folders above them. */
export function handBackFiles(root: string, paths: readonly RawPath[]): void {
  for (const path of new Set(paths.flatMap((each) => [...foldersAbove(each), each]))) {
    const stats = statIfPresent(onDisk(root, path));
    if (stats?.uid === 0n && Number(stats.mtimeMs) >= STARTED_AT) handToOwnerAbove(onDisk(root, path));
  }
}

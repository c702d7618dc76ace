import { statfsSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { listIfPresent, statIfPresent } from './files.js';

const MOST_RESERVED = 500 * 1024 * 1024;

/**
 * `spare` is the free space that large files may take. A twentieth of the disk, up to 500MB, is kept for small files
 * and the user.
 */
export function roomOnDisk(path: string): { free: number; spare: number; isLow: boolean } {
  try {
    const { bavail, blocks, bsize } = statfsSync(path);
    const [free, reserved] = [bavail * bsize, Math.min(MOST_RESERVED, (blocks * bsize) / 20)];
    if (blocks > 0) return { free, spare: free - reserved, isLow: free < 3 * reserved };
  } catch {
    // Not every file system reports its size.
  }
  return { free: Number.POSITIVE_INFINITY, spare: Number.POSITIVE_INFINITY, isLow: false };
}

/** The file system that the path is on, or would be made on. */
export function deviceOf(path: string): string {
  const stats = statSync(path, { bigint: true, throwIfNoEntry: false });
  // On Windows even the root can be missing, when its drive is unplugged.
  return stats ? String(stats.dev) : path === dirname(path) ? 'none' : deviceOf(dirname(path));
}

/** The bytes of the files under a folder. `shared` counts the files that have another hard link. */
export function sizeOfTree(folder: string): { own: number; shared: number } {
  const size = { own: 0, shared: 0 };
  const add = (path: string): void => {
    const stats = statIfPresent(path);
    if (stats?.isDirectory()) for (const name of listIfPresent(path)) add(join(path, name));
    else if (stats) size[stats.nlink > 1n ? 'shared' : 'own'] += Number(stats.size);
  };
  add(folder);
  return size;
}

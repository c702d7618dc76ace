// When gitbak runs as root, as in a container, the files that it writes must stay their user's.

import { type BigIntStats, lchownSync, type PathLike, statSync } from 'node:fs';

/** Undefined on Windows, which has no such number. */
export function ownUser(): number | undefined {
  return process.getuid?.();
}

/** Whether this process runs as root, and the path belongs to another user. */
export function isAnotherUsers(path: string): boolean {
  return ownUser() === 0 && !!statSync(path, { throwIfNoEntry: false })?.uid;
}

export function handToOwnerOf(path: PathLike, like: BigIntStats | undefined): void {
  if (!like || ownUser() !== 0) return;
  try {
    lchownSync(path, Number(like.uid), Number(like.gid));
  } catch {
    // The file has gone, or this file system has no owners.
  }
}

/** Gives a new file or folder to the owner of the folder that it is in. */
export function handToOwnerAbove(path: string | Buffer): void {
  if (ownUser() !== 0) return;
  const bytes = Buffer.from(path);
  const folder = statSync(bytes.subarray(0, bytes.lastIndexOf('/') + 1), { bigint: true, throwIfNoEntry: false });
  if (folder?.uid) handToOwnerOf(path, folder);
}

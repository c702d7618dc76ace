// Git LFS keeps a pointer in git, and the content in a store of its own.

import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { Repository } from '../stores.js';

export const LARGEST_POINTER = 1024;

export function hasLargeFiles({ commonDir }: Repository): boolean {
  return existsSync(join(commonDir, 'lfs/objects'));
}

export function isPointer(blob: Buffer): boolean {
  return blob.toString('latin1', 0, 32).startsWith('version https://git-lfs');
}

/** Whether the blob is a pointer whose content is not in the store. */
export function isDanglingPointer({ commonDir }: Repository, blob: Buffer): boolean {
  const [, first = '', second = '', rest] =
    /^version https:\/\/git-lfs\S+\n(?:ext-.*\n)*oid sha256:(..)(..)(\w{60})\n/.exec(blob.toString('latin1')) ?? [];
  return rest !== undefined && !existsSync(join(commonDir, 'lfs/objects', first, second, first + second + rest));
}

// Where Git for Windows differs from git elsewhere.

import type { BigIntStats } from 'node:fs';
import { IS_WINDOWS } from './system.js';

/** For each of gitbak's own calls. Even plumbing runs hooks, so they are looked for where no file can be. */
export const SYSTEM_CONFIG: Readonly<Record<string, string>> = IS_WINDOWS
  ? { 'core.hooksPath': 'NUL', 'core.longPaths': 'true' }
  : { 'core.hooksPath': '/dev/null' };

/** Whether a file on disk can be marked as a program. If not, only the index remembers that. */
export const HAS_EXECUTABLE_BIT: boolean = !IS_WINDOWS;

type IndexStatus = Pick<BigIntStats, 'ctimeNs' | 'mtimeNs' | 'dev' | 'ino' | 'uid' | 'gid' | 'size'>;

/** A file's status as git would put it into the index. */
export function statusForIndex(stats: BigIntStats): IndexStatus {
  const { birthtimeNs, mtimeNs, size } = stats;
  return IS_WINDOWS ? { ctimeNs: birthtimeNs, mtimeNs, size, dev: 0n, ino: 0n, uid: 0n, gid: 0n } : stats;
}

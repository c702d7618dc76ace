// Where Git for Windows differs from git elsewhere.

import type { BigIntStats } from 'node:fs';
import { IS_WINDOWS } from './system.js';

/**
 * The config for every git call that gitbak makes. Even plumbing runs hooks, so `core.hooksPath` names a place that can
 * hold none.
 */
export const SYSTEM_CONFIG: Readonly<Record<string, string>> = IS_WINDOWS
  ? { 'core.hooksPath': 'NUL', 'core.longPaths': 'true' }
  : { 'core.hooksPath': '/dev/null' };

/** Whether files on disk have an executable bit. If not, only the index records it. */
export const HAS_EXECUTABLE_BIT: boolean = !IS_WINDOWS;

type IndexStatus = Pick<BigIntStats, 'ctimeNs' | 'mtimeNs' | 'dev' | 'ino' | 'uid' | 'gid' | 'size'>;

/** A file's status as git would put it into the index. */
export function statusForIndex(stats: BigIntStats): IndexStatus {
  const { birthtimeNs, mtimeNs, size } = stats;
  return IS_WINDOWS ? { ctimeNs: birthtimeNs, mtimeNs, size, dev: 0n, ino: 0n, uid: 0n, gid: 0n } : stats;
}

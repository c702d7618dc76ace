// The files in which git keeps refs, and the locks that a killed git leaves among them.

import { existsSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import {
  flushToDisk,
  listIfPresent,
  readIfPresent,
  settledStampOf,
  stampOf,
  statIfPresent,
} from '../../platform/files.js';
import { retryWhileHeld } from '../../platform/held.js';
import { pollUntil } from '../../support/async.js';
import { shortHash } from '../../support/hash.js';
import { SECOND } from '../../support/units.js';
import { refFoldersOf, tablesOf } from '../git-dir.js';
import type { Repository } from '../stores.js';
import { OBJECT_ID } from './head.js';

// git holds a ref's lock for milliseconds.
const ABANDONED_AFTER_MS = 10 * SECOND;

/** Differs whenever a ref in this folder of refs may have changed. */
export function stampOfRefs(repo: Repository, folder: string): string {
  return [join(repo.commonDir, folder), join(repo.commonDir, 'packed-refs'), tableList(repo)].map(stampOf).join();
}

/** Differs whenever a branch, a tag or the stash may have changed. Undefined while the file system's clock cannot tell. */
export function stampOfUserRefs(repo: Repository): string | undefined {
  const files = ['packed-refs', 'refs/stash', 'logs/refs/stash']
    .map((name) => join(repo.commonDir, name))
    .concat(tableList(repo));
  // A fine-grained clock needs no time to settle: it will have ticked by the time that git has started and listed the
  // refs.
  const stamp = settledStampOf([...(repo.isReftable ? [] : refFoldersOf(repo)), ...files], Number.NEGATIVE_INFINITY);
  return stamp && shortHash(stamp);
}

/** The files and folders whose times change when any ref one folder below `prefix` changes. */
export function filesOfRefs(repo: Repository, prefix: string): string[] {
  const { commonDir } = repo;
  const folders = ['', ...listIfPresent(join(commonDir, prefix))].map((name) => prefix + name);
  return [...folders, 'packed-refs'].map((place) => join(commonDir, place)).concat(tableList(repo));
}

/**
 * False only if there is certainly no ref under `prefix`. It starts no process, and is for a repository that keeps its
 * refs as files.
 */
export function hasRefsUnder({ commonDir }: Repository, prefix: string): boolean {
  const packed = join(commonDir, 'packed-refs');
  return (
    existsSync(join(commonDir, prefix)) ||
    (existsSync(packed) && retryWhileHeld(() => readFileSync(packed)).includes(prefix))
  );
}

/** A power cut can leave a ref's file empty or zeroed. It then names no commit, and breaks `git fetch`. */
export function isEmptyRef({ commonDir }: Repository, ref: string): boolean {
  return readIfPresent(join(commonDir, ref))?.replaceAll('\0', '').trim() === '';
}

/** For a ref that git will not read because of its name. */
export function commitInRefFile({ commonDir }: Repository, ref: string): string | null {
  const text = readIfPresent(join(commonDir, ref))?.trim() ?? '';
  return OBJECT_ID.test(text) ? text : null;
}

/** For a ref that git cannot read, and so cannot delete. */
export function removeRefFile({ commonDir }: Repository, ref: string): void {
  rmSync(join(commonDir, ref), { force: true });
}

export function flushReftable(repo: Repository): void {
  const tables = readIfPresent(tableList(repo))?.trimEnd().split('\n') ?? [];
  try {
    for (const path of [join(tablesOf(repo), tables.at(-1) ?? ''), tableList(repo)]) flushToDisk(path);
  } catch {
    // Another git has merged that table into a new one.
  }
}

/** Removes the lock on one ref if it is abandoned. Tells what was there. */
export function clearRefLock({ commonDir }: Repository, ref: string): 'none' | 'removed' | 'in use' {
  const lock = join(commonDir, `${ref}.lock`);
  const age = ageOf(lock);
  if (age === undefined) return 'none';
  if (age < ABANDONED_AFTER_MS) return 'in use';
  rmSync(lock, { force: true });
  return 'removed';
}

/** Removes the locks of a git that was killed while it moved `ref` to `commit`. The ref's lock names that commit. */
export function removeLocksOfMove(repo: Repository, ref: string, commit: string | null): void {
  const refLock = join(repo.commonDir, `${ref}.lock`);
  if (readIfPresent(refLock)?.trim() !== commit) return;
  const headLock = join(repo.gitDir, 'HEAD.lock');
  if (readIfPresent(headLock) === '') rmSync(headLock);
  rmSync(refLock);
}

/**
 * The locks that cover all refs, and exist now. With reftable, git takes such a lock for each write; with files, for a
 * deletion.
 */
export function locksOnAllRefs(repo: Repository): string[] {
  const { gitDir, commonDir, isReftable } = repo;
  const paths = isReftable
    ? [commonDir, gitDir].map((folder) => `${tableList(repo, folder)}.lock`)
    : ['packed-refs.new', 'packed-refs.lock'].map((name) => join(commonDir, name));
  return [...new Set(paths)].filter((path) => existsSync(path));
}

/** A git that gitbak starts to write refs. `earlierLocks` are the stamps of the locks that were there before it. */
export interface RefWriter {
  startedAt: number;
  earlierLocks: readonly string[];
}

export function newRefWriter(repo: Repository): RefWriter {
  return { startedAt: Date.now(), earlierLocks: locksOnAllRefs(repo).map(stampOf) };
}

/**
 * Call when `writer` may have been killed. Removes the locks that cover all refs, and the locks of refs under `prefix`,
 * once they prove abandoned. A lock from before that git, or after its deadline, stays. Returns whether there were any.
 */
export async function removeAbandonedLocks(repo: Repository, prefix: string, writer: RefWriter): Promise<boolean> {
  const folder = join(repo.commonDir, prefix);
  const below = listIfPresent(folder).flatMap((name) =>
    listIfPresent(join(folder, name)).map((file) => join(folder, name, file)),
  );
  const mayBeOwn = (path: string): boolean =>
    !writer.earlierLocks.includes(stampOf(path)) &&
    Date.now() - (ageOf(path) ?? 0) < writer.startedAt + repo.git.timeoutMs;
  const locks = [...below.filter((path) => path.endsWith('.lock')), ...locksOnAllRefs(repo)].filter(mayBeOwn);
  const stamps = new Map(locks.map((path) => [path, stampOf(path)]));
  const left = (): string[] => locks.filter((path) => stampOf(path) === stamps.get(path));
  await pollUntil(
    () => left().every((path) => (ageOf(path) ?? 0) >= ABANDONED_AFTER_MS),
    (waitedMs) => waitedMs < ABANDONED_AFTER_MS,
  );
  const abandoned = left();
  for (const path of abandoned) rmSync(path, { force: true });
  return abandoned.length > 0;
}

function ageOf(path: string): number | undefined {
  const stats = statIfPresent(path);
  return stats && Date.now() - Number(stats.mtimeMs);
}

export function tableList(repo: Repository, gitDir?: string): string {
  return join(tablesOf(repo, gitDir), 'tables.list');
}

/** Undefined if no refs are packed. */
export function stampOfPackedRefs({ commonDir }: Repository): string | undefined {
  const packed = join(commonDir, 'packed-refs');
  return existsSync(packed) ? stampOf(packed) : undefined;
}

export function hasRefFile({ commonDir }: Repository, ref: string): boolean {
  // A name that is not UTF-8 cannot be looked for.
  return ref.includes('\uFFFD') || existsSync(join(commonDir, ref));
}

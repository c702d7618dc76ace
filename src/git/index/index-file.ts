import {
  type BigIntStats,
  existsSync,
  fstatSync,
  futimesSync,
  openSync,
  readFileSync,
  rmSync,
  writeSync,
} from 'node:fs';
import { join } from 'node:path';
import { linkOrCopy, replaceFile, stampOf, statIfPresent, thenClose } from '../../platform/files.js';
import { errorCode } from '../../support/errors.js';
import type { GitConfig } from '../config.js';
import type { Changes, Conflicts } from '../objects/entry.js';
import { joinNul, type RawPath, splitNul } from '../paths.js';
import type { Repository } from '../stores.js';
import { patchesForTimes } from './index-format.js';

// Some 12,000 files.
const LARGE_INDEX_BYTES = 1024 * 1024;

function indexPath(repo: Repository): string {
  return join(repo.gitDir, 'index');
}

function indexLockPath(repo: Repository): string {
  return join(repo.gitDir, 'index.lock');
}

export function isIndexLocked(repo: Repository): boolean {
  return existsSync(indexLockPath(repo));
}

export function indexStamp(repo: Repository): string {
  return stampOf(indexPath(repo));
}

/** Whether reading every folder of the project takes far longer than starting git does. */
export function isIndexLarge(repo: Repository): boolean {
  return Number(statIfPresent(indexPath(repo))?.size ?? 0) > LARGE_INDEX_BYTES;
}

/** git replaces an index file and never changes it in place, so a hard link serves as a copy. */
export async function copyIndex(repo: Repository, copy: string): Promise<void> {
  for (const path of [copy, `${copy}.lock`]) rmSync(path, { force: true });
  if (existsSync(indexPath(repo))) linkOrCopy(indexPath(repo), copy);
  else await repo.git.run(['read-tree', '--empty'], { env: { GIT_INDEX_FILE: copy } });
}

/** Takes the index lock, with `index` as its content. False if someone else holds it. */
export function lockIndexWith(repo: Repository, index: string): boolean {
  try {
    linkOrCopy(index, indexLockPath(repo));
    return true;
  } catch (error) {
    if (errorCode(error) === 'EEXIST') return false;
    throw error;
  }
}

/** Releases the held lock, and leaves the index as it is. */
export function dropIndexLock(repo: Repository): void {
  rmSync(indexLockPath(repo), { force: true });
}

/** Makes the held lock's content the index, which also releases the lock. */
export function commitIndexLock(repo: Repository): void {
  // Renaming one link of a file onto another does nothing, and would leave the lock in place.
  if (stampOf(indexLockPath(repo)) === indexStamp(repo)) rmSync(indexLockPath(repo));
  else replaceFile(indexLockPath(repo), indexPath(repo));
}

/** Whether the index lock was made from this file by `lockIndexWith`. */
export function isLockedWith(repo: Repository, index: string): boolean {
  const [lock, own] = [indexLockPath(repo), index].map(statIfPresent);
  if (!lock || !own || lock.size !== own.size) return false;
  if (lock.ino === own.ino) return true;
  const isSameAge = Math.abs(Number(lock.mtimeMs - own.mtimeMs)) <= 1;
  return isSameAge && readFileSync(indexLockPath(repo)).equals(readFileSync(index));
}

/** Whether committing the index would give this tree. */
export async function indexHolds(repo: Repository, tree: string): Promise<boolean> {
  const args = [
    'diff-index',
    '--cached',
    '--quiet',
    '--ita-invisible-in-index',
    '--ignore-submodules=none',
    tree,
    '--',
  ];
  return (await repo.git.run(args, { allow: 'any' })).exitCode === 0;
}

/** Sets entries exactly, with no times. A path among the `conflicts` gets their versions instead. */
export async function setEntries(
  repo: Repository,
  config: GitConfig,
  index: string,
  changes: Changes,
  conflicts: Conflicts = [],
): Promise<void> {
  if (changes.size === 0) return;
  const none = '0'.repeat(repo.hash === 'sha1' ? 40 : 64);
  const rows = [...changes].map(([path, entry]) => `${entry?.mode ?? 0} ${entry?.oid ?? none}\t${path}`);
  for (const [path, stages] of conflicts)
    rows.push(
      `0 ${none}\t${path}`,
      ...stages.flatMap((entry, stage) => (entry ? `${entry.mode} ${entry.oid} ${stage + 1}\t${path}` : [])),
    );
  // Writing an index makes git look again at files as new as it is, and a filter that fails there is fatal.
  const options = { stdin: joinNul(rows), env: { GIT_INDEX_FILE: index }, config: config.filtersOff() };
  await repo.git.run(['update-index', '--add', '--replace', '-z', '--index-info'], options);
}

/**
 * Gives these entries of a new index the marks that they have in the real index, such as skip-worktree outside a sparse
 * checkout's folders.
 */
export async function copyMarks(repo: Repository, index: string, paths: ReadonlySet<RawPath>): Promise<void> {
  const records = splitNul((await repo.git.run(['ls-files', '-v', '-z'])).stdout).filter((record) =>
    paths.has(record.slice(2)),
  );
  for (const [flag, marks] of [
    ['--skip-worktree', /^[Ss]/],
    ['--assume-unchanged', /^[a-z]/],
  ] as const) {
    const marked = records.flatMap((record) => (marks.test(record) ? record.slice(2) : []));
    if (marked.length > 0)
      await repo.git.run(['update-index', flag, '-z', '--stdin'], {
        stdin: joinNul(marked),
        env: { GIT_INDEX_FILE: index },
      });
  }
}

/**
 * Gives the entries that `setEntries` made the times of their files, so that git need not read the files again.
 * `statsOf` answers only for a file that still holds what was saved. Letting git hash the files anew would do the same,
 * but could put into the index a blob that was never stored.
 */
export function setTimes(repo: Repository, index: string, statsOf: (path: RawPath) => BigIntStats | undefined): void {
  thenClose(openSync(index, 'r+'), (descriptor) => {
    const { atime, mtimeMs, nlink, size } = fstatSync(descriptor);
    // The file is still a hard link to the real index, which only git may write.
    if (nlink > 1) return;
    for (const { position, bytes } of patchesForTimes(descriptor, size, repo.hash, statsOf)) {
      writeSync(descriptor, bytes, 0, bytes.length, position);
    }
    // Keep the mtime: git compares it with each file's to catch edits made in the same second.
    futimesSync(descriptor, atime, new Date(Math.floor(mtimeMs)));
  });
}

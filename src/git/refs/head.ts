import { join } from 'node:path';
import { isPresent, readIfPresent, stampOf, statIfPresent } from '../../platform/files.js';
import type { Repository } from '../stores.js';

export interface Head {
  /** Null when detached. */
  branch: string | null;
  /** Null before the first commit. */
  commit: string | null;
}

export const OBJECT_ID: RegExp = /^([0-9a-f]{40}|[0-9a-f]{64})$/;

let packed: { stamp: string; head: Head } | undefined;

export async function readHead(repo: Repository): Promise<Head> {
  const fromFiles = readHeadFiles(repo);
  if (fromFiles) return fromFiles;
  const { ref: packedRef, stamp } = findPacked(repo) ?? {};
  if (stamp && packed?.stamp === stamp) return { ...packed.head };
  const [ref, commit] = await Promise.all([
    packedRef ?? repo.git.text(['symbolic-ref', '--quiet', 'HEAD'], { allow: [1] }),
    repo.git.text(['rev-parse', '--quiet', '--verify', 'HEAD'], { allow: [1] }),
  ]);
  const head = { branch: ref.replace(/^refs\/heads\//, '') || null, commit: commit || null };
  if (stamp && stamp === findPacked(repo)?.stamp) packed = { stamp, head };
  return { ...head };
}

/**
 * Once `git gc` has packed the branch's ref, reading it takes a git process. That answer can be reused for as long as
 * the stamp stays the same.
 */
function findPacked({ gitDir, commonDir, isReftable }: Repository): { ref: string; stamp: string } | undefined {
  const ref = /^ref: (refs\/heads\/.+)$/m.exec(readIfPresent(join(gitDir, 'HEAD')) ?? '')?.[1];
  const file = join(commonDir, 'packed-refs');
  return ref && !isReftable && !isPresent(join(commonDir, ref)) && isPresent(file)
    ? { ref, stamp: `${file} ${ref} ${stampOf(file)}` }
    : undefined;
}

/** The main work tree's HEAD, whichever work tree `repo` is. */
export function readMainHead(repo: Repository): Promise<Head> {
  const { commonDir } = repo;
  return readHead({ ...repo, gitDir: commonDir, git: repo.git.withVariables({ GIT_DIR: commonDir }) });
}

/**
 * Reads HEAD from its files, which saves two processes in the common case. Undefined when only git can tell: a packed
 * ref, say, or reftable.
 */
export function readHeadFiles(repo: Repository): Head | undefined {
  const file = join(repo.gitDir, 'HEAD');
  // HEAD is a symlink with core.preferSymlinkRefs. Reading through the link would give the branch's commit, as for a
  // detached HEAD.
  if (statIfPresent(file)?.isSymbolicLink()) return undefined;
  const head = readIfPresent(file)?.trimEnd() ?? '';
  if (OBJECT_ID.test(head)) return { branch: null, commit: head };
  const branch = /^ref: refs\/heads\/(.+)$/.exec(head)?.[1];
  const commit = branch && readIfPresent(join(repo.commonDir, 'refs/heads', branch))?.trimEnd();
  return branch && commit && OBJECT_ID.test(commit) ? { branch, commit } : undefined;
}

export function isSameHead(one: Head, other: Head): boolean {
  return one.branch === other.branch && one.commit === other.commit;
}

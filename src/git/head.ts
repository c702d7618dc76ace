import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { processesIn } from '../platform/processes.js';
import { readIfPresent, statIfPresent } from '../support/files.js';
import type { Repository } from './repository.js';

export interface Head {
  /** Null when detached. */
  branch: string | null;
  /** Null before the first commit. */
  commit: string | null;
}

const OBJECT_ID = /^([0-9a-f]{40}|[0-9a-f]{64})$/;

// Each file or folder that git keeps while it waits for the user. The first match names the operation.
const OPERATIONS: [marker: string, name: string][] = [
  ['rebase-merge', 'rebase'],
  ['rebase-apply/applying', 'git am'],
  ['rebase-apply', 'rebase'],
  ['MERGE_HEAD', 'merge'],
  ['CHERRY_PICK_HEAD', 'cherry-pick'],
  ['REVERT_HEAD', 'revert'],
  ['sequencer', 'cherry-pick or revert'],
  ['BISECT_LOG', 'bisect'],
];

export async function readHead(repo: Repository): Promise<Head> {
  const fromFiles = readHeadFiles(repo);
  if (fromFiles) return fromFiles;
  const [ref, commit] = await Promise.all([
    repo.git.text(['symbolic-ref', '--quiet', 'HEAD'], { allow: [1] }),
    repo.git.text(['rev-parse', '--quiet', '--verify', 'HEAD'], { allow: [1] }),
  ]);
  return { branch: ref.replace(/^refs\/heads\//, '') || null, commit: commit || null };
}

/** Saves two processes in the common case. Undefined when only git can tell: a packed ref, say, or reftable. */
export function readHeadFiles(repo: Repository): Head | undefined {
  const head = readIfPresent(join(repo.gitDir, 'HEAD'))?.trimEnd() ?? '';
  if (OBJECT_ID.test(head)) return { branch: null, commit: head };
  const branch = /^ref: refs\/heads\/(.+)$/.exec(head)?.[1];
  const commit = branch && readIfPresent(join(repo.commonDir, 'refs/heads', branch))?.trimEnd();
  return branch && commit && OBJECT_ID.test(commit) ? { branch, commit } : undefined;
}

export function isSameHead(one: Head, other: Head): boolean {
  return one.branch === other.branch && one.commit === other.commit;
}

export function operationInProgress(repo: Repository): string | undefined {
  return OPERATIONS.find(([marker]) => existsSync(join(repo.gitDir, marker)))?.[1];
}

/**
 * Whether a `git commit` is waiting for its editor or a hook, and would fail if the branch moved. It leaves no mark
 * that an abandoned one does not, so this looks for the process.
 */
export function isCommitInProgress(repo: Repository): boolean {
  const [begun = 0n, ended = 0n] = ['COMMIT_EDITMSG', 'logs/HEAD'].map(
    (file) => statIfPresent(join(repo.gitDir, file))?.mtimeNs,
  );
  return begun > ended && processesIn(repo.root, 'git').some((args) => args.includes('commit'));
}

/** The branch that a rebase or bisect has left for now, and will come back to. */
export function suspendedBranch(repo: Pick<Repository, 'gitDir'>): string | null {
  const [name] = ['rebase-merge/head-name', 'rebase-apply/head-name', 'BISECT_START'].flatMap(
    (file) => readIfPresent(join(repo.gitDir, file))?.trimEnd() ?? [],
  );
  return !name || name === 'detached HEAD' || OBJECT_ID.test(name) ? null : name.replace(/^refs\/heads\//, '');
}

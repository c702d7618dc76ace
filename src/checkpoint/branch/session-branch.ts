import { commitInProgress, operationInProgress, suspendedBranch } from '../../git/operation.js';
import { branchRef, branchTip } from '../../git/refs/branch.js';
import { readHead } from '../../git/refs/head.js';
import type { Clone } from '../../git/stores.js';
import { writeHead, writeRefs } from '../store/ref-writes.js';

const CREATED = 'branch: Created by gitbak from ';
const NO_BRANCH = 'no branch';

/** Makes the session branch where HEAD is, unless an operation is in progress. Tells whether it did. */
export async function createSessionBranch(repo: Clone, branch: string, base: string | null): Promise<boolean> {
  if (commitInProgress(repo) || (await operationInProgress(repo))) return false;
  const head = await readHead(repo);
  if (head.commit && (await branchTip(repo, branch)) !== head.commit) {
    // Note the base in the branch's reflog, because git renames and deletes the reflog together with the branch.
    await writeRefs(repo, `${CREATED}${base ?? NO_BRANCH}`, [{ ref: branchRef(branch), from: null, to: head.commit }]);
  }
  await writeHead(repo, { branch }, head);
  return true;
}

/** The base that a branch's first reflog entry names. Undefined if gitbak did not write it. */
export function baseInCreation(message: string): string | null | undefined {
  const base = message.startsWith(CREATED) ? message.slice(CREATED.length) : undefined;
  return base === NO_BRANCH ? null : base;
}

/** The branch that HEAD is on, or that a rebase or bisect will come back to. */
export async function currentBranch(repo: Clone): Promise<string | null> {
  return (await readHead(repo)).branch ?? suspendedBranch(repo);
}

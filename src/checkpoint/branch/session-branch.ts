import { branchRef, branchTip } from '../../git/branch.js';
import { readHead } from '../../git/head.js';
import { commitInProgress, operationInProgress, suspendedBranch } from '../../git/operation.js';
import type { Repository } from '../../git/repository.js';
import { writeHead, writeRefs } from '../store/ref-writes.js';

/** Makes the session branch where HEAD is, unless an operation is in progress. Tells whether it did. */
export async function createSessionBranch(repo: Repository, branch: string): Promise<boolean> {
  if (commitInProgress(repo) || (await operationInProgress(repo))) return false;
  const head = await readHead(repo);
  if (head.commit && (await branchTip(repo, branch)) !== head.commit) {
    await writeRefs(repo, 'branch: Created from HEAD', [{ ref: branchRef(branch), from: null, to: head.commit }]);
  }
  await writeHead(repo, branch, head);
  return true;
}

/** The branch that HEAD is on, or that a rebase or bisect will come back to. */
export async function currentBranch(repo: Repository): Promise<string | null> {
  return (await readHead(repo)).branch ?? suspendedBranch(repo);
}

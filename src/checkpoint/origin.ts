import { branchLeftFor, branchRef, branchTip, listBranches } from '../git/branch.js';
import type { Repository } from '../git/repository.js';
import { automaticCommits, type Catalog } from './catalog.js';
import { branchSession, toCheckpoint } from './format.js';
import { readSessionRecord } from './live.js';

/** The branch that a session branch started from. Null for an ordinary branch, on which checkpoints fold in place. */
export async function findOrigin(repo: Repository, catalog: Catalog, branch: string): Promise<string | null> {
  const session = branchSession(branch);
  const record = readSessionRecord(repo);
  if (record?.session === session) return record.startedFrom;
  const newest = await catalog.newestOf(session);
  if (newest) return newest.startedFrom;
  // With no refs, the branch was cloned, or the original made it.
  const usual: string[] = (await listBranches(repo)).filter((name) => name === 'main' || name === 'master');
  if (usual.includes(branch)) return null;
  const guess = (await branchLeftFor(repo, branch)) ?? usual[0];
  const not = guess ? [branchRef(guess)] : [];
  for await (const { commit, ...automatic } of automaticCommits(repo, await branchTip(repo, branch), not)) {
    if (automatic.session === session) return toCheckpoint(session, automatic.number, commit).startedFrom;
    if (automatic.session === null) return guess && (await branchTip(repo, guess)) ? guess : null;
  }
  return null;
}

/** The highest number in the subjects of the branch's own commits, which is all that the original leaves. */
export async function highestNumberOn(repo: Repository, branch: string, known: readonly string[]): Promise<number> {
  let highest = 0;
  for await (const { number } of automaticCommits(repo, await branchTip(repo, branch), known)) {
    highest = Math.max(highest, number);
  }
  return highest;
}

import { branchRef, branchTip, listBranches } from '../../git/branch.js';
import { isAncestor } from '../../git/history.js';
import { branchLeftFor } from '../../git/reflog.js';
import type { Repository } from '../../git/repository.js';
import { stateOf } from '../../state/state.js';
import { automaticCommits, type Catalog } from '../store/catalog.js';
import { branchSession, type Checkpoint, toCheckpoint } from '../store/format.js';

const USUAL_BRANCHES = ['main', 'master'];

/** The branch that a session branch started from. Null for an ordinary branch, on which checkpoints fold in place. */
export async function findBaseBranch(repo: Repository, catalog: Catalog, branch: string): Promise<string | null> {
  const session = branchSession(branch);
  const record = stateOf(repo).session.read();
  if (record?.session === session) return record.startedFrom;
  const newest = await catalog.newestOf(session);
  if (newest) return newest.startedFrom;
  return inferBaseBranch(repo, branch);
}

// With no refs, the branch was cloned or renamed, or the original made it. `finish` removes a session branch, so a
// branch counts as one only if it forks from its origin with a checkpoint.
async function inferBaseBranch(repo: Repository, branch: string): Promise<string | null> {
  const others = (await listBranches(repo)).filter((name) => name !== branch);
  if (USUAL_BRANCHES.includes(branch)) return null;
  const guess = (await branchLeftFor(repo, branch)) ?? others.find((name) => USUAL_BRANCHES.includes(name));
  let first: Checkpoint | undefined;
  for await (const { commit, session } of automaticCommits(
    repo,
    await branchTip(repo, branch),
    guess ? [branchRef(guess)] : [],
  )) {
    first = toCheckpoint(session ?? '', 0, commit);
  }
  const origin = first?.session === '' ? guess : first?.startedFrom;
  if (!first || !origin || !others.includes(origin) || others.some((name) => branchSession(name) === first.session))
    return null;
  return !first.parent || (await isAncestor(repo, first.parent, branchRef(origin))) ? origin : null;
}

/** The highest number in the subjects of the branch's own commits, which is all that the original leaves. */
export async function highestNumberOn(repo: Repository, branch: string, known: readonly string[]): Promise<number> {
  let highest = 0;
  for await (const { number } of automaticCommits(repo, await branchTip(repo, branch), known)) {
    highest = Math.max(highest, number);
  }
  return highest;
}

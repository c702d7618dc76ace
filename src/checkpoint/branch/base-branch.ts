import { isAncestor, readCommit } from '../../git/history.js';
import { branchRef, branchTip, listBranches } from '../../git/refs/branch.js';
import { branchLeftFor, type ReflogEntry, readBranchStory } from '../../git/refs/reflog.js';
import { listRefs } from '../../git/refs/refs.js';
import type { Clone } from '../../git/stores.js';
import { stateOf } from '../../state/state.js';
import { collect } from '../../support/lists.js';
import { automaticCommits } from '../store/catalog.js';
import { branchSession, checkpointRef, recognize, toCheckpoint } from '../store/format.js';
import { baseInCreation } from './session-branch.js';

const USUAL_BRANCHES = ['main', 'master'];

/** The branch that a session branch started from. Null for an ordinary branch, on which checkpoints fold in place. */
export async function findBaseBranch(repo: Clone, branch: string): Promise<string | null> {
  // A deleted branch may have left a session of the same name, so trust only the present branch's reflog and commits.
  const { creation } = await readBranchStory(repo, branch);
  const noted = creation && baseInCreation(creation.message);
  if (noted !== undefined) return noted;
  const session = branchSession(branch);
  const tip = await branchTip(repo, branch);
  const inherited = await inheritedBy(repo, creation);
  for await (const { commit, session: own } of automaticCommits(repo, tip, inherited)) {
    if (own !== session) continue;
    const { startedFrom } = toCheckpoint(session, 0, commit);
    const isMerged =
      startedFrom &&
      (await branchTip(repo, startedFrom)) &&
      (await isAncestor(repo, commit.oid, branchRef(startedFrom)));
    return isMerged ? null : startedFrom;
  }
  const record = stateOf(repo).session.read();
  // The reflog may be gone, or not begun. Version 0.1.0, whose record has no flags, noted nothing in it.
  const isOfThisBranch =
    !creation || (!record?.flags && (await listRefs(repo, checkpointRef(`${session}/`))).refs.length === 0);
  return record?.session === session && isOfThisBranch ? record.startedFrom : inferBaseBranch(repo, branch, inherited);
}

/**
 * The commit at which the branch was made. Empty if that commit is a checkpoint, since the branch is then a session
 * branch that was cloned or brought back, and the earlier checkpoints are its own.
 */
export async function inheritedBy(repo: Clone, creation: ReflogEntry | undefined): Promise<string[]> {
  const commit = await readCommit(repo, creation?.commit);
  return commit && !recognize(commit) ? [commit.oid] : [];
}

// With no checkpoints of its own, the branch was cloned or renamed, or the Go tool made it. `finish` removes a session branch, so a
// branch counts as one only if it forks from its origin with a checkpoint.
async function inferBaseBranch(repo: Clone, branch: string, inherited: string[]): Promise<string | null> {
  const others = (await listBranches(repo)).filter((name) => name !== branch);
  if (USUAL_BRANCHES.includes(branch)) return null;
  const guess = (await branchLeftFor(repo, branch)) ?? others.find((name) => USUAL_BRANCHES.includes(name));
  const not = [...inherited, ...(guess ? [branchRef(guess)] : [])];
  const oldest = (await collect(automaticCommits(repo, await branchTip(repo, branch), not))).at(-1);
  const first = oldest && toCheckpoint(oldest.session ?? '', 0, oldest.commit);
  const origin = first?.session === '' ? guess : first?.startedFrom;
  if (!first || !origin || !others.includes(origin) || others.some((name) => branchSession(name) === first.session))
    return null;
  return !first.parent || (await isAncestor(repo, first.parent, branchRef(origin))) ? origin : null;
}

/** The highest number in the subjects of the branch's own commits, which is all that the Go tool leaves. */
export async function highestNumberOn(repo: Clone, branch: string, known: readonly string[]): Promise<number> {
  let highest = 0;
  for await (const { number } of automaticCommits(repo, await branchTip(repo, branch), known)) {
    highest = Math.max(highest, number);
  }
  return highest;
}

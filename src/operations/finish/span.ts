import { findBaseBranch, inheritedBy } from '../../checkpoint/branch/base-branch.js';
import { HISTORY_SEARCHED } from '../../checkpoint/store/catalog.js';
import { branchSession, recognize } from '../../checkpoint/store/format.js';
import { independentOf, isAncestor, readCommit, walkHistory } from '../../git/history.js';
import type { Commit } from '../../git/objects/commit.js';
import { branchTip, isCheckedOut } from '../../git/refs/branch.js';
import { type BranchStory, readBranchStory } from '../../git/refs/reflog.js';
import type { Clone } from '../../git/stores.js';
import { shellWord } from '../../platform/shell.js';
import { stateOf } from '../../state/state.js';
import { type GitbakError, refusedError, usageError } from '../../support/errors.js';
import { collect } from '../../support/lists.js';
import { quoted } from '../../support/text.js';
import { refuseIfByOthers, refuseIfOfAnotherBranch, splitOffForeign } from './foreign.js';

/** The stretch of a branch that `finish` folds, and where the result goes. */
export interface CommitSpan {
  /** The branch that gets the commit: the session's own when folding in place. */
  target: string;
  isInPlace: boolean;
  targetTip: string | null;
  /** The commits to fold: oldest first, along first parents. */
  commits: Commit[];
  /**
   * What the `commits` follow: the target's tip, or a commit that came from elsewhere. Both, if neither holds the
   * other.
   */
  bases: string[];
  /** The target has commits that the session lacks, so the two must be merged. */
  hasDiverged: boolean;
}

/** `onto` is the target that the user named, for when the history does not tell. */
export async function findSpan(
  repo: Clone,
  branch: string,
  tip: string | null,
  { onto, keepManual }: { onto?: string; keepManual?: boolean },
): Promise<CommitSpan> {
  const story = await readBranchStory(repo, branch);
  const span = await locate(repo, branch, tip, onto, story);
  if (!keepManual) await refuseIfByOthers(repo, span.commits, story);
  return span;
}

async function locate(
  repo: Clone,
  branch: string,
  tip: string | null,
  onto: string | undefined,
  story: BranchStory,
): Promise<CommitSpan> {
  const target = onto ?? (await findBaseBranch(repo, branch));
  if (target === null || target === branch) return spanInPlace(repo, branch, tip, story);
  const targetTip = await branchTip(repo, target);
  if (onto !== undefined && !targetTip) {
    throw usageError(`there is no branch ${quoted(onto)} to finish onto`, 'see them with: git branch');
  }
  const ahead = (
    await collect(walkHistory(repo, tip, targetTip ? { not: [targetTip] } : { depth: HISTORY_SEARCHED }))
  ).reverse();
  const [oldest] = ahead;
  // A target that does not exist may have had no commit yet. If it was deleted instead, fold in place.
  const wasUnborn = !oldest || (oldest.parents.length === 0 && recognize(oldest)?.session === branchSession(branch));
  if (!targetTip && !wasUnborn) return spanInPlace(repo, branch, tip, story);
  const { own, foreign } = await splitOffForeign(repo, branch, ahead, story);
  if (foreign && onto === undefined) await refuseIfOfAnotherBranch(repo, { branch, target, foreign, story });
  if (await isCheckedOut(repo, target)) {
    const isPlain = !foreign && own.every(({ parents }) => parents.length < 2);
    throw refusedError(
      `${quoted(target)} is checked out in another work tree`,
      isPlain
        ? `run this there instead: git merge --squash ${shellWord(branch)}`
        : 'switch that work tree to another branch, and finish again',
    );
  }
  const hasDiverged = targetTip !== null && !(tip && (await isAncestor(repo, targetTip, tip)));
  const bases = await independentOf(repo, [targetTip ?? [], foreign ?? []].flat());
  return { target, isInPlace: false, targetTip, commits: own, bases, hasDiverged };
}

async function spanInPlace(repo: Clone, branch: string, tip: string | null, story: BranchStory): Promise<CommitSpan> {
  const session = branchSession(branch);
  const not = [...(await inheritedBy(repo, story.creation)), '--remotes'];
  const unpushed = (await collect(walkHistory(repo, tip, { not, depth: HISTORY_SEARCHED }))).reverse();
  const isOurs = (commit: Commit | undefined): boolean => {
    const automatic = commit && recognize(commit);
    return automatic !== undefined && (automatic.session ?? session) === session;
  };
  // The Go tool's checkpoints name no session, so they count only if they lead up to this session's, or to the tip,
  // with no other commit between.
  let start = unpushed.findIndex((commit) => recognize(commit)?.session === session);
  if (start === -1) start = unpushed.length;
  while (isOurs(unpushed[start - 1])) start--;
  const commits = unpushed.slice(start);
  const base = commits[0] ? (commits[0].parents[0] ?? null) : tip;

  if (isOurs(await readCommit(repo, base))) {
    throw refusedError(
      `checkpoints on ${quoted(branch)} were pushed, and folding them would rewrite that`,
      'leave them as they are, and commit as usual',
    );
  }
  if (commits.length === 0) throw await nothingToFinish(repo, branch);
  // Called only for its refusal: the span starts with a checkpoint, so it throws if any commit came from elsewhere.
  await splitOffForeign(repo, branch, commits, story);
  return { target: branch, isInPlace: true, targetTip: tip, commits, bases: base ? [base] : [], hasDiverged: false };
}

export async function nothingToFinish(repo: Clone, branch: string | null): Promise<GitbakError> {
  const other = stateOf(repo).session.read()?.branch;
  const where = branch === null ? 'HEAD is detached' : `${quoted(branch)} has no unpushed checkpoints on it`;
  return refusedError(
    `${where}, so there is nothing to finish`,
    other && other !== branch && (await branchTip(repo, other))
      ? `go to the last session's branch first: git switch ${shellWord(other)}`
      : 'checkpoints that are aside need no finishing: commit as usual',
  );
}

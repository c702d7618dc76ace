import { findBaseBranch } from '../../checkpoint/branch/base-branch.js';
import { type Catalog, HISTORY_SEARCHED } from '../../checkpoint/store/catalog.js';
import { branchSession, recognize } from '../../checkpoint/store/format.js';
import { branchTip, isCheckedOut } from '../../git/branch.js';
import type { Commit } from '../../git/commit.js';
import { isAncestor, readCommits, walkHistory } from '../../git/history.js';
import type { Repository } from '../../git/repository.js';
import { stateOf } from '../../state/state.js';
import { GitbakError } from '../../support/errors.js';
import { quoted, shellWord } from '../../support/text.js';

/** The stretch of a branch that `finish` folds, and where the result goes. */
export interface Span {
  /** The branch that gets the commit: the session's own when folding in place. */
  target: string;
  isInPlace: boolean;
  targetTip: string | null;
  /** Oldest first, along first parents. */
  commits: Commit[];
  /** What a single folded commit follows. */
  base: string | null;
  /** The target has commits that the session lacks, so the two must be merged. */
  hasDiverged: boolean;
}

export async function findSpan(repo: Repository, catalog: Catalog, branch: string, tip: string | null): Promise<Span> {
  const origin = await findBaseBranch(repo, catalog, branch);
  if (origin === null) return spanInPlace(repo, branch, tip);
  const targetTip = await branchTip(repo, origin);
  const commits = await collect(walkHistory(repo, tip, targetTip ? { not: [targetTip] } : { depth: HISTORY_SEARCHED }));
  const [oldest] = commits;
  // The branch is absent because it had no commit yet; if it was deleted instead, there is nowhere to go.
  const wasUnborn = !oldest || (oldest.parents.length === 0 && recognize(oldest)?.session === branchSession(branch));
  if (!targetTip && !wasUnborn) return spanInPlace(repo, branch, tip);
  if (await isCheckedOut(repo, origin)) {
    throw new GitbakError('refused', `${quoted(origin)} is checked out in another work tree`, {
      hint: `run this there instead: git merge --squash ${shellWord(branch)}`,
    });
  }
  const hasDiverged = targetTip !== null && !(tip && (await isAncestor(repo, targetTip, tip)));
  return { target: origin, isInPlace: false, targetTip, commits, base: targetTip, hasDiverged };
}

async function spanInPlace(repo: Repository, branch: string, tip: string | null): Promise<Span> {
  const session = branchSession(branch);
  const unpushed = await collect(walkHistory(repo, tip, { not: ['--remotes'], depth: HISTORY_SEARCHED }));
  const isOurs = (commit: Commit | undefined): boolean => {
    const automatic = commit && recognize(commit);
    return automatic !== undefined && (automatic.session ?? session) === session;
  };
  // The original's checkpoints name no session, so they count only in an unbroken row: older ones are history.
  let start = unpushed.findIndex((commit) => recognize(commit)?.session === session);
  if (start === -1) start = unpushed.length;
  while (isOurs(unpushed[start - 1])) start--;
  const commits = unpushed.slice(start);
  const base = commits[0] ? (commits[0].parents[0] ?? null) : tip;
  if (base && isOurs((await readCommits(repo, [base]))[0])) {
    throw new GitbakError(
      'refused',
      `checkpoints on ${quoted(branch)} were pushed, and folding them would rewrite that`,
      {
        hint: 'leave them as they are, and commit as usual',
      },
    );
  }
  if (commits.length === 0) throw await nothingToFinish(repo, branch);
  return { target: branch, isInPlace: true, targetTip: tip, commits, base, hasDiverged: false };
}

export async function nothingToFinish(repo: Repository, branch: string | null): Promise<GitbakError> {
  const other = stateOf(repo).session.read()?.branch;
  const where = branch === null ? 'HEAD is detached' : `${quoted(branch)} has no unpushed checkpoints on it`;
  return new GitbakError('refused', `${where}, so there is nothing to finish`, {
    hint:
      other && other !== branch && (await branchTip(repo, other))
        ? `go to the last session's branch first: git switch ${shellWord(other)}`
        : 'checkpoints that are aside need no finishing: commit as usual',
  });
}

async function collect(history: AsyncGenerator<Commit>): Promise<Commit[]> {
  const commits: Commit[] = [];
  for await (const commit of history) commits.push(commit);
  return commits.reverse();
}

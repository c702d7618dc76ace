// A pull, a rebase or a reset puts other commits on a session's branch. `finish` must not pass them off as the user's.

import { recognize } from '../../checkpoint/store/format.js';
import { isAncestor, listCommits } from '../../git/history.js';
import { type Commit, readIdentity, subjectOf } from '../../git/objects/commit.js';
import { branchRef, upstreamOf } from '../../git/refs/branch.js';
import type { BranchStory } from '../../git/refs/reflog.js';
import { BRANCH_REFS, listRefs, REMOTE_REFS, refsContaining } from '../../git/refs/refs.js';
import type { Clone } from '../../git/stores.js';
import { shellWord } from '../../platform/shell.js';
import { refusedError } from '../../support/errors.js';
import { quoted } from '../../support/text.js';

/** Splits the commits, given oldest first, after the newest that came from elsewhere. */
export async function splitOffForeign(
  repo: Clone,
  branch: string,
  commits: readonly Commit[],
  { creation, adopted }: BranchStory,
): Promise<{ own: Commit[]; foreign?: string }> {
  // The newest checkpoint tells which session this is, since the branch may have been renamed. Older checkpoints may
  // belong to a session that this one was started on.
  const sessions = commits.map((commit) => recognize(commit)?.session);
  const latest = sessions.findLast((session) => session !== undefined);
  const firstSaved = latest === undefined ? undefined : commits[sessions.indexOf(latest)];
  const [tip] = commits.slice(-1);
  if (!tip) return { own: [] };
  // A copy of this branch, such as a backup, says nothing about where its commits came from.
  const copies = firstSaved ? await refsContaining(repo, [BRANCH_REFS, REMOTE_REFS], [firstSaved.oid]) : [];
  const elsewhere = [...(await refsUnder(repo, BRANCH_REFS)), ...(await refsUnder(repo, REMOTE_REFS))].filter(
    (ref) => ref !== branchRef(branch) && !copies.includes(ref),
  );
  const fromSession = new Set(
    commits.slice(firstSaved ? commits.indexOf(firstSaved) : commits.length).map(({ oid }) => oid),
  );
  const taken = [creation?.commit ?? [], adopted].flat().filter((oid) => !fromSession.has(oid));
  const madeHere = new Set(
    await listCommits(repo, [tip.oid], { not: [...elsewhere, ...taken, ...(commits[0]?.parents.slice(0, 1) ?? [])] }),
  );
  const me = emailOf((await readIdentity(repo)).committer);
  const savers = commits.flatMap((commit) => (recognize(commit) ? emailOf(commit.committer) : []));
  const isForeign = (commit: Commit): boolean =>
    !madeHere.has(commit.oid) || (emailOf(commit.committer) !== me && !savers.includes(emailOf(commit.committer)));

  const last = commits.findLastIndex(isForeign);
  const foreign = commits[last];
  if (foreign && fromSession.has(foreign.oid)) {
    const which = `${foreign.oid.slice(0, 7)} ${quoted(subjectOf(foreign))}`;
    throw refusedError(
      `someone else's commit, ${which}, follows the checkpoints, and folding them would rewrite it`,
      'leave the history as it is, or tidy it yourself with: git rebase --interactive',
    );
  }
  return { own: commits.slice(last + 1), foreign: foreign?.oid };
}

/** Refuses if the session now sits on another branch's commits, so that finishing would carry those to the target. */
export async function refuseIfOfAnotherBranch(
  repo: Clone,
  { branch, target, foreign, story }: { branch: string; target: string; foreign: string; story: BranchStory },
): Promise<void> {
  const fork = story.creation?.commit;
  const holders = await refsContaining(repo, [BRANCH_REFS, REMOTE_REFS], [foreign]);
  const upstream = await upstreamOf(repo, target);
  const isOfTarget = (ref: string): boolean =>
    ref === upstream || (ref.startsWith(REMOTE_REFS) && ref.endsWith(`/${target}`));
  if (holders.some(isOfTarget)) return;
  if (fork && fork === foreign && !(await isAncestor(repo, fork, branchRef(target)))) {
    throw refusedError(
      `${quoted(target)} was rewritten, and no longer holds the commit that the session started from`,
      `move the session onto it first: git rebase --autostash --onto ${shellWord(target)} ${fork}`,
    );
  }
  const ontoTarget = `gitbak finish --onto ${shellWord(target)}`;
  const other = holders.find((ref) => !ref.endsWith(`/${branch}`));
  const name = other?.replace(/^refs\/\w+\//, '');
  if (other && name) {
    throw refusedError(
      `the session started from ${quoted(target)}, and now also holds commits of ${quoted(name)}, so it is not clear where it belongs`,
      other.startsWith(BRANCH_REFS)
        ? `name the branch, as in: gitbak finish --onto ${shellWord(name)}`
        : `to take those commits along, run: ${ontoTarget}`,
    );
  }
}

/** Refuses to fold a commit that someone else wrote, and that a cherry-pick or a rebase has copied here. */
export async function refuseIfByOthers(
  repo: Clone,
  commits: readonly Commit[],
  { committed }: BranchStory,
): Promise<void> {
  const me = emailOf((await readIdentity(repo)).author);
  const copied = commits.find(
    (commit) =>
      !recognize(commit) &&
      ![me, emailOf(commit.committer)].includes(emailOf(commit.author)) &&
      !committed.includes(commit.oid),
  );
  if (!copied) return;
  const which = `${copied.oid.slice(0, 7)} ${quoted(subjectOf(copied))}`;
  throw refusedError(
    `the commit ${which} is by ${quoted(emailOf(copied.author))}, and folding it would make it yours`,
    'to keep it, add: --keep-manual',
  );
}

function emailOf(signature: string): string {
  return /<(.*)>/.exec(signature)?.[1]?.toLowerCase() ?? '';
}

async function refsUnder(repo: Clone, prefix: string): Promise<string[]> {
  return (await listRefs(repo, prefix)).refs.map(([name]) => prefix + name);
}

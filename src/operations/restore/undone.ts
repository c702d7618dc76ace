import { recognize } from '../../checkpoint/store/format.js';
import type { Step } from '../../files/steps.js';
import { diffCommits } from '../../git/diff.js';
import { listCommits, readCommits } from '../../git/history.js';
import { type CommitLine, lineOf } from '../../git/objects/commit.js';
import { isSameEntry } from '../../git/objects/entry.js';
import { Trees } from '../../git/objects/tree.js';
import { pluck } from '../../support/lists.js';
import type { Moment } from '../../timeline/timeline.js';

const COMMITS_SEARCHED = 1000;

/** The user's commits since the checkpoint whose changes these steps take out of the files, newest first. */
export async function findUndoneCommits(
  { store: repo, git, checkpoint }: Moment,
  head: Moment['git'],
  steps: readonly Step[],
): Promise<CommitLine[]> {
  if (steps.length === 0 || !head.commit || !head.tree || head.commit === git.commit) return [];
  const start = checkpoint?.commit ?? git.commit;
  const inHead = await new Trees(repo).lookUp(head.tree, pluck(steps, 'path'));
  const wanted = new Map(steps.flatMap(({ path, to }) => (isSameEntry(inHead.get(path), to) ? [] : [[path, to]])));
  const since = await listCommits(repo, [head.commit], {
    not: start ? [start] : [],
    withoutMerges: true,
    most: COMMITS_SEARCHED,
  });
  const commits = await readCommits(repo, since);
  // A partial clone may lack the commits' trees. That must not stop a restore, so every commit then counts as undone.
  const diffs = await diffCommits(
    repo,
    since.map((commit) => ({ commit })),
  ).catch(() => undefined);
  return commits.flatMap((commit, index) => {
    const touched = (diffs?.[index] ?? []).filter(({ path }) => wanted.has(path));
    // If this commit gave a file the version that it goes back to, neither this commit nor an earlier one is undone in
    // that file.
    for (const { path, to } of touched) if (isSameEntry(to, wanted.get(path))) wanted.delete(path);
    const isUndone = commit && !recognize(commit) && (!diffs || touched.some(({ path }) => wanted.has(path)));
    return isUndone ? lineOf(commit) : [];
  });
}

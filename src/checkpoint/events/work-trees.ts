// A removed work tree takes its files, its index and its reflog along. Its checkpoints and its rows in the log stay.

import type { TreeChange } from '../../git/diff.js';
import { diffCommits, diffTrees } from '../../git/diff.js';
import { listCommits } from '../../git/history.js';
import { SUBMODULE } from '../../git/objects/entry.js';
import { Trees } from '../../git/objects/tree.js';
import { holdsRepository, toRawPath } from '../../git/paths.js';
import { branchRef } from '../../git/refs/branch.js';
import { ifGitSaysNo } from '../../support/errors.js';
import { pluck } from '../../support/lists.js';
import { Catalog } from '../store/catalog.js';
import type { Checkpoint } from '../store/format.js';
import { isCommitId, isFetchedSession } from '../store/format.js';
import type { Interval } from './interval.js';
import { emptyEffects } from './interval.js';
import type { NewEvent } from './log.js';
import { branchTipsOf, lastRowOf } from './log.js';
import { describeLoss, withLoss } from './words.js';
import { NO_WIPE } from './work.js';

/** An event for each removed work tree that had work which no branch holds. */
export async function findRemovedWorkTrees({ repo, before, now, snapshot, time }: Interval): Promise<NewEvent[]> {
  const events: NewEvent[] = [];
  for (const [id, root] of before.workTrees.filter(([each]) => !now.workTrees.some(([other]) => other === each))) {
    const row = lastRowOf(repo, id);
    if (!row?.head.commit) continue;
    const { branch, commit: seen } = row.head;
    const commit = (branch && (now.refs.get(branchRef(branch)) ?? before.refs.get(branchRef(branch)))) || seen;
    const catalog = await Catalog.read(repo);
    const checkpoint = await newestOn(catalog, id, seen);
    const { store } = snapshot;
    const { empty } = new Trees(store);
    const [files = [], staged = [], committed = []] = await diffCommits(
      store,
      [checkpoint?.commit, row.staged?.commit, commit].map((each) => ({ commit: seen, before: each ?? seen })),
    ).catch(ifGitSaysNo([]));
    const privateFiles = await diffTrees(store, (await catalog.privateTreeOf(checkpoint?.id)) ?? empty, empty);
    const isCommitted = new Set(pluck(committed, 'path'));
    const isUncommitted = ({ path, from, to }: TreeChange): boolean =>
      !isCommitted.has(path) && ![from, to].some((each) => each?.mode === SUBMODULE);
    const work = [...files, ...privateFiles].filter(isUncommitted);
    const commits = branch ? [] : await listCommits(store, [commit], { not: branchTipsOf(now) });
    const loss = describeLoss(commits.length, {
      ...NO_WIPE,
      edits: pluck(
        [...new Map([...work, ...staged.filter(isUncommitted)].map((each) => [each.path, each])).values()],
        'path',
      ),
    });
    if (!loss) continue;
    events.push({
      type: 'worktree',
      time,
      summary: withLoss(`removed the work tree ${root}`, loss),
      workTree: null,
      branch,
      checkpoint: checkpoint?.id,
      staged: row.staged?.commit,
      effects: {
        commit,
        refs: [],
        files: work,
        private: pluck(privateFiles, 'path'),
        staged: staged.filter(isUncommitted),
        workTree: { root, branch, commit },
      },
    });
  }
  return events;
}

/**
 * An event for each repository that was removed from inside the work tree. A clean submodule loses nothing, since its
 * git directory lies elsewhere.
 */
export function findRemovedRepositories({ repo, look, snapshot, time }: Interval): NewEvent[] {
  const arrived = snapshot.nested.filter(({ path }) => !look.nested.some((each) => each.path === path));
  // A fresh clone is clean, and on another commit. Any other newcomer may be the same repository under a new name.
  const mayHaveMoved = (id: string): boolean => arrived.some((each) => each.id === id || !isCommitId(each.id));
  const isSubmodule = (path: string): boolean => look.gitlinks.includes(toRawPath(path));
  return look.nested.flatMap(({ path, id }): NewEvent | [] => {
    if (mayHaveMoved(id) || holdsRepository(repo.root, toRawPath(path)) || (isCommitId(id) && isSubmodule(path)))
      return [];
    const summary = `removed the repository ${path}${isCommitId(id) ? '' : ', with its uncommitted work'}`;
    const effects = { ...emptyEffects(snapshot), repository: toRawPath(path) };
    return { type: 'repository', time, summary, workTree: repo.workTreeId, branch: snapshot.head.branch, effects };
  });
}

/** The work tree's newest checkpoint, if it was taken on `commit`. */
async function newestOn(catalog: Catalog, workTree: string, commit: string): Promise<Checkpoint | undefined> {
  for await (const { checkpoint } of catalog.withRefs(true))
    if (checkpoint.workTree === workTree && !isFetchedSession(checkpoint.session))
      return checkpoint.parent === commit ? checkpoint : undefined;
  return undefined;
}

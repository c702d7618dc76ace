import { applyCommits } from '../../checkpoint/scan/automatic-changes.js';
import type { Snapshot } from '../../checkpoint/scan/snapshot.js';
import { recognize } from '../../checkpoint/store/format.js';
import { findObstacle, kindOnDisk } from '../../files/steps.js';
import { diffTrees, type TreeChange } from '../../git/diff.js';
import { independentOf } from '../../git/history.js';
import { type Merged, mergeInMemory } from '../../git/merge.js';
import {
  type Commit,
  type CommitDraft,
  makeCommit,
  readIdentity,
  signature,
  writeSignedCommit,
} from '../../git/objects/commit.js';
import { writeObjects } from '../../git/objects/loose.js';
import { Trees } from '../../git/objects/tree.js';
import { quotedPath, type RawPath } from '../../git/paths.js';
import type { Clone } from '../../git/stores.js';
import { shellWord } from '../../platform/shell.js';
import { withScratchFolderFor } from '../../state/state.js';
import { refusedError } from '../../support/errors.js';
import { quoted } from '../../support/text.js';
import type { CommitSpan } from './span.js';

/** The last commit that `finish` will make: its parent and its tree. No ref, index or file is touched here. */
export async function rewriteSpan(
  repo: Clone,
  span: CommitSpan,
  snapshot: Snapshot,
  { keepManual, sign, now, message }: { message?: string; keepManual: boolean; sign: boolean; now: number },
): Promise<{ parent: string | null; tree: string }> {
  if (!keepManual && span.isInPlace && span.commits.some(({ parents }) => parents.length > 1)) {
    throw refusedError(
      'there is a merge among the checkpoints, and one commit would undo it',
      'to keep it, add: --keep-manual',
    );
  }
  const committer = signature((await readIdentity(repo)).committer, now);
  const mergedTree = (commit: string): Promise<string> => mergeOrRefuse(repo, span, commit);
  let tree = snapshot.tree.oid;
  if (span.hasDiverged) {
    const parents = snapshot.head.commit ? [snapshot.head.commit] : [];
    tree = await mergedTree(
      await write(repo, { tree, parents, author: committer, committer, message: 'finish\n' }, false),
    );
    await checkNothingInTheWay(repo, span, snapshot.tree.oid, tree);
  }
  const manual = keepManual ? span.commits.filter((commit) => !recognize(commit)) : [];
  // Commits that the user merged into the session stay as they are. With `keepManual`, the kept merges bring them in.
  const merged = keepManual ? [] : span.commits.flatMap(({ parents }) => parents.slice(1));
  // A merge among the user's commits may be what brings the target in, so start where the span does.
  let parent =
    manual.length === 0 || span.hasDiverged
      ? await joinCommits(repo, await independentOf(repo, [...span.bases, ...merged]), committer, sign)
      : (span.commits[0]?.parents[0] ?? null);
  const treeOf = async (commit: Commit): Promise<string> => {
    const whole = span.hasDiverged ? await mergedTree(commit.oid) : commit.tree;
    return withoutLeftOut(repo, whole, span.commits.slice(0, span.commits.indexOf(commit) + 1), snapshot);
  };
  for (const commit of manual) {
    if (parent === (commit.parents[0] ?? null)) {
      parent = commit.oid;
      continue;
    }
    // Give the checkpoints before a merge a commit of their own. A later rebase drops the merge, and would drop their
    // work with it.
    const before = span.commits[span.commits.indexOf(commit) - 1];
    if (commit.parents.length > 1 && before && recognize(before)) {
      const draft = { tree: await treeOf(before), parents: parent ? [parent] : [], author: committer, committer };
      parent = await write(repo, { ...draft, message: `${message ?? 'Work before a merge'}\n` }, sign);
    }
    // Each kept commit keeps its tree, and so takes in the checkpoints that came before it.
    const parents = [...new Set([...(parent ? [parent] : []), ...commit.parents.slice(1)])];
    parent = await write(repo, { ...commit, tree: await treeOf(commit), parents, committer }, sign);
  }
  return { parent, tree };
}

/** One commit that holds all the given commits: a merge, if there are several. */
async function joinCommits(
  repo: Clone,
  [first, ...others]: readonly string[],
  committer: string,
  sign: boolean,
): Promise<string | null> {
  let joined = first;
  for (const other of others) {
    const ours = joined ?? other;
    const { tree, conflicts } = await merge(repo, ours, other);
    if (conflicts.length > 0) {
      throw refusedError(
        `the commits that came into the session from elsewhere have a conflict in ${quoted(conflicts[0] ?? '')}`,
        'merge the target into the session if you have not, and keep your merges by adding: --keep-manual',
      );
    }
    joined = await write(
      repo,
      { tree, parents: [ours, other], author: committer, committer, message: `Merge commit '${other}'\n` },
      sign,
    );
  }
  return joined ?? null;
}

/** A kept commit must not take in a file that checkpoints added before it, and that has since been ignored or skipped. */
async function withoutLeftOut(
  repo: Clone,
  tree: string,
  commits: readonly Commit[],
  snapshot: Snapshot,
): Promise<string> {
  const trees = new Trees(repo);
  const added = [...(await applyCommits(repo, commits))].flatMap(([path, original]) => (original ? [] : path));
  const final = await trees.lookUp(snapshot.tree.oid, added);
  const leftOut = added.filter((path) => !final.has(path) && kindOnDisk(repo, path) === 'file');
  const edited = await trees.edit(tree, new Map(leftOut.map((path) => [path, null])));
  await writeObjects(repo, edited.objects);
  return edited.oid;
}

function merge(repo: Clone, ours: string, theirs: string): Promise<Merged> {
  return withScratchFolderFor(repo, 'merge', (scratch) => mergeInMemory(repo, ours, theirs, scratch));
}

async function write(repo: Clone, draft: CommitDraft, sign: boolean): Promise<string> {
  if (sign) return writeSignedCommit(repo, draft);
  const commit = makeCommit(repo, draft);
  await writeObjects(repo, [commit]);
  return commit.oid;
}

async function mergeOrRefuse(repo: Clone, { target, targetTip }: CommitSpan, commit: string): Promise<string> {
  const { tree, conflicts } = await merge(repo, targetTip ?? commit, commit);
  if (conflicts.length === 0) return tree;
  const paths = conflicts.slice(0, 5).map(quoted).join(', ');
  throw refusedError(
    `the session has a conflict with ${quoted(target)} in ${paths}; nothing was changed`,
    `resolve it here first, then finish without --keep-manual: git merge ${shellWord(target)}`,
  );
}

/** A file in the way of the changes. If it is ignored, git would silently overwrite it, and no checkpoint holds it. */
export function findInTheWay(repo: Clone, changes: readonly TreeChange[]): RawPath | undefined {
  const removed = new Set(changes.filter((change) => !change.to).map(({ path }) => path));
  return changes.flatMap((change) => (!change.from && findObstacle(repo, change.path, removed)) || [])[0];
}

async function checkNothingInTheWay(repo: Clone, { target }: CommitSpan, from: string, to: string): Promise<void> {
  const obstacle = findInTheWay(repo, await diffTrees(repo, from, to));
  if (obstacle === undefined) return;
  throw refusedError(
    `${quoted(target)} would overwrite ${quotedPath(obstacle)}, which no checkpoint holds`,
    'move that file away, and finish again',
  );
}

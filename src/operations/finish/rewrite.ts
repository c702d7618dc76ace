import type { Snapshot } from '../../checkpoint/scan/snapshotter.js';
import { recognize } from '../../checkpoint/store/format.js';
import { type CommitDraft, makeCommit, readIdentity, signature, writeSignedCommit } from '../../git/commit.js';
import type { TreeChange } from '../../git/diff.js';
import { diffTrees } from '../../git/diff.js';
import { writeObjects } from '../../git/loose.js';
import { mergeInMemory } from '../../git/merge.js';
import type { RawPath } from '../../git/paths.js';
import { toText } from '../../git/paths.js';
import type { Repository } from '../../git/repository.js';
import { stateOf } from '../../state/state.js';
import { GitbakError } from '../../support/errors.js';
import { quoted, shellWord } from '../../support/text.js';
import { findObstacle } from '../restore/plan.js';
import type { Span } from './span.js';

/** The last commit that `finish` will make: its parent and its tree. No ref, index or file is touched here. */
export async function rewriteSpan(
  repo: Repository,
  span: Span,
  snapshot: Snapshot,
  { keepManual, sign, now }: { keepManual: boolean; sign: boolean; now: number },
): Promise<{ parent: string | null; tree: string }> {
  if (!keepManual && span.isInPlace && span.commits.some(({ parents }) => parents.length > 1)) {
    throw new GitbakError('refused', 'there is a merge among the checkpoints, and one commit would undo it', {
      hint: 'to keep it, add: --keep-manual',
    });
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
  // A merge among the user's commits may be what brings the target in, so start where the span does.
  let parent = manual.length === 0 || span.hasDiverged ? span.base : (span.commits[0]?.parents[0] ?? null);
  for (const commit of manual) {
    if (parent === (commit.parents[0] ?? null)) {
      parent = commit.oid;
      continue;
    }
    // Each keeps its tree, and so takes in the checkpoints that came before it.
    const parents = [...new Set([...(parent ? [parent] : []), ...commit.parents.slice(1)])];
    const ownTree = span.hasDiverged ? await mergedTree(commit.oid) : commit.tree;
    parent = await write(repo, { ...commit, tree: ownTree, parents, committer }, sign);
  }
  return { parent, tree };
}

async function write(repo: Repository, draft: CommitDraft, sign: boolean): Promise<string> {
  if (sign) return writeSignedCommit(repo, draft);
  const commit = makeCommit(repo, draft);
  await writeObjects(repo, [commit]);
  return commit.oid;
}

async function mergeOrRefuse(repo: Repository, { target, targetTip }: Span, commit: string): Promise<string> {
  const { tree, conflicts } = await stateOf(repo).withScratchFolder('merge', (scratch) =>
    mergeInMemory(repo, targetTip ?? commit, commit, scratch),
  );
  if (conflicts.length === 0) return tree;
  const paths = conflicts.slice(0, 5).map(quoted).join(', ');
  throw new GitbakError(
    'refused',
    `the session has a conflict with ${quoted(target)} in ${paths}; nothing was changed`,
    {
      hint: `resolve it here first, then finish without --keep-manual: git merge ${shellWord(target)}`,
    },
  );
}

/** A file that git would overwrite without a word if it is ignored. No checkpoint holds those. */
export function findInTheWay(repo: Repository, changes: readonly TreeChange[]): RawPath | undefined {
  const removed = new Set(changes.filter((change) => !change.to).map(({ path }) => path));
  return changes.flatMap((change) => (!change.from && findObstacle(repo, change.path, removed)) || [])[0];
}

async function checkNothingInTheWay(repo: Repository, { target }: Span, from: string, to: string): Promise<void> {
  const obstacle = findInTheWay(repo, await diffTrees(repo, from, to));
  if (obstacle === undefined) return;
  throw new GitbakError(
    'refused',
    `${quoted(target)} would overwrite ${quoted(toText(obstacle))}, which no checkpoint holds`,
    {
      hint: 'move that file away, and finish again',
    },
  );
}

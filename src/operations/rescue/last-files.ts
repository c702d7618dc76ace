// Which files a project had before its deletion began. A watcher may have saved it half deleted.
import { Catalog } from '../../checkpoint/store/catalog.js';
import type { Checkpoint } from '../../checkpoint/store/format.js';
import { commitId } from '../../checkpoint/store/format.js';
import { diffTrees } from '../../git/diff.js';
import type { Entry } from '../../git/entry.js';
import { SUBMODULE } from '../../git/entry.js';
import type { Head } from '../../git/head.js';
import type { RawPath } from '../../git/paths.js';
import { IGNORE_FILE, nameOf } from '../../git/paths.js';
import type { Repository } from '../../git/repository.js';
import { Trees } from '../../git/tree.js';
import { MINUTE } from '../../support/units.js';

export interface LastFiles {
  files: Map<RawPath, Entry>;
  /** The checkpoint that they come from, or the commit if the work tree was clean. */
  source: string;
  /** Later checkpoints, which were passed over because they only delete. */
  passedOver: string[];
}

// Deletions count as the start of the end if they follow each other this closely, and take this much.
const LONGEST_GAP_MS = 2 * MINUTE;
const LEAST_SHARE = 0.25;
const MANY_FILES = 10;

export async function findLastFiles(repo: Repository, head: Head, isClean: boolean): Promise<LastFiles> {
  const trees = new Trees(repo);
  const catalog = await Catalog.read({ ...repo, vault: repo });
  const headTree = await trees.ofCommit(head.commit);
  const timeline: Checkpoint[] = [];
  for await (const { checkpoint } of catalog.withRefs(false))
    if (checkpoint.reason !== 'staged') timeline.push(checkpoint);

  const { checkpoint, tree, passedOver } = isClean
    ? { checkpoint: timeline[0], tree: undefined, passedOver: [] }
    : await skipDeletions(repo, timeline);
  const filesOf = async (root: string): Promise<[RawPath, Entry][]> =>
    (await diffTrees(repo, trees.empty, root)).flatMap(({ path, to }) =>
      to && to.mode !== SUBMODULE ? [[path, to]] : [],
    );
  const files = new Map(await filesOf(headTree));
  if (checkpoint && tree) {
    // What has been committed since is newer than the checkpoint.
    const base = [checkpoint.parent, checkpoint.commit].includes(head.commit)
      ? headTree
      : await trees.ofCommit(checkpoint.parent);
    const committed = new Set((await diffTrees(repo, base, headTree)).map(({ path }) => path));
    const isPassed = passedOver.length > 0;
    for (const { path, to } of await diffTrees(repo, isPassed ? headTree : base, tree)) {
      if (committed.has(path) && !isPassed) continue;
      if (to && to.mode !== SUBMODULE) files.set(path, to);
      else files.delete(path);
    }
  }
  const privateTree = await catalog.privateTreeOf(checkpoint?.id);
  for (const [path, entry] of privateTree ? await filesOf(privateTree) : []) files.set(path, entry);
  return {
    files,
    source:
      checkpoint && tree === checkpoint.tree
        ? checkpoint.id
        : commitId(tree ? (checkpoint?.parent ?? null) : head.commit),
    passedOver,
  };
}

/** The newest state, or the one before a closing row of checkpoints that only delete, if that takes much. */
async function skipDeletions(
  repo: Repository,
  timeline: readonly Checkpoint[],
): Promise<{ checkpoint?: Checkpoint; tree?: string; passedOver: string[] }> {
  const trees = new Trees(repo);
  const [newest] = timeline;
  let best = { checkpoint: newest, tree: newest?.tree, passedOver: [] as string[] };
  let removed = 0;
  for (const [index, checkpoint] of timeline.entries()) {
    const [later, earlier] = [timeline[index - 1], timeline[index + 1]];
    if (checkpoint.label !== null && checkpoint.reason === null) break;
    if (later && Date.parse(later.time) - Date.parse(checkpoint.time) > LONGEST_GAP_MS) break;
    const fromEarlier = earlier && (await countRemoved(repo, earlier.tree, checkpoint.tree));
    const parentTree = await trees.ofCommit(checkpoint.parent);
    const count = fromEarlier ?? (await countRemoved(repo, parentTree, checkpoint.tree));
    if (count === undefined || (fromEarlier === undefined && earlier?.parent === checkpoint.parent)) break;
    removed += count;
    const passedOver = timeline.slice(0, index + 1).map(({ id }) => id);
    best =
      fromEarlier === undefined
        ? { checkpoint, tree: parentTree, passedOver }
        : { checkpoint: earlier, tree: earlier?.tree, passedOver };
    if (fromEarlier === undefined) break;
  }
  const total = best.tree && removed > 0 ? (await diffTrees(repo, trees.empty, best.tree)).length : 0;
  const isMuch =
    removed >= MANY_FILES || (removed > 0 && removed === total) || (removed > 1 && removed >= LEAST_SHARE * total);
  return isMuch ? best : { checkpoint: newest, tree: newest?.tree, passedOver: [] };
}

/** Undefined unless files were only removed. Once an ignore file has gone, what it covered turns up as new. */
async function countRemoved(repo: Repository, before: string, after: string): Promise<number | undefined> {
  const changes = await diffTrees(repo, before, after);
  const removals = changes.filter(({ to }) => !to);
  const hasLostRules = removals.some(({ path }) => nameOf(path) === IGNORE_FILE);
  return changes.every(({ from, to }) => !to || (hasLostRules && !from)) ? removals.length : undefined;
}

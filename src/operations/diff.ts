import type { Checkpoint } from '../checkpoint/store/format.js';
import { readPatch } from '../git/diff.js';
import type { FileChange } from '../git/line-counts.js';
import { countLines } from '../git/line-counts.js';
import type { RawPath } from '../git/paths.js';
import type { Repository } from '../git/repository.js';
import { resolvePaths } from '../worktree/paths.js';
import { noCheckpoints } from '../worktree/when.js';
import { type RepoOptions, WorkTree } from '../worktree/work-tree.js';

export interface DiffOptions extends RepoOptions {
  /** A WHEN. Default: the newest checkpoint. */
  from?: string;
  /** A WHEN. Default: the work tree, untracked files included. */
  to?: string;
  paths?: readonly string[];
  /** Only count the lines, and leave the patch empty. */
  stat?: boolean;
}

export interface DiffResult {
  from: Checkpoint;
  /** Null for the work tree. */
  to: Checkpoint | null;
  files: FileChange[];
  patch: string;
}

export interface Comparison extends Pick<DiffResult, 'from' | 'to'> {
  repo: Repository;
  toTree: string;
  paths: RawPath[];
}

/** What changed between two checkpoints, or since one. */
export async function diff(options: DiffOptions): Promise<DiffResult> {
  const { repo, from, to, toTree, paths } = await resolveComparison(options);
  const [files, patch] = await Promise.all([
    countLines(repo, from.tree, toTree, paths),
    options.stat ? '' : readPatch(repo, from.tree, toTree, paths),
  ]);
  return { from, to, files, patch };
}

export async function resolveComparison(options: DiffOptions): Promise<Comparison> {
  const workTree = await WorkTree.open(options, 'read');
  const { repo } = workTree;
  const paths = resolvePaths(repo, options);
  const catalog = await workTree.timeline();
  const from = await (options.from === undefined ? catalog.newest() : workTree.find(catalog, options.from));
  if (!from) throw noCheckpoints(catalog);
  const to = options.to === undefined ? null : await workTree.find(catalog, options.to);
  return { repo, from, to, paths, toTree: to?.tree ?? (await workTree.snapshot()).tree.oid };
}

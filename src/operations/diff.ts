import { Catalog } from '../checkpoint/store/catalog.js';
import type { Checkpoint } from '../checkpoint/store/format.js';
import { countLines, type FileChange, readPatch } from '../git/diff.js';
import type { RawPath } from '../git/paths.js';
import { openRepository, type Repository } from '../git/repository.js';
import { newestCheckpoint, noCheckpoints, resolveWhen } from '../worktree/when.js';
import { currentTime, type RepoOptions, resolvePaths, snapshotWorkTree } from '../worktree/work-tree.js';

export interface DiffOptions extends RepoOptions {
  /** A WHEN. Default: the newest checkpoint. */
  from?: string;
  /** A WHEN. Default: the work tree, untracked files included. */
  to?: string;
  paths?: readonly string[];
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
    readPatch(repo, from.tree, toTree, paths),
  ]);
  return { from, to, files, patch };
}

export async function resolveComparison(options: DiffOptions): Promise<Comparison> {
  const repo = await openRepository(options.repoPath, options);
  const paths = resolvePaths(repo, options);
  const catalog = await Catalog.read(repo);
  const resolve = (when: string): Promise<Checkpoint> => resolveWhen(catalog, when, currentTime(options));
  const from = await (options.from === undefined ? newestCheckpoint(catalog) : resolve(options.from));
  if (!from) throw noCheckpoints(catalog);
  const to = options.to === undefined ? null : await resolve(options.to);
  return { repo, from, to, paths, toTree: to?.tree ?? (await snapshotWorkTree(repo, options)).tree.oid };
}

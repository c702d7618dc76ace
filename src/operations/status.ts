import type { Status } from '../worktree/status.js';
import { type RepoOptions, WorkTree } from '../worktree/work-tree.js';

/** Answers "is my work safe?". */
export async function status(options: RepoOptions): Promise<Status> {
  return (await WorkTree.open(options, 'read')).status();
}

import { validateLabel } from '../checkpoint/store/format.js';
import type { IterationResult } from '../worktree/live-session.js';
import { type RepoOptions, WorkTree } from '../worktree/work-tree.js';

export interface NowOptions extends RepoOptions {
  /** Recorded even when nothing changed. Retention keeps the checkpoint. */
  label?: string;
}

/** Takes one checkpoint: through the live session if there is one, else aside. */
export async function now(options: NowOptions): Promise<IterationResult> {
  validateLabel(options.label);
  return (await WorkTree.open(options)).save({ label: options.label });
}

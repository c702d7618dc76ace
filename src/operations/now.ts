import { lowDiskWarning } from '../checkpoint/scan/budget.js';
import { validateLabel } from '../checkpoint/store/format.js';
import { GitConfig } from '../git/config.js';
import { toFailure } from '../support/errors.js';
import type { IterationResult } from '../worktree/live-session.js';
import { type RepoOptions, WorkTree } from '../worktree/work-tree.js';
import { bytesBetweenTendings, tendDisk } from './prune/disk.js';

export interface NowOptions extends RepoOptions {
  /** Recorded even when nothing changed. Retention keeps the checkpoint. */
  label?: string;
}

/** Takes one checkpoint: through the live session if there is one, else aside. */
export async function now(options: NowOptions): Promise<IterationResult> {
  validateLabel(options.label);
  const workTree = await WorkTree.open(options);
  const result = await workTree.save({ label: options.label });
  // The session would do this within seconds, but what follows a `now` may be just what it guards against.
  const failure = workTree.session.holder && (await workTree.vault.update());
  if (failure) workTree.warn(failure);
  await tendAfterSaving(workTree);
  const lowDisk = lowDiskWarning(workTree.repo);
  if (lowDisk) workTree.warn(lowDisk);
  return result;
}

/** There is no session to do it, and no count of what earlier calls have stored. */
async function tendAfterSaving(workTree: WorkTree): Promise<void> {
  for (const inner of await workTree.nested.all()) await tendAfterSaving(inner);
  if (workTree.bytesStored < bytesBetweenTendings(workTree.settings()) / 8) return;
  const mayThin = (await GitConfig.read(workTree.repo)).isOn('gitbak.prune', true);
  const warning = await tendDisk(workTree, { mayThin }).then((pruned) => pruned?.overLimit, toFailure);
  if (warning) workTree.warn(warning);
  await workTree.vault.catchUp();
}

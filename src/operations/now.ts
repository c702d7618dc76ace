import { lowDiskWarning } from '../checkpoint/scan/budget.js';
import { validateLabel } from '../checkpoint/store/format.js';
import { cutShortWarning } from '../files/past-changes.js';
import type { IterationResult } from '../project/live-session.js';
import { Project, type RepoOptions } from '../project/project.js';
import { toFailure } from '../support/errors.js';
import { bytesBetweenTendings, tendDisk } from './prune/disk.js';

export interface NowOptions extends RepoOptions {
  /** Recorded even when nothing changed. Retention keeps the checkpoint. */
  label?: string;
}

/** Takes one checkpoint: through the live session if there is one, else aside. */
export async function now(options: NowOptions): Promise<IterationResult> {
  validateLabel(options.label);
  const project = await Project.open(options);
  // Wait for the vault. A session would soon update it anyway, but the user's next command may destroy the clone.
  const { isInVault, ...result } = await project.save({ label: options.label }, { awaitsVault: true });
  if (project.session.holder && !isInVault) project.warn(await project.vault.update());
  await tendAfterSaving(project);
  project.warn(lowDiskWarning(project.repo), await cutShortWarning(project));
  return result;
}

/**
 * Keeps the checkpoints within the disk limit when no session does. Nothing counts what earlier calls have stored, so
 * the threshold is lower than a session's.
 */
async function tendAfterSaving(project: Project): Promise<void> {
  for (const inner of await project.nested.opened()) await tendAfterSaving(inner);
  if (project.bytesStored < bytesBetweenTendings(project.settings) / 8) return;
  project.warn(await tendDisk(project).then((pruned) => pruned?.overLimit, toFailure));
  await project.vault.catchUp();
}

import { Catalog } from '../../checkpoint/store/catalog.js';
import { sizeOfCheckpoints } from '../../checkpoint/store/disk-usage.js';
import { PACKED_AT_BYTES, packLargeObjects } from '../../checkpoint/store/packing.js';
import { prunedSpace, releaseExpiredPacks } from '../../checkpoint/store/pruned-objects.js';
import { isWhole } from '../../git/git-dir.js';
import { sizeOfStore } from '../../git/objects/object-files.js';
import { forMaintenance } from '../../git/repository.js';
import type { Clone } from '../../git/stores.js';
import type { Project } from '../../project/project.js';
import type { SavingSettings } from '../../state/records.js';
import type { Warning } from '../../support/errors.js';
import { formatSize, sum } from '../../support/units.js';
import { freeSpace, type Pruned, pruneRefs } from './prune.js';

/** How much saving must have stored since the last `tendDisk`, for another to be worth its time. */
export function bytesBetweenTendings({ maxDisk }: SavingSettings): number {
  return Math.min(PACKED_AT_BYTES / 4, maxDisk / 10);
}

/** Packs large files, and unless pruning is turned off, keeps the checkpoints within `maxDisk`. `signal` ends it at any point. */
export async function tendDisk(project: Project, signal?: AbortSignal): Promise<Pruned | undefined> {
  const repo = forMaintenance(project.repo, signal);
  const { maxDisk, prune } = project.settings;
  const isOver = (): Promise<boolean> => takeMoreThan(repo, maxDisk, 0);
  await releaseExpiredPacks(repo);
  await packLargeObjects(repo);
  if (!(await isOver())) return undefined;
  // Packing frees space without losing a checkpoint, so try it before pruning.
  await packLargeObjects(repo, 0);
  await project.vault.compact({ signal, isForced: true });
  if (!(await isOver())) return undefined;
  if (!prune) {
    const message = `the checkpoints have passed --max-disk (${formatSize(maxDisk)}), and pruning is turned off`;
    return {
      removed: [],
      turns: [],
      kept: [],
      commits: [],
      overLimit: { code: 'over-limit', message, hint: 'to thin them, run: gitbak prune' },
    };
  }
  const pruned = await project.change(() => pruneRefs(project, {}));
  await freeSpace(project, pruned, signal);
  return pruned;
}

/** Why large files should wait: the checkpoints, and the pruned ones that git has yet to delete, pass `maxDisk`. */
export async function whyOverLimit(project: Project, signal?: AbortSignal): Promise<Warning | undefined> {
  const repo = forMaintenance(project.repo, signal);
  const { maxDisk } = project.settings;
  const { bytes, command } = await prunedSpace(repo);
  if (!(await takeMoreThan(repo, maxDisk, bytes))) return undefined;
  const pruned = bytes > 0 ? `, with ${formatSize(bytes)} of pruned ones that git has yet to delete` : '';
  const freeing =
    bytes > 0
      ? `git can free that space, along with all else that nothing refers to; stop the session first, and run: ${command}`
      : 'or raise --max-disk';
  return {
    message: `the checkpoints have passed --max-disk (${formatSize(maxDisk)})${pruned}`,
    hint: `gitbak now saves it all the same; ${freeing}`,
  };
}

export async function sizeOfStores(repo: Clone): Promise<number> {
  return sum(await Promise.all([repo, repo.vault ?? []].flat().filter(isWhole).map(sizeOfStore)));
}

async function takeMoreThan(repo: Clone, limit: number, besides: number): Promise<boolean> {
  if ((await sizeOfStores(repo)) <= limit) return false;
  const catalog = await Catalog.read(repo);
  return besides + (await sizeOfCheckpoints(repo, catalog, await catalog.loadAll())) > limit;
}

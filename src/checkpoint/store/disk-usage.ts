import { findCommits } from '../../git/history.js';
import { isIndexLarge } from '../../git/index/index-file.js';
import { sizesOnDisk } from '../../git/objects/objects.js';
import { objectsIn, sizeOfContent } from '../../git/objects/reach.js';
import type { Repository } from '../../git/stores.js';
import { stateOf } from '../../state/state.js';
import { pluck } from '../../support/lists.js';
import { quoted } from '../../support/text.js';
import { formatSize, HOUR } from '../../support/units.js';
import type { Catalog } from './catalog.js';
import type { Checkpoint } from './format.js';

export interface FileSize {
  path: string;
  bytes: number;
}

export const DEFAULT_MAX_DISK: number = 5 * 1024 ** 3;

const FILES_NAMED = 3;
// Measuring reads every checkpoint, and every folder of their commits. Past this many checkpoints, or with a large
// index, a recent figure stands until the number of checkpoints has moved by 2%.
const MOST_ALWAYS_MEASURED = 200;

/**
 * The bytes that all checkpoints take in the object store, beyond the commits that they were taken on. If that is
 * `muchBytes` or more, also names the largest files.
 */
export async function diskUsage(
  repo: Repository,
  catalog: Catalog,
  muchBytes: number = Number.POSITIVE_INFINITY,
): Promise<{ bytes: number; largest: FileSize[] }> {
  const refs = catalog.allRefs();
  if (refs.length === 0) return { bytes: 0, largest: [] };
  const { diskUse } = stateOf(repo);
  const isQuick = refs.length <= MOST_ALWAYS_MEASURED && !isIndexLarge(repo);
  const noted = isQuick ? undefined : diskUse.read();
  const known =
    noted && Math.abs(refs.length / noted.count - 1) < 0.02 && Math.abs(Date.now() - noted.time) < HOUR
      ? noted
      : undefined;
  const bytes = known?.bytes ?? (await sizeOfCheckpoints(repo, catalog, await catalog.load(refs)));
  const largest =
    bytes < muchBytes ? undefined : (known?.largest ?? (await largestFiles(repo, catalog, await catalog.load(refs))));
  // A failed write is ignored: this is only a cache, and the figure is needed most when the disk is full.
  if (!isQuick && (!known || (largest && !known.largest)))
    await diskUse.update(() => ({ count: refs.length, bytes, time: Date.now(), ...known, largest })).catch(() => {});
  return { bytes, largest: largest ?? [] };
}

export async function sizeOfCheckpoints(
  repo: Repository,
  catalog: Catalog,
  checkpoints: readonly Checkpoint[],
): Promise<number> {
  if (checkpoints.length === 0) return 0;
  const trees = pluck(await catalog.treesOf(checkpoints), 'tree');
  return sizeOfContent(repo, [...pluck(checkpoints, 'commit'), ...trees], await baseTreesOf(repo, checkpoints));
}

/** The few files whose saved versions take the most, largest first. */
export async function largestFiles(
  repo: Repository,
  catalog: Catalog,
  checkpoints: readonly Checkpoint[],
): Promise<FileSize[]> {
  const trees = pluck(await catalog.treesOf(checkpoints), 'tree');
  const objects = (await objectsIn(repo, trees, await baseTreesOf(repo, checkpoints))) ?? new Map<string, string>();
  const sizes = await sizesOnDisk(repo, [...objects.keys()]);
  const totals = new Map<string, number>();
  for (const [index, path] of [...objects.values()].entries())
    if (path) totals.set(path, (totals.get(path) ?? 0) + (sizes[index] ?? 0));
  const sorted = [...totals].map(([path, bytes]) => ({ path, bytes })).sort((one, other) => other.bytes - one.bytes);
  return sorted.slice(0, FILES_NAMED).filter(({ bytes }) => bytes >= (sorted[0]?.bytes ?? 0) / 20);
}

export function describeSizes(files: readonly FileSize[]): string {
  return files.map(({ path, bytes }) => `${quoted(path)} (${formatSize(bytes)})`).join(', ');
}

/**
 * The trees of the commits that the checkpoints were taken on, except for commits that are themselves among the
 * checkpoints.
 */
export async function baseTreesOf(repo: Repository, checkpoints: readonly Checkpoint[]): Promise<string[]> {
  const commits = new Set(pluck(checkpoints, 'commit'));
  const bases = new Set(checkpoints.flatMap(({ parent }) => (parent && !commits.has(parent) ? parent : [])));
  return pluck(await findCommits(repo, [...bases]), 'tree');
}

import { readCommits, sizeOfTrees } from '../../git/history.js';
import { sizesOnDisk } from '../../git/objects.js';
import type { Repository } from '../../git/repository.js';
import { stateOf } from '../../state/state.js';
import { HOUR } from '../../support/units.js';
import type { Catalog } from './catalog.js';
import type { Checkpoint } from './format.js';

// Measuring reads every checkpoint. Past this many, a recent figure stands until the number has moved by 2%.
const ALWAYS_MEASURED = 200;

/** The bytes that all checkpoints take in the object store, beyond the commits that they were taken on. */
export async function diskUsage(repo: Repository, catalog: Catalog): Promise<number> {
  const refs = catalog.allRefs();
  if (refs.length === 0) return 0;
  const { diskUse } = stateOf(repo);
  const known = refs.length > ALWAYS_MEASURED ? diskUse.read() : undefined;
  if (known && Math.abs(refs.length / known.count - 1) < 0.02 && Math.abs(Date.now() - known.time) < HOUR)
    return known.bytes;

  const checkpoints = await catalog.load(refs);
  const commits = new Set(checkpoints.map(({ commit }) => commit));
  const baseTrees = await baseTreesOf(repo, checkpoints);
  const [content, sizes] = await Promise.all([
    sizeOfTrees(
      repo,
      checkpoints.map(({ tree }) => tree),
      baseTrees,
    ),
    sizesOnDisk(repo, [...commits]),
  ]);
  const bytes = sizes.reduce((sum: number, size) => sum + (size ?? 0), content);
  if (refs.length <= ALWAYS_MEASURED) return bytes;
  // Only a cache, and a full disk is just when the figure is wanted.
  await diskUse.update(() => ({ count: refs.length, bytes, time: Date.now() })).catch(() => {});
  return bytes;
}

/** The trees of the commits that the checkpoints were taken on, apart from those that are among them. */
export async function baseTreesOf(repo: Repository, checkpoints: readonly Checkpoint[]): Promise<string[]> {
  const commits = new Set(checkpoints.map(({ commit }) => commit));
  const bases = new Set(checkpoints.flatMap(({ parent }) => (parent && !commits.has(parent) ? parent : [])));
  return (await readCommits(repo, [...bases])).flatMap((commit) => commit?.tree ?? []);
}

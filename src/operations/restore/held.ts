// What a checkpoint holds beside its own tree, and what it lacks.

import type { Skip } from '../../checkpoint/scan/skipped.js';
import type { Catalog } from '../../checkpoint/store/catalog.js';
import type { Checkpoint } from '../../checkpoint/store/format.js';
import { leftOutAt } from '../../checkpoint/store/seen.js';
import { isChosen } from '../../files/wanted.js';
import { diffTrees } from '../../git/diff.js';
import type { Entry } from '../../git/objects/entry.js';
import { sizesOf } from '../../git/objects/objects.js';
import { Trees } from '../../git/objects/tree.js';
import type { RawPath } from '../../git/paths.js';
import { toText } from '../../git/paths.js';
import type { Repository } from '../../git/repository.js';
import type { LeftOut } from '../../state/records.js';
import type { RestoreResult } from './run.js';

export async function privateFilesOf(
  repo: Repository,
  catalog: Catalog,
  source: Checkpoint,
): Promise<Map<RawPath, Entry>> {
  const tree = source.session ? await catalog.privateTreeOf(source.id) : leftOutAt(repo, source).privateTree;
  // That of a clean work tree goes when the checkpoint before it is pruned.
  return tree && (await sizesOf(repo, [tree])).has(tree) ? filesOf(repo, tree) : new Map();
}

export async function filesOf(
  repo: Repository,
  tree: string,
  paths: readonly RawPath[] = [],
): Promise<Map<RawPath, Entry>> {
  const files = await diffTrees(repo, new Trees(repo).empty, tree, paths);
  return new Map(files.flatMap(({ path, to }) => (to ? [[path, to]] : [])));
}

export function findUncovered(
  then: Pick<LeftOut, 'skipped'>,
  now: Iterable<[RawPath, Skip]>,
  paths: readonly RawPath[],
): RestoreResult['uncovered'] {
  const details = new Map([
    ...then.skipped.map((path) => [path, 'it was skipped then'] as const),
    ...[...now].map(([path, { detail }]) => [path, detail] as const),
  ]);
  return [...details].flatMap(([path, detail]) => (isChosen(path, paths) ? { path: toText(path), detail } : []));
}

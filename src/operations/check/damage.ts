// Finds the checkpoints' files whose objects are damaged, and stores them again if the work tree still has them.

import { existsSync } from 'node:fs';
import { dirname } from 'node:path';
import type { Catalog } from '../../checkpoint/store/catalog.js';
import { baseTreesOf } from '../../checkpoint/store/disk-usage.js';
import type { Checkpoint } from '../../checkpoint/store/format.js';
import { kindOnDisk } from '../../files/steps.js';
import { storingApart } from '../../git/bare.js';
import { GitConfig } from '../../git/config.js';
import { diffTrees, type TreeChange } from '../../git/diff.js';
import { type Hashed, hashFiles } from '../../git/index/scratch-index.js';
import { linkObjects } from '../../git/mirror.js';
import {
  hasContentOf,
  type LargeFile,
  readPointers,
  storeLargeFilesAgain,
  usesLargeFiles,
} from '../../git/objects/lfs.js';
import { loosePath, removeLooseObject } from '../../git/objects/loose.js';
import { findNonCommits } from '../../git/objects/objects.js';
import { objectsIn } from '../../git/objects/reach.js';
import { Trees } from '../../git/objects/tree.js';
import { onDisk, type RawPath } from '../../git/paths.js';
import type { Clone } from '../../git/stores.js';
import { ensureFolder, replaceFile } from '../../platform/files.js';
import { stateOf } from '../../state/state.js';
import { findFaulty, pluck } from '../../support/lists.js';

/** The damaged files in one tree of a checkpoint. */
export interface Damage {
  id: string;
  tree: string;
  isInVaultOnly: boolean;
  files: TreeChange[];
}

/** Stores again the blobs that a file in the work tree still holds. Gives each one's path by its id. */
export async function heal(
  repo: Clone,
  found: readonly Pick<Damage, 'files' | 'isInVaultOnly'>[],
  dryRun: boolean,
): Promise<Map<string, RawPath>> {
  const damaged = found.flatMap(({ files }) => files);
  const ofClone = new Set(
    found.flatMap(({ files, isInVaultOnly }) => (isInVaultOnly ? [] : files.map(({ to }) => to?.oid))),
  );
  const config = await GitConfig.read(repo);
  const hash = async (paths: readonly RawPath[], store?: Clone): Promise<Hashed> =>
    hashFiles(store ?? repo, config, new Map(paths.map((path) => [path, null])), {
      store: !!store,
      attributes: new Map(),
      index: await stateOf(repo).scratchPath('index'),
    });
  const onlyFiles = damaged.flatMap(({ path, to }) => (to && kindOnDisk(repo, path) === 'file' ? { path, ...to } : []));
  const wanted = new Set(damaged.flatMap(({ to }) => to?.oid ?? []));
  const pointers = usesLargeFiles(repo) ? await readPointers(repo, [...wanted]) : undefined;
  const { entries } = await hash([...new Set(pluck(onlyFiles, 'path'))]);
  const healed = new Map(
    [...entries].flatMap(([path, { oid }]) => (wanted.has(oid) && !pointers?.has(oid) ? [[oid, path]] : [])),
  );
  // git cannot tell which file has a pointer's content. Git LFS refuses a file whose stored content is short, and makes
  // the same blob of a file that is only the pointer.
  for (const [oid, { id }] of pointers ?? [])
    for (const path of new Set(onlyFiles.flatMap((file) => (file.oid === oid ? file.path : []))))
      if (await hasContentOf(id, onDisk(repo.root, path))) healed.set(oid, path);
  if (dryRun) return healed;
  // git writes no object that it has a file for, so each is made elsewhere, and then takes the damaged file's place.
  await stateOf(repo).withScratchFolder('heal', async (objects) => {
    const apart = storingApart(repo, objects);
    await hash([...healed.values()], apart);
    for (const oid of [...healed.keys()].filter((each) => existsSync(loosePath(apart, each)))) {
      // The clone must never get a private or hidden file.
      const store = (!ofClone.has(oid) && repo.vault) || repo;
      ensureFolder(dirname(loosePath(store, oid)));
      replaceFile(loosePath(apart, oid), loosePath(store, oid));
      // The vault's copy may be a hard link to the damaged file. Remove it, so that it is linked anew below.
      if (repo.vault && store === repo) removeLooseObject(repo.vault, oid);
    }
  });
  if (repo.vault) await linkObjects(repo, repo.vault);
  for (const oid of await storeLargeFilesAgain(repo, healed)) healed.delete(oid);
  return healed;
}

export async function findDamaged(
  repo: Clone,
  checkpoints: readonly Omit<Damage, 'files'>[],
  bad: ReadonlySet<string>,
): Promise<Damage[]> {
  const areSound = async (some: typeof checkpoints): Promise<boolean> => {
    const objects = await objectsIn(repo, pluck(some, 'tree'));
    return !!objects && ![...bad].some((oid) => objects.has(oid));
  };
  const damaged: Damage[] = [];
  for (const each of await findFaulty(checkpoints, areSound)) {
    const files = await diffTrees(repo, new Trees(repo).empty, each.tree).catch(() => []);
    damaged.push({ ...each, files: files.filter(({ to }) => bad.has(to?.oid ?? '')) });
  }
  return damaged;
}

/** The checkpoints whose commit, or commit of private files, only the vault had, and has lost. */
export async function findLostInVault(repo: Clone, catalog: Catalog): Promise<{ id: string; detail: string }[]> {
  const parts = catalog.allRefs().flatMap(({ id, commit, isInVaultOnly }) => {
    const ofPrivate = catalog.privates.get(id);
    return [
      ...(isInVaultOnly ? [{ id, commit, detail: 'its commit is missing from the vault' }] : []),
      ...(ofPrivate ? [{ id, commit: ofPrivate, detail: 'its private files are missing from the vault' }] : []),
    ];
  });
  const absent = await findNonCommits(repo, pluck(parts, 'commit'));
  return parts.flatMap(({ id, commit, detail }) => (absent.has(commit) ? { id, detail } : []));
}

/**
 * The files of Git LFS that checkpoints have added, each by the id of its pointer. Committed content is on the server.
 */
export async function largeFilesOf(
  repo: Clone,
  catalog: Catalog,
  checkpoints: readonly Checkpoint[],
): Promise<Map<string, LargeFile>> {
  if (![repo, repo.vault ?? repo].some(usesLargeFiles) || checkpoints.length === 0) return new Map();
  const trees = pluck(await catalog.treesOf(checkpoints), 'tree');
  const own = await objectsIn(repo, trees, await baseTreesOf(repo, checkpoints));
  return readPointers(repo, [...(own?.keys() ?? [])]);
}

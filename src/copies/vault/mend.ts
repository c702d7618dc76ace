// A clone and its vault mend each other: an object that is damaged or missing on one side is taken from the other.

import { existsSync, rmSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { withoutVault } from '../../git/bare.js';
import { storesOf } from '../../git/mirror.js';
import { inspectLargeFile, largeFilePath, storeLargeFile } from '../../git/objects/lfs.js';
import { loosePath, removeLooseObject } from '../../git/objects/loose.js';
import { listPacks, packFile, packStats } from '../../git/objects/object-files.js';
import { sizesOf } from '../../git/objects/objects.js';
import { isPackWhole, readPack, writePack } from '../../git/objects/pack.js';
import type { DamagedObjects } from '../../git/objects/verify.js';
import { findDamagedObjects, findWholeBlobs } from '../../git/objects/verify.js';
import { forMaintenance } from '../../git/repository.js';
import type { Clone, Repository, Vault } from '../../git/stores.js';
import { linkOrCopy, replaceFile, statIfPresent, uniqueName } from '../../platform/files.js';
import { readChunks } from '../../platform/large-files.js';

export interface Verdict {
  /** What is still damaged on each side. In a dry run, what would be. */
  inClone: DamagedObjects;
  inVault: DamagedObjects | undefined;
  /** How many objects each side got from the other, or from a second copy of its own. */
  mended: { repository: number; vault: number };
  /** How many are damaged in a file that the two share through a hard link. */
  shared: number;
}

// git stops at some kinds of damage, and shows the next only once that is mended.
const MOST_ROUNDS = 20;

export async function verifyAndMend(repo: Clone, dryRun: boolean): Promise<Verdict> {
  const [clone, { vault }] = [withoutVault(repo), repo];
  const [toClone, toVault] = [new Set<string>(), new Set<string>()];
  for (let round = 1; ; round++) {
    const inClone = await findAndSecure(clone, toClone, dryRun);
    const inVault = vault && (await findAndSecure(vault, toVault, dryRun));
    const verdict = (): Verdict => ({
      inClone,
      inVault,
      mended: {
        repository: [...toClone].filter((oid) => !inClone.oids.has(oid)).length,
        vault: [...toVault].filter((oid) => !inVault?.oids.has(oid)).length,
      },
      shared: vault
        ? [...inClone.oids].filter((oid) => inVault?.oids.has(oid) && isShared(clone, vault, oid)).length
        : 0,
    });
    if (!vault || !inVault || round > MOST_ROUNDS) return verdict();
    const [forClone, forVault] = [await soundIn(vault, inVault, inClone), await soundIn(clone, inClone, inVault)];
    const count = toClone.size + toVault.size;
    for (const oid of forClone) toClone.add(oid);
    for (const oid of forVault) toVault.add(oid);
    if (dryRun) {
      for (const oid of forClone) inClone.oids.delete(oid);
      for (const oid of forVault) inVault.oids.delete(oid);
    }
    if (dryRun || toClone.size + toVault.size === count) return verdict();
    await copyObjects(vault, clone, forClone);
    await copyObjects(clone, vault, forVault);
  }
}

/**
 * What is damaged in the store. fsck names a blob of a corrupt pack even if git can still read it, from a loose file or
 * through a base that was mended. Any repack may end that, so such a blob gets a sound pack, and is added to `secured`.
 */
async function findAndSecure(store: Repository, secured: Set<string>, dryRun: boolean): Promise<DamagedObjects> {
  const found = await findDamagedObjects(store);
  // git gc drops the copy of each object that a borrowed store lists, so only that store's owner can mend it.
  if (storesOf(store).length > 1) return found;
  const whole = await findWholeBlobs(store, [...found.oids]);
  const exposed = new Set(whole);
  for (const { name } of whole.size > 0 ? listPacks(store.objects) : [])
    for (const oid of await readPack(store, name).catch(() => []))
      if (exposed.has(oid) && !existsSync(loosePath(store, oid))) exposed.delete(oid);
  if (!dryRun && exposed.size > 0) {
    await writePack(forMaintenance(store), store.objects, [...exposed], ['--no-reuse-object']);
    for (const oid of exposed) removeLooseObject(store, oid);
  }
  for (const oid of exposed) secured.add(oid);
  for (const oid of whole) found.oids.delete(oid);
  return found;
}

/**
 * `verifyAndMend` for these files of Git LFS. One that is only absent from the clone is no damage: `git lfs prune` removes
 * such files, and a restore reads them from the vault.
 */
export async function verifyAndMendLargeFiles(
  repo: Clone,
  oids: Iterable<string>,
  dryRun: boolean,
): Promise<{ lost: Set<string> } & Pick<Verdict, 'mended'>> {
  const { vault } = repo;
  const [lost, mended] = [new Set<string>(), { repository: 0, vault: 0 }];
  for (const oid of new Set(oids)) {
    const [inClone, inVault] = [await inspectLargeFile(repo, oid), vault && (await inspectLargeFile(vault, oid))];
    if (inClone !== 'sound' && inVault !== 'sound') lost.add(oid);
    else if (vault && (inClone === 'damaged' || inVault === 'damaged')) {
      const [from, to] = inClone === 'sound' ? [repo, vault] : [vault, repo];
      mended[to === repo ? 'repository' : 'vault']++;
      if (!dryRun) await storeLargeFile(to, oid, readChunks(largeFilePath(from, oid)));
    }
  }
  return { lost, mended };
}

/** The `wanted` objects that the store has undamaged. git names a damaged pack by its id, like an object. */
async function soundIn(store: Repository, own: DamagedObjects, wanted: DamagedObjects): Promise<string[]> {
  const oids = [...wanted.oids].filter((oid) => !own.oids.has(oid));
  const stored = await sizesOf(store, oids).catch(() => new Map());
  return oids.filter((oid) => stored.has(oid) || existsSync(packFile(store, `pack-${oid}`, 'pack')));
}

/**
 * A repack may write a sound pack under the name of a corrupt one, which the vault then still has. Call this before
 * relying on the clone's packs in the vault. It throws if the clone's is corrupt too.
 */
export async function replaceCorruptPacks(clone: Clone, vault: Vault): Promise<void> {
  for (const { name } of listPacks(clone.objects)) {
    const [original, copy] = [packStats(clone, name), packStats(vault, name)];
    if (!original || !copy || original.ino === copy.ino || (await isPackWhole(vault, name))) continue;
    await readPack(clone, name);
    copyPack(clone, vault, name);
  }
}

function copyPack(from: Repository, to: Repository, name: string): void {
  for (const part of ['pack', 'idx'] as const) {
    const target = packFile(to, name, part);
    const draft = join(dirname(target), `tmp_${uniqueName()}`);
    linkOrCopy(packFile(from, name, part), draft);
    replaceFile(draft, target);
    // A rename onto the very same file leaves both names.
    rmSync(draft, { force: true });
  }
}

async function copyObjects(from: Repository, to: Repository, oids: readonly string[]): Promise<void> {
  const isPack = (oid: string): boolean => existsSync(packFile(from, `pack-${oid}`, 'pack'));
  for (const oid of oids.filter(isPack)) copyPack(from, to, `pack-${oid}`);
  const objects = oids.filter((oid) => !isPack(oid));
  // git would read a damaged loose file in place of the sound copy, even while packing. So move the file aside until
  // the pack is written.
  const files = objects.map((oid) => loosePath(to, oid)).filter(existsSync);
  const aside = (file: string): string => join(dirname(file), `tmp_obj_${basename(file)}`);
  for (const file of files) replaceFile(file, aside(file));
  try {
    await writePack(forMaintenance(from), to.objects, objects);
  } catch (error) {
    for (const file of files) replaceFile(aside(file), file);
    throw error;
  }
  for (const file of files) rmSync(aside(file), { force: true });
}

function isShared(clone: Clone, vault: Vault, oid: string): boolean {
  const inodeIn = (store: Repository): bigint | undefined =>
    (statIfPresent(loosePath(store, oid)) ?? statIfPresent(packFile(store, `pack-${oid}`, 'pack')))?.ino;
  return inodeIn(clone) !== undefined && inodeIn(clone) === inodeIn(vault);
}

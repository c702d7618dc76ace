// What only pruned checkpoints held is git's to delete, after its own grace period. Until then, `git gc` would write
// out in full each version that a pack stores as a difference. So those versions wait in a pack with a `.keep` file.

import { existsSync, rmSync } from 'node:fs';
import { withoutVault } from '../../git/bare.js';
import { GitConfig } from '../../git/config.js';
import { readPruneCutoff } from '../../git/maintenance.js';
import { hasLargeFiles, hasOuterStore, largeFilePath, listLargeFiles } from '../../git/objects/lfs.js';
import { loosePath } from '../../git/objects/loose.js';
import { listPacks, packFile, packStats } from '../../git/objects/object-files.js';
import { describeStorage, type StoredObject, sizesOf } from '../../git/objects/objects.js';
import { readPack } from '../../git/objects/pack.js';
import { findUnreachable, listCandidates } from '../../git/objects/reach.js';
import type { Clone } from '../../git/stores.js';
import { readIfPresent, writeAtomically } from '../../platform/files.js';
import { removeCommand } from '../../platform/shell.js';
import { stateOf } from '../../state/state.js';
import { pluck } from '../../support/lists.js';
import { sum } from '../../support/units.js';
import { copyIntoPack, LARGE_OBJECT, removeCopied, whilePacking } from './packing.js';

/** The space that pruned checkpoints still take in the clone. */
export interface PrunedSpace {
  /** Counts only their large files. */
  bytes: number;
  /** The command that frees it at once. */
  command: string;
}

// Less than this is not worth a look through the whole history, or a pack.
const LEAST_BYTES = 1024 * 1024;
const KEEP_NOTE =
  'gitbak: pruned checkpoints wait here for gc.pruneExpire. Removing this file is safe. The packs that they came from:';

/** Call after these commits have lost their refs. It deletes no object. */
export async function setPrunedAside(clone: Clone, pruned: readonly string[]): Promise<void> {
  const repo = withoutVault(clone);
  const commits = [...(await sizesOf(repo, pruned)).keys()];
  const blobs = (await describeStorage(repo, await listCandidates(repo, commits))).filter(({ isBlob }) => isBlob);
  if (sum(pluck(blobs, 'size')) < LARGE_OBJECT) return;
  await whilePacking(
    repo,
    async ({ names, pruned: earlier = [] }) => {
      const unused = await findUnreachable(repo, [...earlier, ...pluck(blobs, 'oid')]);
      const dead = blobs.filter(({ oid }) => unused.has(oid));
      // git expires objects by the age of their pack, and a pack that gitbak keeps adding to stays young. So gitbak
      // stops adding to any pack that holds an unused object.
      const living: string[] = [];
      for (const name of names) if (!(await readPack(repo, name)).some((oid) => unused.has(oid))) living.push(name);
      await keepFromGrowing(repo, dead);
      const large = (await describeStorage(repo, [...unused])).filter(({ size }) => size >= LARGE_OBJECT);
      return { names: living, pruned: pluck(large, 'oid') };
    },
    repo.git.timeoutMs,
  );
}

async function keepFromGrowing(repo: Clone, dead: readonly StoredObject[]): Promise<void> {
  const growth = sum(dead.map(({ base, size, sizeOnDisk }) => (base ? size - sizeOnDisk : 0)));
  // With extensions.preciousObjects, git deletes no pack, and so writes no version out in full.
  if (growth < LEAST_BYTES || (await GitConfig.read(repo)).forbidsDeletion) return;
  const bases = new Set(pluck(dead, 'base'));
  const loose = dead.flatMap(({ oid }) => (existsSync(loosePath(repo, oid)) ? oid : []));
  const packed = dead.flatMap(({ oid, base }) => (base || bases.has(oid) ? oid : []));
  const sources = listPacks(repo.objects).flatMap(({ name, isSpecial }) => (isSpecial ? [] : name));
  const made = await copyIntoPack(repo, [...packed, ...loose]);
  const keep = packFile(repo, made, 'keep');
  if (!existsSync(keep)) writeAtomically(keep, `${[KEEP_NOTE, ...sources].join('\n')}\n`, { durable: false });
  removeCopied(repo, made, loose, []);
}

/**
 * Removes the `.keep` file of each pack whose grace period has passed. The next `git gc` drops what is still unused in
 * those packs.
 */
export async function releaseExpiredPacks(repo: Clone): Promise<void> {
  const kept = keptPacks(repo);
  if (kept.length === 0) return;
  const cutoff = await readPruneCutoff(repo);
  const isExpired = (name: string): boolean => Number(packStats(repo, name)?.mtimeMs ?? 0) <= cutoff;
  // Wait for the source packs to expire too. git renews a pack's time when an object in it is stored again, and `git
  // gc` would write that younger copy out in full.
  for (const { name, sources } of kept)
    if ([name, ...sources].every(isExpired)) rmSync(packFile(repo, name, 'keep'), { force: true });
}

export async function prunedSpace(clone: Clone): Promise<PrunedSpace> {
  const repo = withoutVault(clone);
  const left = await describeStorage(repo, stateOf(repo).packs.read()?.pruned ?? []);
  return { bytes: sum(pluck(left, 'sizeOnDisk')), command: freeingCommand(clone) };
}

/**
 * The command that makes git delete at once all that nothing refers to. A vault drops its links to those objects at its
 * next update.
 */
export function freeingCommand(repo: Clone): string {
  const keeps = keptPacks(repo).map(({ name }) => packFile(repo, name, 'keep'));
  return [
    ...(keeps.length > 0 ? [removeCommand(keeps)] : []),
    'git gc --prune=now',
    ...(mayPruneLargeFiles(repo) ? ['git lfs prune'] : []),
    ...(repo.vault ? ['gitbak now'] : []),
  ].join(' && ');
}

/** `git lfs prune` also deletes what older checkpoints need, so it is advised only if the vault has every file. */
export function mayPruneLargeFiles(repo: Clone): boolean {
  const { vault } = repo;
  const isMirrored = hasLargeFiles(repo) && !hasOuterStore(repo);
  return isMirrored && !!vault && listLargeFiles(repo).every((oid) => existsSync(largeFilePath(vault, oid)));
}

function keptPacks(repo: Clone): { name: string; sources: string[] }[] {
  return listPacks(repo.objects).flatMap(({ name, isSpecial }) => {
    const [note, ...sources] =
      (isSpecial &&
        readIfPresent(packFile(repo, name, 'keep'))
          ?.trimEnd()
          .split('\n')) ||
      [];
    return note === KEEP_NOTE ? { name, sources } : [];
  });
}

// What a vault with damaged objects can still give. git stops at the first object that it cannot read.

import { dirname } from 'node:path';
import { CHECKPOINT_REFS, commitId } from '../../checkpoint/store/format.js';
import { diffTrees } from '../../git/diff.js';
import { addShallow, withoutObjects } from '../../git/mirror.js';
import type { Entry } from '../../git/objects/entry.js';
import { inspectLargeFile, readPointers } from '../../git/objects/lfs.js';
import { sizesOf } from '../../git/objects/objects.js';
import { writePack } from '../../git/objects/pack.js';
import { objectsIn } from '../../git/objects/reach.js';
import { Trees } from '../../git/objects/tree.js';
import { findDamagedObjects } from '../../git/objects/verify.js';
import type { RawPath } from '../../git/paths.js';
import { forMaintenance } from '../../git/repository.js';
import type { Repository, Vault } from '../../git/stores.js';
import { removeTree } from '../../platform/files.js';
import { makeScratchFolder } from '../../platform/scratch.js';
import { findFaulty, pluck } from '../../support/lists.js';
import type { LastFiles } from './last-files.js';

export interface Salvage {
  /** The vault without its damaged files. */
  vault: Vault;
  damaged: ReadonlySet<string>;
  /** The commits whose parent is lost. */
  orphans: string[];
}

/** Runs `work`, and if that fails because of damage, once more on what is sound. */
export async function despiteDamage<T>(
  vault: Vault,
  work: (vault: Vault, salvage?: Salvage) => Promise<T>,
): Promise<T> {
  try {
    return await work(vault);
  } catch (error) {
    const { oids: damaged } = await findDamagedObjects(vault);
    if (damaged.size === 0) throw error;
    const folder = makeScratchFolder(dirname(vault.root));
    try {
      const { oids: missing, orphans } = await findDamagedObjects(await withoutObjects(vault, folder, damaged));
      const view = await withoutObjects(vault, folder, damaged, orphans);
      return await work(view, { vault: view, damaged: new Set([...damaged, ...missing]), orphans });
    } finally {
      removeTree(folder);
    }
  }
}

/**
 * Copies what is left of these refs, and returns the names of the lost ones. A checkpoint is lost if any object that
 * only checkpoints hold is damaged.
 */
export async function copySalvaged(
  { vault, damaged, orphans }: Salvage,
  repo: Repository,
  refs: readonly [string, string][],
): Promise<{ made: string | undefined; lost: string[] }> {
  const reached = new Set<string>();
  const areReadable = async (some: readonly [string, string][], mustBeWhole: boolean): Promise<boolean> => {
    const objects = some.some(([, oid]) => damaged.has(oid)) ? undefined : await objectsIn(vault, pluck(some, 1));
    if (!objects) return false;
    const others = mustBeWhole ? await objectsIn(vault, pluck(some, 1), tips) : undefined;
    if (others && [...damaged].some((oid) => others.has(oid))) return false;
    for (const oid of objects.keys()) if (!damaged.has(oid)) reached.add(oid);
    return true;
  };
  const isCheckpoint = ([ref]: [string, string]): boolean => ref.startsWith(CHECKPOINT_REFS);
  const users = refs.filter((ref) => !isCheckpoint(ref));
  const unreadable = await findFaulty(users, (some) => areReadable(some, false));
  const tips = users.flatMap((ref) => (unreadable.includes(ref) ? [] : ref[1]));
  const broken = await findFaulty(refs.filter(isCheckpoint), (some) => areReadable(some, true));
  const made = await writePack(forMaintenance(vault), repo.objects, [...(await sizesOf(vault, [...reached])).keys()]);
  addShallow(repo, orphans);
  return { made, lost: pluck([...unreadable, ...broken], 0) };
}

/** Gives each damaged file its newest version that is sound, if there is one. Returns where each comes from. */
export function useEarlierVersions({ vault, damaged }: Salvage, last: LastFiles): Promise<Map<RawPath, string>> {
  const paths = [...last.files].flatMap(([path, { oid }]) => (damaged.has(oid) ? path : []));
  return takeSoundVersions(vault, last, paths, async (oid) => !damaged.has(oid));
}

/**
 * The same for those of these files whose content Git LFS has lost or damaged. Content that is absent and `committed` is
 * not lost, but on a server.
 */
export async function useEarlierLargeFiles(
  vault: Vault,
  last: LastFiles,
  paths: readonly RawPath[],
  committed: ReadonlyMap<RawPath, Entry>,
): Promise<Map<RawPath, string>> {
  const verdicts = new Map<string, string>();
  const inspect = async (blob: string): Promise<string | undefined> => {
    if (!verdicts.has(blob)) {
      const content = (await readPointers(vault, [blob])).get(blob)?.id;
      verdicts.set(blob, content ? await inspectLargeFile(vault, content) : 'sound');
    }
    return verdicts.get(blob);
  };
  const lost: RawPath[] = [];
  for (const path of paths) {
    const blob = last.files.get(path)?.oid ?? '';
    const verdict = await inspect(blob);
    if (verdict === 'damaged' || (verdict === 'absent' && committed.get(path)?.oid !== blob)) lost.push(path);
  }
  return takeSoundVersions(vault, last, lost, async (blob) => (await inspect(blob)) === 'sound');
}

async function takeSoundVersions(
  vault: Vault,
  { files, states }: LastFiles,
  paths: readonly RawPath[],
  isSound: (blob: string) => Promise<boolean>,
): Promise<Map<RawPath, string>> {
  const open = new Set(paths);
  const replaced = new Map<RawPath, string>();
  const trees = new Trees(vault);
  for (const { id, tree, privateTree, heads } of states) {
    for (const each of open.size > 0 ? [tree, privateTree] : []) await takeFrom(each, id);
    if (id === states.at(-1)?.id && heads[0]) await takeFrom(heads[0], commitId(heads[0]));
  }
  return replaced;

  async function takeFrom(tree: string, id: string): Promise<void> {
    const changes = open.size > 0 ? await diffTrees(vault, trees.empty, tree).catch(() => []) : [];
    for (const { path, to } of changes) {
      if (!to || !open.has(path) || !(await isSound(to.oid))) continue;
      open.delete(path);
      files.set(path, to);
      replaced.set(path, id);
    }
  }
}

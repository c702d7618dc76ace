// A checkpoint may come from a system that allows other names, or that tells `a` from `A` where this one does not.

import { readdirSync } from 'node:fs';
import type { Snapshot } from '../checkpoint/scan/snapshot.js';
import type { GitConfig } from '../git/config.js';
import type { TreeChange } from '../git/diff.js';
import { Trees } from '../git/objects/tree.js';
import {
  childOf,
  foldCase,
  foldersAbove,
  isUnsafePath,
  nameOf,
  onDisk,
  parentOf,
  quotedPath,
  type RawPath,
  tellsCaseApart,
  toText,
} from '../git/paths.js';
import { whyUnfitPath } from '../platform/paths.js';
import { refusedError } from '../support/errors.js';
import { pluck } from '../support/lists.js';

/** Equal for two paths that mean the same file on this work tree's disk. */
export function nameOnDisk(config: GitConfig): (path: RawPath) => string {
  return config.isOn('core.ignorecase') ? foldCase : (path) => path;
}

/** The user's paths as the snapshot and the `earlier` tree spell them, where the disk takes any spelling. */
export async function respell(
  { store: repo, tree, config }: Snapshot,
  earlier: string,
  paths: readonly RawPath[],
): Promise<readonly RawPath[]> {
  if (!config.isOn('core.ignorecase') || tellsCaseApart(repo.root)) return paths;
  const trees = new Trees(repo);
  const found = [...(await trees.findSpellings(tree.oid, paths)), ...(await trees.findSpellings(earlier, paths))];
  const known = new Set(found.map(foldCase));
  return [...new Set([...found, ...paths.filter((path) => !known.has(foldCase(path)))])];
}

/**
 * Where the disk ignores case, two paths in git can be one file. Gives the removals that would delete a file which must
 * stay under its other path, each with the reason.
 */
export async function findShared(
  { store: repo, tree, config }: Snapshot,
  steps: readonly TreeChange[],
): Promise<[RawPath, string][]> {
  if (!config.isOn('core.ignorecase') || tellsCaseApart(repo.root)) return [];
  const removals = steps.flatMap(({ path, to }) => (to ? [] : path));
  const changing = new Set(pluck(steps, 'path'));
  const spellings = await new Trees(repo).findSpellings(tree.oid, removals);
  const staying = new Map(spellings.flatMap((path) => (changing.has(path) ? [] : [[foldCase(path), path]])));
  return removals.flatMap((path) => {
    const other = staying.get(foldCase(path));
    return other ? [[path, `this disk ignores letter case, so it is the same file as ${quotedPath(other)}`]] : [];
  });
}

/** The paths that cannot be written on this disk, and why. If two paths would be one file, the first is written. */
export function findUnwritable(paths: readonly RawPath[], config: GitConfig): Map<RawPath, string> {
  const keyOf = nameOnDisk(config);
  const [files, folders] = [new Map<string, RawPath>(), new Map<string, RawPath>()];
  const unwritable = new Map<RawPath, string>();
  for (const path of paths) {
    const above = foldersAbove(path).map(keyOf);
    const rival = folders.get(keyOf(path)) ?? [keyOf(path), ...above].map((key) => files.get(key)).find(Boolean);
    const why = whyUnfitPath(toText(path)) ?? (rival && config.isOn('core.ignorecase') && clashWith(rival));
    if (why) unwritable.set(path, why);
    else {
      files.set(keyOf(path), path);
      for (const key of above) folders.set(key, path);
    }
  }
  return unwritable;
}

/** Why the path is taken, if the file that is there has its name in another letter case. */
export function whyRespelled(root: string, path: RawPath): string | undefined {
  const names = readdirSync(onDisk(root, parentOf(path)), 'latin1');
  const other = names.find((name) => foldCase(name) === foldCase(nameOf(path)));
  return other && !names.includes(nameOf(path)) ? clashWith(childOf(parentOf(path), other)) : undefined;
}

/** A fetched checkpoint is someone else's data, and may name any place. */
export function refuseUnsafePaths(paths: readonly RawPath[]): void {
  const unsafe = paths.find(isUnsafePath);
  if (unsafe !== undefined) throw refusedError(`the checkpoint holds a path that is not safe: ${quotedPath(unsafe)}`);
}

function clashWith(other: RawPath): string {
  return `this disk ignores letter case, so it cannot lie beside ${quotedPath(other)}`;
}

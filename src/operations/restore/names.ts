// A checkpoint may come from a system that allows other names, or that tells `a` from `A` where this one does not.

import { readdirSync } from 'node:fs';
import type { GitConfig } from '../../git/config.js';
import type { RawPath } from '../../git/paths.js';
import { childOf, foldersAbove, isUnsafePath, nameOf, onDisk, parentOf, toText } from '../../git/paths.js';
import { whyUnfitPath } from '../../platform/paths.js';
import { GitbakError } from '../../support/errors.js';
import { quoted } from '../../support/text.js';

/** Equal for two paths that mean the same file on this work tree's disk. */
export function nameOnDisk(config: GitConfig): (path: RawPath) => string {
  return config.isOn('core.ignorecase') ? (path) => toText(path).toLowerCase() : (path) => path;
}

/** Those of the files that cannot be written here, and why. Of two that would be one file, the first is written. */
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
  const other = names.find((name) => toText(name).toLowerCase() === toText(nameOf(path)).toLowerCase());
  return other && !names.includes(nameOf(path)) ? clashWith(childOf(parentOf(path), other)) : undefined;
}

/** A fetched checkpoint is someone else's data, and may name any place. */
export function refuseUnsafePaths(paths: readonly RawPath[]): void {
  const unsafe = paths.find(isUnsafePath);
  if (unsafe !== undefined)
    throw new GitbakError('refused', `the checkpoint holds a path that is not safe: ${quoted(toText(unsafe))}`);
}

function clashWith(other: RawPath): string {
  return `this disk ignores letter case, so it cannot lie beside ${quoted(toText(other))}`;
}

// Finds the repositories in a watched folder. The search runs every few seconds, so it starts no process.

import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { hasItsFiles, isTooWide, lastUseOf } from '../git/git-dir.js';
import { holdsRepository } from '../git/paths.js';
import { isPresent } from '../platform/files.js';
import type { Warning } from '../support/errors.js';
import { quoted } from '../support/text.js';
import type { List } from './registry.js';
import { findEntry, rootOf } from './registry.js';

export interface Found {
  roots: string[];
  /** The folder is too large for all of it to be searched. */
  isPartial: boolean;
}

export const DEEPEST = 4;
const MOST_SEARCHED = 10_000;
// Tools keep other people's repositories in folders with these names.
const PASSED_OVER =
  /^(node_modules|bower_components|vendor|venv|site-packages|Pods|target|build|_deps|Library|AppData)$/;

/** Follows no symlink. Does not look inside a repository, whose own session covers the repositories in it. */
export async function findRepositories(folder: string): Promise<Found> {
  const [roots, waiting] = [[] as string[], [{ path: folder, depth: 0, maySearch: true }]];
  let searched = 0;
  for (const { path, depth, maySearch } of waiting) {
    if (holdsRepository(path, '') && !isTooWide(path)) roots.push(path);
    else if (maySearch && depth < DEEPEST && ++searched <= MOST_SEARCHED) {
      for (const entry of await readdir(path, { withFileTypes: true }).catch(() => []))
        if (entry.isDirectory() && !entry.name.startsWith('.'))
          waiting.push({ path: join(path, entry.name), depth: depth + 1, maySearch: !PASSED_OVER.test(entry.name) });
    }
  }
  return { roots: roots.sort(), isPartial: searched > MOST_SEARCHED };
}

/**
 * The repositories in `folder` that have no entry yet, the latest used first. A clone in progress is left for later.
 */
export async function findNew({ workTrees, stopped }: List, folder: string): Promise<Found> {
  const listed = new Set(workTrees.map(rootOf));
  const { roots, isPartial } = await findRepositories(folder);
  const fresh = roots
    .filter((root) => !listed.has(root) && !findEntry(stopped, root)?.isKeptOut && hasItsFiles(root))
    .map((root) => ({ root, usedAt: lastUseOf(root) }))
    .sort((one, other) => other.usedAt - one.usedAt)
    .map(({ root }) => root);
  return { roots: fresh, isPartial };
}

export function tooLargeToSearch(folder: string): Warning {
  return {
    message: `${quoted(folder)} is too large to be searched whole, so some repositories may be missed`,
    hint: 'name the folders in it that hold your projects',
  };
}

/**
 * The work trees that were found in a folder, and have since been moved or deleted. If the folder itself is missing,
 * its disk may be unplugged, so its entries stay.
 */
export function findGone({ workTrees }: List): string[] {
  return workTrees.flatMap((entry) =>
    entry.under && !holdsRepository(rootOf(entry), '') && isPresent(entry.under) ? rootOf(entry) : [],
  );
}

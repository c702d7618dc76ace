import { resolve } from 'node:path';
import type { Catalog } from '../checkpoint/store/catalog.js';
import { listCommits } from '../git/history.js';
import { describeObjects } from '../git/objects/objects.js';
import { foldersAbove, holdsRepository, onDisk, quotedPath, type RawPath, toRawPath } from '../git/paths.js';
import { readReflog } from '../git/refs/reflog.js';
import type { Repository } from '../git/stores.js';
import { isPresent } from '../platform/files.js';
import { pathWithin, realPath, resolveLinks } from '../platform/paths.js';
import { usageError } from '../support/errors.js';
import { pluck } from '../support/lists.js';
import { quoted } from '../support/text.js';

const MOST_MOVES = 2000;

/** Turns the user's paths into paths from the root. They are never patterns. */
export function resolvePaths(
  repo: Repository,
  { repoPath, paths = [] }: { repoPath: string; paths?: readonly string[] },
): RawPath[] {
  return paths.map((path) => {
    const absolute = resolve(realPath(repoPath), path);
    const inside = pathWithin(repo.root, absolute) ?? pathWithin(repo.root, resolveLinks(absolute));
    if (path !== '' && inside !== undefined) return toRawPath(inside);
    throw usageError(
      `${quoted(path)} is not a path in the work tree ${quoted(repo.root)}`,
      'give a path inside it, or name another work tree with --repo',
    );
  });
}

/**
 * `resolvePaths` for looking up checkpoints. It refuses what looks like a pattern, which would silently match nothing.
 */
export async function resolveSavedPaths(
  repo: Repository,
  catalog: Catalog,
  options: { repoPath: string; paths?: readonly string[] },
): Promise<RawPath[]> {
  const paths = resolvePaths(repo, options);
  for (const [index, path] of paths.entries()) {
    if (!isPatternLike(options.paths?.[index] ?? '') || (await isKnownPath(repo, catalog, path))) continue;
    throw usageError(
      `no file has had the name ${quotedPath(path)}, and gitbak takes no patterns`,
      'name the files or their folder; those that are gone are listed by: gitbak log --deleted',
    );
  }
  return paths;
}

export function isPatternLike(text: string): boolean {
  return /[*?]|\[.+\]/.test(text);
}

/** Whether the path is on disk, or a checkpoint or a commit has held it. Always true inside another repository. */
export async function isKnownPath(repo: Repository, catalog: Catalog, path: RawPath): Promise<boolean> {
  if (isOnDisk(repo, path) || foldersAbove(path).some((folder) => holdsRepository(repo.root, folder))) return true;
  const commits = catalog.commits();
  if ((await findHeld(repo, ['HEAD', ...commits], [path])).size > 0) return true;
  const left = (await readReflog(repo, 'HEAD', MOST_MOVES)).map(({ commit }) => commit);
  const found = await listCommits(repo, ['HEAD', ...commits, ...left], { paths: [path], most: 1 }).catch(() => []);
  return found.length > 0;
}

/** The paths that at least one of the commits holds. */
export async function findHeld(
  repo: Repository,
  commits: readonly string[],
  paths: readonly RawPath[],
): Promise<Set<RawPath>> {
  const asked = paths.flatMap((path) =>
    /[\r\n]/.test(path) ? [] : commits.map((commit) => ({ path, name: `${commit}:${path}` })),
  );
  const found = await describeObjects(repo, pluck(asked, 'name'));
  return new Set(asked.flatMap(({ path }, index) => (found[index] ? path : [])));
}

export function isOnDisk({ root }: Repository, path: RawPath): boolean {
  return isPresent(onDisk(root, path));
}

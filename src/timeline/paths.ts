import { resolve } from 'node:path';
import { listCommits } from '../git/history.js';
import { type Asking, describeObjects } from '../git/objects/objects.js';
import { foldersAbove, holdsRepository, isWithin, onDisk, quotedPath, type RawPath, toRawPath } from '../git/paths.js';
import { readReflog } from '../git/refs/reflog.js';
import type { Repository } from '../git/stores.js';
import { isPresent } from '../platform/files.js';
import { pathWithin, realPath, resolveLinks } from '../platform/paths.js';
import { usageError, type Warning } from '../support/errors.js';
import { pluck } from '../support/lists.js';
import { quoted } from '../support/text.js';
import type { Timeline } from './timeline.js';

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
 * A path in a repository whose folder was renamed gets its present name, and `onRenamed` hears of that.
 */
export async function resolveSavedPaths(
  timeline: Timeline,
  options: { repoPath: string; paths?: readonly string[] },
  onRenamed: (notice: Warning) => void = (notice: Warning): void => timeline.project.warn(notice),
): Promise<RawPath[]> {
  const paths = resolvePaths(timeline.repo, options);
  for (const [index, path] of paths.entries()) {
    const renamed = await findPresentName(timeline, path);
    if (renamed) {
      onRenamed({ message: `${quotedPath(path)} is called ${quotedPath(renamed)} now, as its repository was renamed` });
      paths[index] = renamed;
    }
    if (!isPatternLike(options.paths?.[index] ?? '') || (await isKnownPath(timeline, path))) continue;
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
export async function isKnownPath(timeline: Timeline, path: RawPath): Promise<boolean> {
  return (await isKnownAsNamed(timeline, path)) || !!(await followFolder(timeline, path));
}

/** Where a path lies now, if it is known only from a repository inside whose folder has been renamed. */
async function findPresentName(timeline: Timeline, path: RawPath): Promise<RawPath | undefined> {
  if (isOnDisk(timeline.repo, path) || (await timeline.folders()).length === 0) return undefined;
  return (await isKnownAsNamed(timeline, path)) ? undefined : followFolder(timeline, path);
}

async function followFolder(timeline: Timeline, path: RawPath): Promise<RawPath | undefined> {
  if ((await timeline.folders()).length === 0) return undefined;
  for await (const { checkpoint } of timeline.catalog.withRefs(false)) {
    const former = checkpoint.nested?.find((state) => isWithin(path, toRawPath(state.path)))?.path;
    if (former === undefined) continue;
    const inside = await timeline.nestedAt(await timeline.momentOf(checkpoint));
    const now = inside.find(({ formerPath }) => formerPath === former)?.path;
    return now && toRawPath(now) + path.slice(toRawPath(former).length);
  }
  return undefined;
}

async function isKnownAsNamed({ repo, catalog }: Timeline, path: RawPath): Promise<boolean> {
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
  how?: Asking,
): Promise<Set<RawPath>> {
  const asked = paths.flatMap((path) =>
    /[\r\n]/.test(path) ? [] : commits.map((commit) => ({ path, name: `${commit}:${path}` })),
  );
  const found = await describeObjects(repo, pluck(asked, 'name'), how);
  return new Set(asked.flatMap(({ path }, index) => (found[index] ? path : [])));
}

export function isOnDisk({ root }: Repository, path: RawPath): boolean {
  return isPresent(onDisk(root, path));
}

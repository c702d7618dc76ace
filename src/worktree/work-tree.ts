import { existsSync, realpathSync } from 'node:fs';
import { basename, dirname, join, relative, resolve } from 'node:path';
import { Checkpointer } from '../checkpoint/checkpointer.js';
import { DEFAULT_MAX_FILE_SIZE, type GuardSettings } from '../checkpoint/scan/guard.js';
import { type Snapshot, Snapshotter } from '../checkpoint/scan/snapshotter.js';
import type { Catalog } from '../checkpoint/store/catalog.js';
import { DEFAULT_PREFIX, shadowSession } from '../checkpoint/store/format.js';
import { writeObjects } from '../git/loose.js';
import { type RawPath, toRawPath } from '../git/paths.js';
import type { GitAccess, Repository } from '../git/repository.js';
import { type Clock, systemClock } from '../support/clock.js';
import { GitbakError } from '../support/errors.js';
import { quoted } from '../support/text.js';
import { readSessionRecord } from './live-session.js';

/** What every command takes. A setting that is not given is as the work tree's most recent session had it. */
export interface RepoOptions extends GitAccess, Partial<GuardSettings> {
  /** Any folder in the work tree. Paths in other options are relative to it. */
  repoPath: string;
  commitPrefix?: string;
  sign?: boolean;
  clock?: Clock;
}

export function currentTime(options: RepoOptions): number {
  return (options.clock ?? systemClock).now();
}

/** Takes checkpoints aside in `session`, by default the shadow session. The caller holds the work lock. */
export async function openCheckpointer(
  repo: Repository,
  options: RepoOptions,
  catalog: Catalog,
  session: string = shadowSession(repo.workTreeId),
): Promise<Checkpointer> {
  const record = readSessionRecord(repo);
  const checkpointer = new Checkpointer(repo, {
    ...guardSettings(repo, options),
    session,
    startedFrom: (record?.session === session ? record : await catalog.newestOf(session))?.startedFrom ?? null,
    prefix: options.commitPrefix ?? record?.settings.prefix ?? DEFAULT_PREFIX,
    sign: options.sign ?? record?.settings.sign ?? false,
    clock: options.clock ?? systemClock,
  });
  await checkpointer.refs.load(catalog);
  return checkpointer;
}

/** The work tree as a checkpoint would hold it, with its tree written so that git can compare it. */
export async function snapshotWorkTree(
  repo: Repository,
  options: RepoOptions,
  snapshotter: Snapshotter = new Snapshotter(repo, guardSettings(repo, options)),
): Promise<Snapshot> {
  const snapshot = await snapshotter.scan();
  await writeObjects(repo, snapshot.tree.objects);
  return snapshot;
}

/** Turns the user's paths into paths from the root. They are never patterns. */
export function resolvePaths(
  repo: Repository,
  { repoPath, paths = [] }: RepoOptions & { paths?: readonly string[] },
): RawPath[] {
  const isOutside = (path: string): boolean => /^\.\.(\/|$)/.test(relative(repo.root, path));
  return paths.map((path) => {
    const absolute = resolve(realpathSync(repoPath), path);
    const real = isOutside(absolute) ? resolveLinks(absolute) : absolute;
    if (path !== '' && !isOutside(real)) return toRawPath(relative(repo.root, real));
    throw new GitbakError('usage', `${quoted(path)} is not a path in the work tree ${quoted(repo.root)}`, {
      hint: 'give a path inside it, or name another work tree with --repo',
    });
  });
}

// The patterns add up, so that what a session skipped is never saved or deleted by a command that follows it.
function guardSettings(repo: Repository, options: RepoOptions): GuardSettings {
  const recorded = readSessionRecord(repo)?.settings;
  return {
    exclude: [...(recorded?.exclude ?? []), ...(options.exclude ?? [])],
    include: [...(recorded?.include ?? []), ...(options.include ?? [])],
    maxFileSize: options.maxFileSize ?? recorded?.maxFileSize ?? DEFAULT_MAX_FILE_SIZE,
  };
}

function resolveLinks(path: string): string {
  return existsSync(path) ? realpathSync(path) : join(resolveLinks(dirname(path)), basename(path));
}

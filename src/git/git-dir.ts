// What gitbak knows of the git directory as a whole. See gitrepository-layout(5).

import { existsSync, readdirSync, realpathSync, statSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { listIfPresent, readIfPresent } from '../support/files.js';
import type { Repository } from './repository.js';

// git never removes these, so one that goes is a sign that someone is deleting the repository.
const LASTING = /^(HEAD|branches|commondir|config|description|gitdir|hooks|index|info|logs|objects|refs|reftable)$/;
const STATE_FILES = /^(HEAD|index|index\.lock|config|\w+_HEAD|rebase-\w+|sequencer|BISECT_LOG)$/;

/** Whether git would still take it for a repository. */
export function isWhole({ gitDir, commonDir }: Repository): boolean {
  return [join(gitDir, 'HEAD'), join(commonDir, 'objects'), join(commonDir, 'refs')].every((path) => existsSync(path));
}

export function lastingEntries({ gitDir }: Repository): string[] {
  return listIfPresent(gitDir).filter((name) => LASTING.test(name));
}

/** Slow: it reads every folder. Undefined if one went away meanwhile. */
export function countEntries({ commonDir }: Repository): number | undefined {
  try {
    return readdirSync(commonDir, { recursive: true }).length;
  } catch {
    return undefined;
  }
}

/** The permissions that git gives its folders here, which follow core.sharedRepository. */
export function modeOfFolders({ commonDir }: Repository): number {
  return statSync(join(commonDir, 'objects')).mode & 0o7777;
}

/** Stays the same when the clone is moved, and differs in a copy of it. */
export function inodeOfClone({ commonDir }: Repository): string {
  return String(statSync(commonDir, { bigint: true }).ino);
}

/** The git directories of the main work tree and of each linked one. */
export function allGitDirs({ commonDir }: Repository): string[] {
  const linked = join(commonDir, 'worktrees');
  return [commonDir, ...listIfPresent(linked).map((name) => join(linked, name))];
}

/** The clone's work trees, for reaching their state. They are no use for running git. */
export function siblingsOf(repo: Repository): Repository[] {
  return allGitDirs(repo).map((gitDir) => ({ ...repo, gitDir }));
}

export function siblingOf(repo: Repository, id: string): Repository {
  return { ...repo, gitDir: join(repo.commonDir, 'worktrees', id) };
}

export interface LinkedWorkTree {
  id: string;
  root: string;
  /** Its folder is there. */
  isPresent: boolean;
  /** `git worktree add` has checked its files out. */
  isReady: boolean;
  /** The user has told git that its folder may be away, as on a disk that is not plugged in. */
  isLocked: boolean;
}

export function linkedWorkTrees(repo: Repository): LinkedWorkTree[] {
  return allGitDirs(repo)
    .slice(1)
    .map((gitDir) => {
      const link = resolve(gitDir, readIfPresent(join(gitDir, 'gitdir'))?.trimEnd() || 'none');
      const isPresent = existsSync(link);
      const root = isPresent ? realpathSync(dirname(link)) : dirname(link);
      return {
        id: basename(gitDir),
        root,
        isPresent,
        isReady: existsSync(join(gitDir, 'index')),
        isLocked: existsSync(join(gitDir, 'locked')),
      };
    });
}

/** The folders in which a linked work tree's coming or going shows. */
export function workTreeLists({ commonDir }: Repository): { folder: string; names: RegExp }[] {
  return [
    { folder: commonDir, names: /^worktrees$/ },
    { folder: join(commonDir, 'worktrees'), names: /./ },
  ];
}

/** The files that change when HEAD, the index or the rules do, or when an operation ends. */
export function stateFilesOf({ gitDir, commonDir, isReftable }: Repository): { folder: string; names: RegExp }[] {
  return [
    { folder: gitDir, names: STATE_FILES },
    { folder: join(commonDir, 'info'), names: /^(exclude|attributes)$/ },
    ...(isReftable ? [{ folder: join(gitDir, 'reftable'), names: /^tables\.list$/ }] : []),
  ];
}

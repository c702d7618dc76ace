// What gitbak knows of the git directory as a whole. See gitrepository-layout(5).

import { existsSync, readdirSync, renameSync, statSync } from 'node:fs';
import { homedir } from 'node:os';
import { basename, dirname, join, relative, resolve } from 'node:path';
import {
  isFolder,
  isPresent,
  listFolders,
  listIfPresent,
  readIfPresent,
  statIfPresent,
  uniqueName,
} from '../platform/files.js';
import { retryWhileHeld } from '../platform/held.js';
import { realPath, withSlashes } from '../platform/paths.js';
import { rememberFolder } from '../platform/watching.js';
import { GIT_FOLDER } from './paths.js';
import type { Repository } from './stores.js';

// git never removes these entries, so if any disappears, someone is deleting the repository.
const LASTING = /^(HEAD|branches|commondir|config|description|gitdir|hooks|index|info|logs|objects|refs|reftable)$/;
export const REMAINS = 'before-rescue';
const STATE_FILES = /^(HEAD|index|index\.lock|config|\w+_HEAD|rebase-\w+|sequencer|BISECT_LOG)$/;

type Layout = Pick<Repository, 'gitDir' | 'commonDir' | 'refStore'> & { isReftable?: boolean };

/** Whether the git directory still has what makes it a repository. */
export function isWhole(repo: Layout): boolean {
  const hasFolders = ['objects', 'refs'].every((name) => existsSync(join(repo.commonDir, name)));
  return hasHead(repo.gitDir) && hasFolders && !hasLostTables(repo);
}

// Without its list of tables, a reftable has lost HEAD and every ref, and git takes it for an empty one. `refs/heads` is
// a folder only once the refs have been migrated to files.
function hasLostTables(repo: Layout): boolean {
  const { commonDir, isReftable } = repo;
  if (!(isReftable ?? isFolder(join(commonDir, 'reftable')))) return false;
  return !existsSync(join(tablesOf(repo), 'tables.list')) && !isFolder(join(commonDir, 'refs', 'heads'));
}

// HEAD may be a symlink to a branch's file, which is absent once that branch is packed.
function hasHead(gitDir: string): boolean {
  return isPresent(join(gitDir, 'HEAD'));
}

/** The git directory that the folder's own `.git` is, or names. Undefined if that git directory is missing. */
export function gitFolderOf(folder: string): string | undefined {
  return hasHead(namedGitFolder(folder)) ? namedGitFolder(folder) : undefined;
}

/** Like `gitFolderOf`, whether or not the git directory exists. */
export function namedGitFolder(folder: string): string {
  const link = join(folder, GIT_FOLDER);
  const named = /^gitdir: (.*)/.exec(readIfPresent(link) ?? '')?.[1];
  return named ? resolve(folder, named) : link;
}

/** Whether a linked work tree still names its git directory in the clone at `main`, which is gone. */
export function isCutOffFrom({ id, root }: { id: string; root: string }, main: string): boolean {
  return !gitFolderOf(root) && namedGitFolder(root) === join(main, GIT_FOLDER, 'worktrees', id);
}

/** Whether git would take the folder for the root of a work tree. */
export function isRepositoryAt(folder: string): boolean {
  const gitFolder = gitFolderOf(folder);
  return !!gitFolder && (isWholeAt(gitFolder) || existsSync(join(gitFolder, 'commondir')));
}

/**
 * Moves the git directory of the work tree `from` to the work tree `to`, whose own is missing or broken. The remains of
 * a broken git directory are kept inside the new one, except that the git directories of submodules and linked work
 * trees keep their paths.
 */
export function moveGitFolder(from: string, to: string): void {
  const [source, target] = [join(from, GIT_FOLDER), join(to, GIT_FOLDER)];
  const move = (one: string, other: string): void => retryWhileHeld(() => renameSync(one, other));
  // Keep the remains outside the new git directory until it is in place, so that a failed move cannot take them along.
  const remains = isPresent(target) ? join(to, `${GIT_FOLDER}-remains-${uniqueName()}`) : undefined;
  if (remains) move(target, remains);
  move(source, target);
  if (!remains) return;
  for (const name of listFolders(remains))
    if (name === 'modules' || name === 'worktrees') move(join(remains, name), join(target, name));
  move(remains, join(target, REMAINS));
}

/** Gives a function that tells whether the work tree or its git directory has been replaced since. */
export function watchIdentity({ root, gitDir }: Repository): () => boolean {
  const checks = [root, gitDir].map(rememberFolder);
  return () => checks.some((isReplaced) => isReplaced());
}

export function isWholeAt(folder: string): boolean {
  return isWhole({ gitDir: folder, commonDir: folder });
}

/**
 * The work tree around a folder, found without starting git. For a submodule, the work tree of the project that the
 * submodule is part of.
 */
export function findProject(folder: string): { root: string; gitFolder: string } | undefined {
  const gitFolder = gitFolderOf(folder) ?? '';
  const own = gitFolder ? { root: folder, gitFolder } : undefined;
  const isSubmodule =
    withSlashes(relative(folder, gitFolder)).includes('/modules/') && !existsSync(join(gitFolder, 'commondir'));
  if ((own && !isSubmodule) || folder === dirname(folder)) return own;
  const outer = findProject(dirname(folder));
  return !own || (outer && gitFolder.startsWith(join(outer.gitFolder, 'modules'))) ? outer : own;
}

export function lastingEntries({ gitDir }: Repository): string[] {
  return listIfPresent(gitDir).filter((name) => LASTING.test(name));
}

/** Slow: it reads every folder. Undefined if a folder went away meanwhile. */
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

/** Where a clone is, as its vault notes it. */
export interface ClonePlace {
  /** The main work tree. */
  root: string;
  gitFolder: string;
  inode: string;
  device: string;
}

export function placeOfClone(repo: Repository): ClonePlace {
  const gitFolder = realPath(repo.commonDir);
  const main = basename(gitFolder) === GIT_FOLDER ? dirname(gitFolder) : gitFolder;
  const device = String(statSync(gitFolder, { bigint: true }).dev);
  return { root: repo.workTreeId === '.' ? repo.root : main, gitFolder, inode: inodeOfClone(repo), device };
}

/** The folder of the reftable that holds the shared refs, or those of one work tree. */
export function tablesOf({ commonDir, refStore = commonDir }: Layout, gitDir: string = commonDir): string {
  return join(refStore, relative(commonDir, gitDir), 'reftable');
}

/** The folders that hold the branches and tags. */
export function refFoldersOf(repo: Repository): string[] {
  const { commonDir, isReftable } = repo;
  const withSubfolders = (folder: string): string[] => [
    folder,
    ...listFolders(folder).flatMap((name) => withSubfolders(join(folder, name))),
  ];
  return isReftable
    ? [tablesOf(repo)]
    : ['refs/heads', 'refs/tags'].flatMap((name) => withSubfolders(join(commonDir, name)));
}

/** The folders in which a change of the branches, the tags or the stash shows. */
export function refFilesOf(repo: Repository): { folder: string; names: RegExp }[] {
  const { commonDir } = repo;
  const folders = [...refFoldersOf(repo), join(commonDir, 'refs'), join(commonDir, 'logs/refs')];
  return [
    { folder: commonDir, names: /^packed-refs$/ },
    ...folders.map((folder) => ({ folder, names: /(?<!\.lock)$/ })),
  ];
}

/** The folders in which a change of the refs, the settings or the packs shows. */
export function cloneFilesOf(repo: Repository): { folder: string; names: RegExp }[] {
  return [
    { folder: repo.commonDir, names: /^(HEAD|FETCH_HEAD|config|gc\.pid)$/ },
    { folder: join(repo.commonDir, 'objects/pack'), names: /^pack-.*\.(idx|pack)$/ },
    ...refFilesOf(repo),
  ];
}

/** The git directories of the main work tree and of each linked one. */
export function allGitDirs({ commonDir }: Repository): string[] {
  const linked = join(commonDir, 'worktrees');
  return [commonDir, ...listIfPresent(linked).map((name) => join(linked, name))];
}

/**
 * A repository for each of the clone's work trees. Only `gitDir` differs, so they serve to find state files and not to
 * run git.
 */
export function siblingsOf<Repo extends Repository>(repo: Repo): Repo[] {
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

/** The `.git` file of the linked work tree that has this git directory. */
export function linkOfWorkTree(gitDir: string): string {
  return resolve(gitDir, readIfPresent(join(gitDir, 'gitdir'))?.trimEnd() || 'none');
}

export function linkedWorkTrees(repo: Repository): LinkedWorkTree[] {
  return allGitDirs(repo)
    .slice(1)
    .map((gitDir) => {
      const link = linkOfWorkTree(gitDir);
      const isThere = existsSync(link);
      const root = isThere ? realPath(dirname(link)) : dirname(link);
      return {
        id: basename(gitDir),
        root,
        isPresent: isThere,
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
export function stateFilesOf(repo: Repository): { folder: string; names: RegExp }[] {
  const { gitDir, commonDir, isReftable } = repo;
  return [
    { folder: gitDir, names: STATE_FILES },
    { folder: join(commonDir, 'info'), names: /^(exclude|attributes)$/ },
    ...(isReftable ? [{ folder: tablesOf(repo, gitDir), names: /^tables\.list$/ }] : []),
  ];
}

/**
 * Whether the root is the home folder or the file system's root. A repository there is for dotfiles, and saving it
 * would save everything.
 */
export function isTooWide(root: string): boolean {
  try {
    return root === dirname(root) || root === realPath(homedir());
  } catch {
    return false;
  }
}

/**
 * Stays the same when the work tree is moved. Undefined where the file system has no birth times, and so cannot tell it
 * from a new work tree.
 */
export function identityOf(root: string): string | undefined {
  const stats = statIfPresent(join(root, GIT_FOLDER));
  return stats?.birthtimeNs ? `${stats.ino}-${stats.birthtimeNs}` : undefined;
}

/** When git last wrote the work tree's index, in milliseconds. */
export function lastUseOf(root: string): number {
  return Number(statIfPresent(join(gitFolderOf(root) ?? root, 'index'))?.mtimeMs ?? 0);
}

/**
 * False while the work tree is empty, or `git clone` is still writing its files. A clone fails if gitbak writes a ref
 * before git has written its own.
 */
export function hasItsFiles(root: string): boolean {
  const has = (name: string): boolean => existsSync(join(gitFolderOf(root) ?? root, name));
  return has('index') || (!has('index.lock') && listIfPresent(root).length > 1);
}

/** Undefined if that work tree has been removed. */
export function rootOfWorkTree(repo: Repository, id: string): string | undefined {
  if (id === '.') return placeOfClone(repo).root;
  return linkedWorkTrees(repo).find((each) => each.id === id && each.isPresent)?.root;
}

// A bare repository beside a clone, and the ways in which the two see each other's objects.

import { appendFileSync } from 'node:fs';
import { join } from 'node:path';
import { alternates, type Git } from './git.js';
import { isWhole } from './git-dir.js';
import { flushSettings, type GitAccess, probeIn } from './repository.js';
import type { Clone, Repository, Vault } from './stores.js';
import { featuresOf } from './version.js';

/**
 * Makes a bare repository in the empty folder `path`. git's automatic maintenance is turned off there, since git does
 * not know which objects are shared with the clone.
 */
export async function initBare(git: Git, path: string, hash: Repository['hash']): Promise<void> {
  const args = ['init', '--quiet', '--bare', '--template=', `--object-format=${hash}`];
  await git.with({ cwd: path, typedCwd: undefined, env: { GIT_DEFAULT_REF_FORMAT: 'files', GIT_DIR: path } }).run(args);
  const settings = ['[gc]', 'auto = 0', '[maintenance]', 'auto = false', '[core]', 'logAllRefUpdates = false'];
  appendFileSync(join(path, 'config'), `${settings.join('\n')}\n`);
}

/** Opens the bare repository without starting a process, by taking git's version and the hash from `like`. */
export function bareAt(like: Pick<Repository, 'git' | 'features' | 'hash'>, path: string): Vault {
  const { features, hash } = like;
  const config = flushSettings(features, false);
  const git = like.git
    .alsoWritingTo(path)
    .with({ cwd: path, typedCwd: undefined, borrowed: undefined, env: { GIT_DIR: path }, config });
  const folders = { root: path, typedRoot: path, gitDir: path, commonDir: path, objects: join(path, 'objects') };
  return { kind: 'vault', ...folders, workTreeId: '.', hash, isReftable: false, features, git };
}

export async function openBare(path: string, hash: Repository['hash'], access: GitAccess): Promise<Vault> {
  const git = probeIn(path, access, 'save');
  return bareAt({ git, hash, features: featuresOf(await git.text(['--version'])) }, path);
}

export function attachVault(repo: Clone, path: string | undefined, isLent = false): void {
  if (repo.vault?.root === path && !!repo.vault?.isLent === isLent) return;
  repo.vault = path === undefined ? undefined : { ...bareAt(repo, path), isLent };
  repo.git = repo.git.with({ borrowed: repo.vault && [repo.vault.objects] });
}

/** The clone as the user's git sees it. */
export function withoutVault(repo: Clone): Clone {
  return repo.vault ? { ...repo, vault: undefined, git: repo.git.with({ borrowed: undefined }) } : repo;
}

/** The work tree, with new objects going to the vault. Undefined if the vault is missing or damaged. */
export function storingInVault(repo: Clone): Clone | undefined {
  const { vault } = repo;
  if (!vault || !isWhole(vault)) return undefined;
  const git = repo.git
    .alsoWritingTo(vault.root)
    .withVariables({ GIT_OBJECT_DIRECTORY: vault.objects, ...alternates(repo.objects) });
  return { ...repo, objects: vault.objects, git };
}

/** The work tree, with new objects going to a folder that is thrown away. */
export function storingInScratch(repo: Clone, objects: string): Clone {
  const readable = [repo.objects, ...(repo.vault ? [repo.vault.objects] : [])];
  const git = repo.git.withVariables({ GIT_OBJECT_DIRECTORY: objects, ...alternates(...readable) });
  const unflushed = repo.features.has('core.fsync') && { 'core.fsync': 'none' };
  const config = { ...unflushed, 'lfs.storage': join(objects, 'lfs') };
  // `borrowed` lists the folders again, because a `git diff` that runs as the user gets only those and none of the
  // variables above.
  return { ...repo, objects, isScratch: true, git: git.with({ config, borrowed: [objects, ...readable] }) };
}

/** The repository, with no objects but those in this folder. New objects go there, each as a file of its own. */
export function storingApart<Repo extends Repository>(repo: Repo, objects: string): Repo {
  const git = repo.git
    .withVariables({ GIT_OBJECT_DIRECTORY: objects })
    .with({ config: { 'core.bigFileThreshold': '1024g' } });
  return { ...repo, objects, git };
}

/** The vault, able to read the objects of the clone that it has not linked yet. */
export function seeingClone(vault: Vault, clone: Clone): Vault {
  return { ...vault, git: vault.git.withVariables(alternates(join(clone.commonDir, 'objects'))) };
}

/** The clone, able to read the objects of these repositories and of their vaults. */
export function readingAlso(repo: Clone, ...others: Repository[]): Clone {
  const borrowed = others.flatMap(({ objects, vault }) => [objects, ...(vault ? [vault.objects] : [])]);
  return { ...repo, git: repo.git.with({ borrowed }) };
}

/**
 * The vault, with new objects going to `folder`. `own` sees only that folder. `both` also sees the vault's objects and
 * the folder `earlier`.
 */
export function storingBeside(vault: Vault, folder: string, earlier: string | undefined): { own: Vault; both: Vault } {
  const git = vault.git.withVariables(alternates(folder, ...(earlier ? [earlier] : [])));
  return { own: { ...storingApart(vault, folder), isScratch: true }, both: { ...vault, git } };
}

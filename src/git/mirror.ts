// Copies the files of one git directory to another. Objects never change, so a hard link serves as a copy.

import { existsSync, linkSync, promises, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { basename, dirname, join, relative, resolve } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import {
  ensureFolder,
  flushToDisk,
  listIfPresent,
  readIfPresent,
  replaceFile,
  setMode,
  statIfPresent,
  writeAtomically,
} from '../platform/files.js';
import { withSlashes } from '../platform/paths.js';
import { errorCode } from '../support/errors.js';
import { hasOuterStore, largeFilePath, largeFileStoreOf, listLargeFiles } from './objects/lfs.js';
import { loosePath } from './objects/loose.js';
import { listLooseFiles, listPacks } from './objects/object-files.js';
import { oneALine } from './objects/objects.js';
import { foldersAbove, GIT_FOLDER } from './paths.js';
import type { Repository, Vault } from './stores.js';

// What a clone is besides its objects and refs. The vault keeps them under this folder, where git does not look.
const SETTINGS = ['config', 'config.worktree', 'info/exclude', 'info/attributes', 'info/sparse-checkout'];
const SETTINGS_FOLDER = 'clone';
// The index comes last: git sees a pack as soon as its index is there.
const PACK_PARTS = ['pack', 'promisor', 'mtimes', 'idx'];
const LINKS_PER_TURN = 200;

/** The clone's object store, and those that it borrows from. */
export function storesOf({ objects }: Repository): string[] {
  const stores = new Set([objects]);
  for (const store of stores) {
    const lines = readIfPresent(join(store, 'info/alternates'))?.split('\n') ?? [];
    for (const line of lines.filter((each) => /^[^#]/.test(each))) stores.add(resolve(store, line));
  }
  return [...stores];
}

/**
 * Gives `to` each object file of `from` that it lacks, apart from the loose objects and the packs in `except`. With
 * `only`, it looks for no other loose objects, which spares a listing of 512 folders.
 */
export async function linkObjects(
  from: Repository,
  to: Repository,
  except: readonly string[] = [],
  only?: readonly string[],
): Promise<void> {
  const fileOf = (oid: string): string => `${oid.slice(0, 2)}/${oid.slice(2)}`;
  const unwanted = new Set(except.map(fileOf));
  for (const store of storesOf(from)) {
    // Loose objects first: a repack that runs meanwhile writes its pack before it removes them.
    const loose =
      only?.filter((oid) => !existsSync(loosePath(to, oid))).map(fileOf) ?? listLooseFiles(store, [to.objects]);
    await linkAll(
      store,
      to.objects,
      loose.filter((file) => !unwanted.has(file)),
    );
    const packs = new Set([...listPacks(to.objects).map(({ name }) => name), ...except]);
    const lacking = listPacks(store).filter(({ name }) => !packs.has(name));
    await linkAll(
      store,
      to.objects,
      lacking.flatMap(({ name }) => PACK_PARTS.map((ending) => `pack/${name}.${ending}`)),
    );
  }
  copyShallowList(from, to);
}

/** Without the `shallow` file, git would report the parents of a shallow clone's oldest commits as missing. */
export function copyShallowList(from: Repository, to: Repository): void {
  addShallow(to, shallowOf(from));
}

/** Lets the history end at these commits. */
export function addShallow(repo: Pick<Repository, 'commonDir'>, commits: readonly string[]): void {
  const all = [...new Set([...shallowOf(repo), ...commits])].sort();
  if (commits.length > 0) replaceIfChanged(join(repo.commonDir, 'shallow'), oneALine(all));
}

export function removeShallow(repo: Repository, commits: readonly string[]): void {
  const [path, left] = [join(repo.commonDir, 'shallow'), shallowOf(repo).filter((commit) => !commits.includes(commit))];
  if (left.length > 0) replaceIfChanged(path, oneALine(left));
  else rmSync(path, { force: true });
}

export function shallowOf({ commonDir }: Pick<Repository, 'commonDir'>): string[] {
  return readIfPresent(join(commonDir, 'shallow'))?.match(/\w+/g) ?? [];
}

/** The vault, seen through links in `folder` that leave these objects out. Its history ends at the `orphans`. */
export async function withoutObjects(
  vault: Vault,
  folder: string,
  oids: Iterable<string>,
  orphans: readonly string[] = [],
): Promise<Vault> {
  const git = vault.git.withVariables({ GIT_OBJECT_DIRECTORY: folder, GIT_SHALLOW_FILE: join(folder, 'shallow') });
  const view = { ...vault, objects: folder, git };
  ensureFolder(join(folder, 'pack'));
  await linkObjects(vault, { ...view, commonDir: folder }, [...oids]);
  addShallow({ commonDir: folder }, orphans);
  return view;
}

/** Lets the pack's objects refer to others that only the remote of a partial clone has. */
export function markPromisor({ objects }: Repository, name: string): void {
  writeFileSync(join(objects, `pack/${name}.promisor`), '');
}

/** Whether the repository is a partial clone, or the vault of one. */
export function isPartial({ objects, commonDir }: Repository): boolean {
  const config = readIfPresent(join(commonDir, SETTINGS_FOLDER, 'config')) ?? '';
  return (
    /^\s*partialclone(filter)?\s*=/im.test(config) ||
    listIfPresent(join(objects, 'pack')).some((name) => name.endsWith('.promisor'))
  );
}

export function isShallow({ commonDir }: Repository): boolean {
  return existsSync(join(commonDir, 'shallow'));
}

/** An outer store is neither read nor written. */
export async function linkLargeFiles(from: Repository, to: Repository): Promise<void> {
  const files = (hasOuterStore(to) ? [] : listLargeFiles(from)).flatMap((oid) =>
    existsSync(largeFilePath(to, oid)) ? [] : relative(largeFileStoreOf(from), largeFilePath(from, oid)),
  );
  if (files.length === 0) return;
  makeFoldersAbove(to.commonDir, withSlashes(relative(to.commonDir, largeFileStoreOf(to))));
  ensureFolder(largeFileStoreOf(to));
  await linkAll(largeFileStoreOf(from), largeFileStoreOf(to), files);
}

/**
 * Copies the clone's settings and hooks to the vault, with the further files of the git directory in `more`. A file
 * that the clone has lost stays in the vault. Tells whether any copy has changed.
 */
export function keepSettings(clone: Repository, vault: Vault, more: readonly string[]): boolean {
  const hooks = listIfPresent(join(clone.commonDir, 'hooks')).flatMap((name) =>
    name.endsWith('.sample') ? [] : `hooks/${name}`,
  );
  const names = [...SETTINGS, ...hooks, ...more.map((path) => relative(clone.commonDir, path))];
  return (
    names.filter((name) => copyIfChanged(clone.commonDir, name, vault.commonDir, join(SETTINGS_FOLDER, name))).length >
    0
  );
}

/** The vault, with what `keepSettings` has kept for its git directory. Only for reading the clone's state files. */
export function withKeptSettings(vault: Vault): Repository {
  const kept = join(vault.commonDir, SETTINGS_FOLDER);
  return { ...vault, gitDir: kept, commonDir: kept };
}

/** Makes a repository at `root`, with the settings that the vault has kept, and nothing else yet. */
export async function initFromSettings(vault: Vault, root: string): Promise<void> {
  const saved = join(vault.commonDir, SETTINGS_FOLDER);
  const gitDir = join(root, GIT_FOLDER);
  const format = /refstorage *= *reftable/i.test(readIfPresent(join(saved, 'config')) ?? '') ? 'reftable' : 'files';
  const git = vault.git.with({ cwd: root, env: { GIT_DEFAULT_REF_FORMAT: format } });
  await git.run(['init', '--quiet', `--object-format=${vault.hash}`]);
  for (const name of existsSync(saved) ? readdirSync(saved, { recursive: true, encoding: 'utf8' }) : [])
    copyIfChanged(saved, name, gitDir, name);
  // A submodule's git directory lay elsewhere, and a linked work tree's clone may have been bare.
  for (const file of ['config', 'config.worktree'].map((name) => join(gitDir, name)).filter(existsSync)) {
    await vault.git.run(['config', '--file', file, '--unset-all', 'core.worktree'], { allow: [5] });
    await vault.git.run(['config', '--file', file, 'core.bare', 'false']);
  }
  // The old clone's config may name a reftable outside its git directory. Point the new clone at its own, and leave the
  // old reftable untouched.
  if (format === 'reftable')
    await vault.git.run(['config', '--file', join(gitDir, 'config'), 'extensions.refStorage', format]);
}

async function linkAll(from: string, to: string, files: readonly string[]): Promise<void> {
  for (const [index, file] of files.entries()) {
    if (index % LINKS_PER_TURN === LINKS_PER_TURN - 1) await nextTurn();
    // Skip an empty file, which is what a power cut leaves. A pack's `.promisor` file is meant to be empty, so it is
    // linked.
    const stats = statIfPresent(join(from, file));
    if (!stats?.isFile() || (stats.size === 0n && !file.endsWith('.promisor'))) continue;
    makeFoldersAbove(to, file);
    await linkOne(join(from, file), join(to, file)).catch((error: unknown) => {
      // Another process was quicker, or a repack has just removed it.
      if (!['EEXIST', 'ENOENT'].includes(errorCode(error) ?? '')) throw error;
    });
  }
}

async function linkOne(source: string, target: string): Promise<void> {
  try {
    linkSync(source, target);
  } catch (error) {
    if (['EEXIST', 'ENOENT'].includes(errorCode(error) ?? '')) throw error;
    // The link failed, as it does across file systems, so copy the file. git ignores the draft's name.
    const draft = join(dirname(target), `tmp_${basename(target)}.${process.pid}`);
    try {
      await promises.copyFile(source, draft);
      flushToDisk(draft);
      replaceFile(draft, target);
    } finally {
      rmSync(draft, { force: true });
    }
  }
}

function copyIfChanged(from: string, name: string, to: string, copy: string): boolean {
  const stats = statSync(join(from, name), { throwIfNoEntry: false });
  if (!stats?.isFile()) return false;
  makeFoldersAbove(to, copy);
  const hasChanged = replaceIfChanged(join(to, copy), readFileSync(join(from, name)));
  if (hasChanged) setMode(join(to, copy), stats.mode & 0o777);
  return hasChanged;
}

function replaceIfChanged(path: string, content: string | Buffer): boolean {
  if (existsSync(path) && readFileSync(path).equals(Buffer.from(content))) return false;
  writeAtomically(path, content, { durable: false });
  return true;
}

// Never makes the root itself, so that a deleted vault does not come back as an empty shell.
function makeFoldersAbove(root: string, file: string): void {
  for (const folder of foldersAbove(withSlashes(file))) ensureFolder(join(root, folder));
}

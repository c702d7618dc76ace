// Ties a clone to its vault: the vault that it had before a move, or a new vault.

import { statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { attachVault, bareAt, initBare } from '../../git/bare.js';
import { inodeOfClone, isWholeAt, placeOfClone, watchIdentity } from '../../git/git-dir.js';
import { addPatterns } from '../../git/ignore-rules.js';
import { withKeptSettings } from '../../git/mirror.js';
import type { Clone } from '../../git/stores.js';
import { deviceOf } from '../../platform/disk.js';
import { isPresent, removeTree } from '../../platform/files.js';
import { defaultVaultFolder } from '../../platform/folders.js';
import { isAnotherUsers } from '../../platform/owner.js';
import { pathWithin, resolveLinks } from '../../platform/paths.js';
import { makePrivateFolder } from '../../platform/privacy.js';
import type { SavingSettings, VaultLink } from '../../state/records.js';
import { stateOf, VaultState, vaultFoldersFile } from '../../state/state.js';
import { refusedError } from '../../support/errors.js';
import { randomHex } from '../../support/hash.js';
import { quoted } from '../../support/text.js';
import { MINUTE } from '../../support/units.js';
import { findHeirs, isHeirOf } from './heir.js';
import { fateOf, listVaults, updateRecord } from './list.js';

export type VaultSettings = Pick<SavingSettings, 'vault' | 'vaultDir' | 'hidden' | 'private'>;

// For each clone: whether its git directory has been replaced since it was last found with its vault.
const isReplacedSince = new WeakMap<Clone, () => boolean>();

export function vaultFolderOf({ vaultDir }: Pick<VaultSettings, 'vaultDir'>): string {
  return vaultDir ?? defaultVaultFolder();
}

/**
 * Attaches the clone's vault, if it has one, and makes none. A copy of a lost clone takes the vault over only when
 * `isSaving`. Otherwise it is lent the vault, if it needs that to read its hidden checkpoints and private files.
 */
export async function findVault(repo: Clone, { isSaving = false } = {}): Promise<void> {
  const link = stateOf(repo).vault.read();
  const record = link?.path && isWholeAt(link.path) ? new VaultState(link.path).record.read() : undefined;
  // A deletion of the clone may take the link first. Keep the old vault: a new vault would hold the clone half deleted.
  if (!link && repo.vault && isReplacedSince.get(repo)?.() === false) return linkTo(repo, repo.vault.root);
  if (!link?.path || !record) return attachVault(repo, undefined);
  const isOwn = link.home === inodeOfClone(repo) && record.inode === link.home;
  // If the inode differs, the clone is a copy, or was moved to another file system.
  const vault = { path: link.path, record, fate: isOwn ? 'present' : fateOf(link.path, record) } as const;
  const heirs = !isOwn && (isSaving || record.hasOwnContent) ? await findHeirs(repo, vault) : [];
  const isHeir = heirs.length > 0;
  if (isHeir && isSaving) for (const heir of heirs) await adoptVault(heir.repo, heir.vault);
  else attachVault(repo, isOwn || isHeir ? link.path : undefined, isHeir);
  if (isOwn) isReplacedSince.set(repo, watchIdentity(repo));
  if (!repo.vault && link.home === inodeOfClone(repo)) await giveUpRemoteName(repo, link.path);
  // Record the new place right after a move, or `rescue` would take the project for gone.
  if (isOwn && record.gitFolder !== placeOfClone(repo).gitFolder)
    await updateRecord(link.path, () => placeOfClone(repo));
}

/** A rescue took this clone for gone, and gave its vault to a rebuilt clone. The two must not push under one name. */
async function giveUpRemoteName(repo: Clone, formerVault: string): Promise<void> {
  const { remotes } = stateOf(repo);
  const [record, kept] = [remotes.read(), stateOf(withKeptSettings(bareAt(repo, formerVault))).remotes.read()];
  if (record?.home && record.machine === kept?.machine) await remotes.update(() => ({ ...record, home: '' }));
}

/** Like `findVault`, but makes a vault if the settings ask for one. True if it made a vault. */
export async function prepareVault(repo: Clone, settings: VaultSettings): Promise<boolean> {
  const hasOwnContent = settings.hidden || !!settings.private?.length;
  const wish = hasOwnContent || settings.vault;
  const { root, device, gitFolder } = placeOfClone(repo);
  const folder = vaultFolderOf(settings);
  let isNew = false;
  await findVault(repo, { isSaving: true });
  if (settings.private?.length) await rememberPrivate(repo, settings.private);
  if (!repo.vault && wish) {
    if (pathWithin(root, resolveLinks(folder)) !== undefined)
      throw refusedError(`${quoted(folder)} lies inside the project; name another folder with --vault-dir`);
    // A clone has only one vault, and the clone's owner could not enter a vault that root has made.
    if (wish === 'auto' && isAnotherUsers(gitFolder)) {
      await noteProblem(repo, 'the repository belongs to another user, whose own first session makes it');
      return false;
    }
    // Hard links work only within one file system, and encrypted files must not land on a plain disk unasked.
    if (wish === 'auto' && !settings.vaultDir && deviceOf(folder) !== device) {
      await noteProblem(
        repo,
        `${quoted(folder)} is on another file system; to keep one there all the same, add --vault`,
      );
      return false;
    }
    // The sessions of several work trees may start at once.
    isNew = await stateOf(repo).vaultLock.holding(MINUTE, () => makeVault(repo, folder));
  }
  const { vault } = repo;
  const record = vault && hasOwnContent ? new VaultState(vault.root).record.read() : undefined;
  const isHidden = record?.isHidden || settings.hidden;
  if (vault && record && !(record.hasOwnContent && record.isHidden === isHidden))
    await updateRecord(vault.root, () => ({ hasOwnContent, isHidden }));
  if (vault) await noteVaultFolder(dirname(vault.root)).catch(() => {});
  if (vault && isNew) await updateRecord(vault.root, () => ({ private: stateOf(repo).vault.read()?.private }));
  return isNew;
}

/** Records a vault folder other than the default, so that `gitbak backup` finds the vaults in it. */
async function noteVaultFolder(folder: string): Promise<void> {
  if (folder === defaultVaultFolder() || vaultFoldersFile().read()?.folders.includes(folder)) return;
  await vaultFoldersFile().update((known) => ({ folders: [...(known?.folders.filter(isPresent) ?? []), folder] }));
}

/** A file that was once private must not be saved in the open because a later command lacks the flag. */
export async function rememberPrivate(repo: Clone, patterns: readonly string[]): Promise<void> {
  const file = stateOf(repo).vault;
  if (isDeepStrictEqual(file.read()?.private, patterns)) return;
  const link = await file.update((known) => ({
    path: null,
    home: inodeOfClone(repo),
    ...known,
    private: addPatterns(known?.private ?? [], patterns),
  }));
  if (repo.vault) await updateRecord(repo.vault.root, () => ({ private: link.private }));
}

export async function adoptVault(repo: Clone, path: string): Promise<void> {
  const place = placeOfClone(repo);
  const isBeside = deviceOf(path) === place.device;
  const afresh = { goneDays: [], isRescued: false, packedStamp: undefined };
  await updateRecord(path, () => ({ ...place, isBeside, ...afresh }));
  await linkTo(repo, path);
}

/** For a clone that was rebuilt from a vault which it does not take over. */
export async function noteRescuedFrom(repo: Clone, path: string, patterns: string[] | undefined): Promise<void> {
  await stateOf(repo).vault.update(() => ({
    path: null,
    home: inodeOfClone(repo),
    private: patterns,
    rescuedFrom: path,
  }));
}

async function linkTo(repo: Clone, path: string): Promise<void> {
  const [place, record] = [placeOfClone(repo), new VaultState(path).record.read()];
  await stateOf(repo).vault.update((link) => {
    const lost =
      link?.path && link.path !== path && link.home === place.inode ? { path: link.path, at: Date.now() } : link?.lost;
    const ownStamp = record?.ownStamp;
    return {
      path,
      home: place.inode,
      private: addPatterns(record?.private ?? [], link?.private),
      lost,
      ownStamp,
      rescuedFrom: link?.rescuedFrom,
    };
  });
  isReplacedSince.set(repo, watchIdentity(repo));
  attachVault(repo, path);
}

/** Notes the vault's problem for `status`. Undefined takes the note away. */
export async function noteProblem(
  repo: Clone,
  problem: string | undefined,
  { hasFailed }: Pick<VaultLink, 'hasFailed'> = {},
): Promise<void> {
  const file = stateOf(repo).vault;
  const known = file.read();
  if (known?.problem !== problem || known?.hasFailed !== hasFailed)
    await file.update((link) => ({ path: null, home: inodeOfClone(repo), ...link, problem, hasFailed }));
}

export function newVaultPath(folder: string, root: string): string {
  const name = basename(root)
    .replace(/[^\w.-]+/g, '_')
    .replace(/^\.+/, '');
  return join(folder, `${name.slice(0, 40)}-${randomHex(4)}`);
}

/** False if the clone turns out to have a vault already. */
async function makeVault(repo: Clone, folder: string): Promise<boolean> {
  await findVault(repo);
  if (repo.vault) return false;
  const place = placeOfClone(repo);
  const link = stateOf(repo).vault.read();
  if (
    link?.path &&
    link.home === place.inode &&
    isKnownAbsent(dirname(link.path)) &&
    dirname(link.path) !== defaultVaultFolder()
  ) {
    throw refusedError(
      `${quoted(dirname(link.path))} is not there; if it is on a disk, plug that in, and else make the folder`,
    );
  }
  // The clone's link may have been deleted with the rest of gitbak's state, so look for its vault first.
  for (const vault of listVaults(folder)) {
    const { root, inode } = vault.record;
    if (root !== place.root || inode !== place.inode || !(await isHeirOf(repo, vault))) continue;
    await adoptVault(repo, vault.path);
    return false;
  }
  const path = newVaultPath(folder, place.root);
  for (const each of [folder, path]) makePrivateFolder(each);
  try {
    await initBare(repo.git, path, repo.hash);
    const head = { branch: null, commit: null };
    await new VaultState(path).record.update(() => ({
      ...place,
      hash: repo.hash,
      isBeside: true,
      head,
      stash: [],
      updatedAt: 0,
    }));
    await adoptVault(repo, path);
  } catch (error) {
    removeTree(path);
    throw error;
  }
  return true;
}

/** False for a folder that this user may not look at, such as root's home if root made the vault. */
function isKnownAbsent(folder: string): boolean {
  try {
    return !statSync(folder, { throwIfNoEntry: false });
  } catch {
    return false;
  }
}

// Sets up the backup, sends it, and verifies it. `rescue` reads it.

import { dirname, isAbsolute, resolve } from 'node:path';
import { openDestination, spellDestination } from '../copies/backup/destination.js';
import { readKey, writeNewKey } from '../copies/backup/encryption.js';
import { bundleName, NO_CLONE } from '../copies/backup/layout.js';
import type { StoredClone } from '../copies/backup/receive.js';
import { OTHER_KEY } from '../copies/backup/receive.js';
import { isLeftOut, noteFailure, readSetup, sentRecordOf } from '../copies/backup/record.js';
import type { Sent } from '../copies/backup/send.js';
import { sendVault } from '../copies/backup/send.js';
import { vaultFolderOf } from '../copies/vault/attach.js';
import type { ListedVault } from '../copies/vault/list.js';
import { listVaults } from '../copies/vault/list.js';
import { openBare } from '../git/bare.js';
import { isPartial } from '../git/mirror.js';
import { hasAllOf } from '../git/objects/reach.js';
import { listAllRefs } from '../git/refs/refs.js';
import type { GitAccess } from '../git/repository.js';
import type { Vault } from '../git/stores.js';
import { sizeOfTree } from '../platform/disk.js';
import { isPresent, removeTree, statIfPresent } from '../platform/files.js';
import { pathWithin, resolveLinks } from '../platform/paths.js';
import type { RepoOptions } from '../project/project.js';
import { Project } from '../project/project.js';
import type { BackupSetup } from '../state/records.js';
import { backupSetupFile, vaultFoldersFile } from '../state/state.js';
import type { Failure } from '../support/errors.js';
import { refusedError, toFailure, usageError } from '../support/errors.js';
import { quoted, withoutCredentials } from '../support/text.js';
import { survey } from '../timeline/survey.js';
import { readingBackup } from './rescue/from-backup.js';

export interface BackupOptions extends GitAccess {
  /** Default: `$XDG_DATA_HOME/gitbak/vaults`. */
  vaultDir?: string;
  /** A project to cover too, if its vault lies elsewhere. */
  repoPath?: string;
  signal?: AbortSignal;
  /** Gets the bytes of one project that have been sent or read so far. */
  onProgress?(progress: { root: string; bytes: number }): void;
}

export interface BackupSetupOptions extends BackupOptions {
  /** A folder, or `rclone:REMOTE:PATH`. */
  destination: string;
  /** The key's file. A new secret key is written there, unless it holds a secret or a public key already. */
  key: string;
  withPrivate?: boolean;
  dryRun?: boolean;
}

export interface BackupSetupResult {
  destination: string;
  key: string;
  isNewKey: boolean;
  withPrivate: boolean;
  /** The previous destination, if it differs. What is stored there stays. */
  replaces: string | null;
  /** Whether the existing backup is for another key. It is then written anew for this key. */
  changesKey: boolean;
  /** Each project, with roughly the bytes that it will take. */
  projects: { root: string; bytes: number; isLeftOut: boolean }[];
  dryRun: boolean;
}

export interface BackupResult {
  destination: string;
  projects: {
    root: string;
    /** `full` is a new generation. Null if it failed. */
    sent: Sent['kind'] | 'left-out' | null;
    bytes: number;
    /** If no session saves the project: how many files differ from its last checkpoint. */
    unsaved: number;
    error: Failure | null;
  }[];
}

export interface VerifyOptions extends BackupOptions {
  /** The file with the secret key. */
  key: string;
  /** Default: the destination that is set up. */
  from?: string;
}

export interface VerifyResult {
  destination: string;
  /**
   * `root` is null where nothing can be read. A project without problems can be rebuilt, except for what was saved
   * since `behindSince`.
   */
  projects: { id: string; root: string | null; time: string | null; problems: string[]; behindSince?: string }[];
}

/** Notes where the vaults go from now on, and the public key. It sends nothing. */
export async function setUpBackup(options: BackupSetupOptions): Promise<BackupSetupResult> {
  const { withPrivate = false, dryRun = false } = options;
  const [destination, path] = [spellDestination(options.destination), resolve(options.key)];
  const vaults = await openVaults(options);
  const isIn = (folder: string, inner: string): boolean =>
    isAbsolute(folder) && pathWithin(resolveLinks(folder), resolveLinks(inner)) !== undefined;
  if (isIn(destination, path))
    throw usageError('the key must not lie at the destination', 'name a file elsewhere with --key');
  const around = vaults.find(({ record }) => isAbsolute(destination) && isIn(record.root, destination));
  if (around)
    throw usageError(
      `the destination lies inside the project ${quoted(around.record.root)}`,
      'name a folder outside it',
    );
  if (!isPresent(path) && !statIfPresent(dirname(path)))
    throw usageError(
      `the key's folder ${quoted(dirname(path))} is not there`,
      'make it, or name another file with --key',
    );
  const [known, before] = [await readKey(path), readSetup()];
  const projects: BackupSetupResult['projects'] = [];
  for (const { vault, record } of vaults) {
    const { own, shared } = sizeOfTree(vault.root);
    projects.push({ root: record.root, bytes: own + shared, isLeftOut: await isLeftOut(vault) });
  }
  if (!dryRun) {
    await openDestination(destination, options.signal).prepare();
    const { recipient } = known ?? (await writeNewKey(path));
    await backupSetupFile().update(() => ({ destination, recipient, withPrivate, time: Date.now() }));
  }
  return {
    destination: withoutCredentials(destination),
    key: path,
    isNewKey: !known,
    withPrivate,
    replaces: before && before.destination !== destination ? withoutCredentials(before.destination) : null,
    changesKey: before?.destination === destination && before.recipient !== known?.recipient,
    projects,
    dryRun,
  };
}

/** Sends every vault now. If one vault fails, the others are still sent. */
export async function backup(options: BackupOptions = {}): Promise<BackupResult> {
  const setup = neededSetup();
  const { executor, gitTimeoutSeconds, signal } = options;
  const vaults = await openVaults(options);
  await openDestination(setup.destination, signal)
    .list(NO_CLONE)
    .catch(async (error: unknown) => {
      for (const { path } of signal?.aborted ? [] : vaults)
        await noteFailure(path, setup, toFailure(error).message).catch(() => {});
      throw error;
    });
  const projects: BackupResult['projects'] = [];
  // The outer projects first, since saving one saves those inside it.
  for (const { vault, record, fate } of vaults.sort((one, other) => one.record.root.localeCompare(other.record.root))) {
    const row = { root: record.root, sent: null, bytes: 0, unsaved: 0, error: null };
    try {
      if (await isLeftOut(vault)) projects.push({ ...row, sent: 'left-out' });
      else {
        const fresh = fate === 'present' ? await catchUp({ repoPath: record.root, executor, gitTimeoutSeconds }) : {};
        const onProgress = (bytes: number): void => options.onProgress?.({ root: record.root, bytes });
        const { kind, bytes } = await sendVault(vault, setup, { signal, onProgress });
        projects.push({ ...row, ...fresh, sent: kind, bytes });
      }
    } catch (error) {
      if (signal?.aborted) throw error;
      projects.push({ ...row, error: toFailure(error) });
    }
  }
  return { destination: withoutCredentials(setup.destination), projects };
}

/** Brings a project's vault up to date. What the vault has is sent even if this fails. */
async function catchUp(options: RepoOptions): Promise<{ unsaved?: number; error?: Failure }> {
  try {
    const project = await Project.open(options);
    if (project.session.holder) await project.save({}, { awaitsVault: true });
    const warning = await project.vault.update();
    if (warning) return { error: { kind: 'repository', ...warning } };
    return project.session.holder ? {} : { unsaved: (await Project.look(options, survey)).unsaved.length };
  } catch (error) {
    return { error: toFailure(error) };
  }
}

/**
 * Reads all of the backup, as a rescue would. If a project that this machine sent is damaged, the next backup sends it
 * anew.
 */
export async function verifyBackup(options: VerifyOptions): Promise<VerifyResult> {
  const setup = readSetup();
  const from = options.from === undefined ? neededSetup().destination : spellDestination(options.from);
  const sent = new Map<string, { path: string; root: string; bundle: string; since: number | undefined }>();
  for (const { path, record, vault } of setup?.destination === from ? await openVaults(options) : []) {
    const { id, last } = sentRecordOf(path, setup as BackupSetup);
    const [bundle, isOut] = [last ? bundleName(last.generation, last.bundles) : '', await isLeftOut(vault)];
    if (last || !isOut)
      sent.set(id, { path, root: record.root, bundle, since: isOut ? undefined : record.unsentSince });
  }
  const rows = new Map<string, VerifyResult['projects'][number]>();
  const rowOf = (id: string): VerifyResult['projects'][number] => {
    const row = rows.get(id) ?? { id, root: sent.get(id)?.root ?? null, time: null, problems: [] };
    return rows.set(id, row) && row;
  };
  const onProblem = ({ id }: StoredClone, message: string): void => void rowOf(id).problems.push(message);
  const readable = new Set<string>();
  await readingBackup({ ...options, from, onProblem }, async (clones, unpack) => {
    for (const clone of clones) {
      const [row, unpacked] = [rowOf(clone.id), await unpack(clone)];
      readable.add(clone.id);
      row.root = unpacked?.record.root ?? clone.root ?? row.root;
      if (!clone.root) row.problems.push(`the file in ${clone.id} that names the project is missing or damaged`);
      if (!unpacked) continue;
      const { vault, record, bundle } = unpacked;
      row.time = new Date(record.updatedAt).toISOString();
      const tips = [...(await listAllRefs(vault)).values()];
      if (!(await hasAllOf(vault, tips, { isPartial: isPartial(vault) }))) row.problems.push('it lacks some objects');
      const expected = sent.get(clone.id)?.bundle ?? '';
      if (row.problems.length === 0 && bundle < expected) row.problems.push(`${clone.id}/${expected} is missing`);
      removeTree(vault.root);
    }
  });
  for (const [id, { path, bundle, since }] of sent) {
    const isThere = rows.has(id);
    const row = rowOf(id);
    if (!isThere) row.problems.push(bundle ? `${id} is missing, with all its files` : 'it has not been sent yet');
    if (since !== undefined && bundle) row.behindSince = new Date(since).toISOString();
    if (bundle && row.problems.length > 0 && (readable.has(id) || row.problems[0] !== OTHER_KEY))
      await noteFailure(path, setup as BackupSetup, 'it is damaged at the destination', { isLost: true });
  }
  return { destination: withoutCredentials(from), projects: [...rows.values()] };
}

function neededSetup(): BackupSetup {
  const setup = readSetup();
  if (setup) return setup;
  throw refusedError('no backup is set up', 'set one up with: gitbak backup setup DEST --key FILE');
}

async function openVaults(options: BackupOptions): Promise<(ListedVault & { vault: Vault })[]> {
  const { repoPath } = options;
  const here = repoPath === undefined ? undefined : await Project.open({ ...options, repoPath }).catch(() => undefined);
  const folders = new Set([
    ...(vaultFoldersFile().read()?.folders ?? []),
    resolve(vaultFolderOf(options)),
    ...(here?.repo.vault ? [dirname(here.repo.vault.root)] : []),
  ]);
  const vaults: (ListedVault & { vault: Vault })[] = [];
  for (const listed of [...folders].flatMap(listVaults))
    vaults.push({ ...listed, vault: await openBare(listed.path, listed.record.hash, options) });
  return vaults;
}

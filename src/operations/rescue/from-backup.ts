// Reading a backup, for a rescue or to verify it. What is unpacked lies beside the vaults, so that it can become one.

import { renameSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { openDestination, spellDestination } from '../../copies/backup/destination.js';
import { readSecretKey } from '../../copies/backup/encryption.js';
import type { Reading, StoredClone, Unpacked } from '../../copies/backup/receive.js';
import { listClones, unpackClone } from '../../copies/backup/receive.js';
import { newVaultPath, vaultFolderOf } from '../../copies/vault/attach.js';
import { listVaults, removeVault, updateRecord } from '../../copies/vault/list.js';
import { PUT_ASIDE } from '../../git/kept-settings.js';
import { GIT_FOLDER } from '../../git/paths.js';
import type { GitAccess } from '../../git/repository.js';
import { deviceOf } from '../../platform/disk.js';
import { listIfPresent, removeTree, uniqueName } from '../../platform/files.js';
import { retryWhileHeld } from '../../platform/held.js';
import { pathWithin, resolveLinks } from '../../platform/paths.js';
import { makePrivateFolder } from '../../platform/privacy.js';
import { processExists } from '../../platform/processes.js';
import { VaultState } from '../../state/state.js';
import { DISK_FULL, refusedError, toFailure } from '../../support/errors.js';
import { printable, quoted, withoutCredentials } from '../../support/text.js';
import type { LostProject } from './rescue-one.js';

export interface BackupSource extends GitAccess {
  from: string;
  key: string | undefined;
  vaultDir?: string;
  signal?: AbortSignal;
  onProblem(clone: StoredClone, message: string): void;
  onProgress?(progress: { root: string; bytes: number }): void;
}

const UNPACKING = '.unpacking-';

/** What `unpack` has made, and `use` has not moved away, is removed afterwards. */
export async function readingBackup<T>(
  source: BackupSource,
  use: (clones: StoredClone[], unpack: (clone: StoredClone) => Promise<Unpacked | undefined>) => Promise<T>,
): Promise<T> {
  const reading: Reading = {
    ...source,
    key: await readSecretKey(source.key),
    destination: openDestination(spellDestination(source.from), source.signal),
    onProgress: ({ root, id }, bytes) => source.onProgress?.({ root: root ?? id, bytes }),
  };
  const clones = await listClones(reading);
  const vaults = resolve(vaultFolderOf(source));
  const folder = join(vaults, `${UNPACKING}${process.pid}-${uniqueName()}`);
  for (const name of listIfPresent(vaults).filter((each) => each.startsWith(UNPACKING)))
    if (!processExists(Number.parseInt(name.slice(UNPACKING.length), 10))) removeTree(join(vaults, name));
  const unpack = async (clone: StoredClone): Promise<Unpacked | undefined> => {
    for (const each of [vaults, folder]) makePrivateFolder(each);
    return unpackClone(reading, clone, join(folder, clone.id)).catch((error: unknown) => {
      const { message } = toFailure(error);
      if (source.signal?.aborted || DISK_FULL.test(message)) throw error;
      return void source.onProblem(clone, `${clone.id} cannot be read: ${message}`);
    });
  };
  return use(clones, unpack).finally(() => removeTree(folder));
}

/**
 * Moves an unpacked vault among this machine's vaults, as the vault of a project that was lost at `root`. Returns its
 * path.
 */
export async function settleVault(unpacked: string, root: string): Promise<string> {
  const [folder, time] = [dirname(dirname(unpacked)), new VaultState(unpacked).record.read()?.updatedAt ?? 0];
  // A killed rescue may have left a vault from the same backup. It holds nothing more than the new vault, so remove it.
  for (const { path, record } of listVaults(folder))
    if (!record.inode && record.root === root && record.unpackedFrom === basename(unpacked) && record.updatedAt <= time)
      removeVault(path);
  const path = newVaultPath(folder, root);
  await updateRecord(unpacked, () => ({
    root,
    gitFolder: join(root, GIT_FOLDER),
    device: deviceOf(root),
    unpackedFrom: basename(unpacked),
  }));
  retryWhileHeld(() => renameSync(unpacked, path));
  return path;
}

export type NamedClone = StoredClone & { root: string };

/**
 * The projects that were at `path` or under it, or the project with that name and those inside it. Without a path, all.
 */
export function chooseClones(
  clones: readonly NamedClone[],
  path: string | undefined,
  from: string,
): { root: string; wanted: NamedClone[] } {
  const under = (root: string): NamedClone[] => clones.filter((clone) => pathWithin(root, clone.root) !== undefined);
  const named = clones.find(({ id }) => id === path);
  if (named) {
    const isInside = (clone: NamedClone): boolean => clone.root !== named.root && clone.machine === named.machine;
    return { root: named.root, wanted: [named, ...under(named.root).filter(isInside)] };
  }
  let common = dirname(clones[0]?.root ?? '');
  while (under(common).length < clones.length && common !== dirname(common)) common = dirname(common);
  const root =
    path === undefined
      ? common
      : ([resolve(path), resolveLinks(resolve(path))].find((each) => under(each).length > 0) ?? resolve(path));
  const wanted = path === undefined ? [...clones] : under(root);
  if (wanted.length > 0) return { root, wanted };
  const what = path === undefined ? 'no project that can be read' : `no project that was at ${quoted(root)}`;
  throw refusedError(
    `the backup at ${quoted(withoutCredentials(from))} has ${what}`,
    'to see what it has, run this again with only --from and --key',
  );
}

export function describeClone({ id, root, machine, time, bytes }: NamedClone): LostProject {
  return {
    root,
    vault: id,
    state: 'gone',
    time: new Date(time).toISOString(),
    daysLeft: null,
    backup: { machine: machine ?? null, bytes },
  };
}

export function notesOfBackup({ lacksPrivate, putAside }: Unpacked): string[] {
  const aside = `these might run a program, and are put aside in ${GIT_FOLDER}/${PUT_ASIDE}: ${putAside.map(printable).join(', ')}`;
  return [
    ...(putAside.length > 0 ? [aside] : []),
    ...(lacksPrivate ? ['its private files were not sent to the backup'] : []),
  ];
}

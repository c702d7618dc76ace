// Reads a backup: lists its clones, and unpacks a clone into a vault.

import { join } from 'node:path';
import { BACKUP_REF } from '../../checkpoint/store/format.js';
import { writeManyRefs } from '../../checkpoint/store/ref-writes.js';
import { initBare, openBare } from '../../git/bare.js';
import { readBundle } from '../../git/bundle.js';
import { writeKeptSettings } from '../../git/kept-settings.js';
import { addShallow, isPartial, markPromisor } from '../../git/mirror.js';
import { storeLargeFile } from '../../git/objects/lfs.js';
import { listPacks } from '../../git/objects/object-files.js';
import { GIT_FOLDER } from '../../git/paths.js';
import type { GitAccess } from '../../git/repository.js';
import { forMaintenance, probeIn } from '../../git/repository.js';
import type { Repository, Vault } from '../../git/stores.js';
import { removeTree } from '../../platform/files.js';
import { makePrivateFolder } from '../../platform/privacy.js';
import { inKnownFormat } from '../../state/file.js';
import type { VaultRecord } from '../../state/records.js';
import { VaultState } from '../../state/state.js';
import { DISK_FULL, refusedError, repositoryError, toFailure } from '../../support/errors.js';
import { collect } from '../../support/lists.js';
import { parseJson } from '../../support/text.js';
import type { VaultContents } from './contents.js';
import { readContents } from './contents.js';
import type { Destination, StoredFile } from './destination.js';
import type { Bytes, Key } from './encryption.js';
import { decrypt } from './encryption.js';
import { aboutName, bundleName, CLONE_ID, generationsAmong, largeFileName } from './layout.js';

/** One clone's folder at the destination. */
export interface StoredClone {
  id: string;
  files: Map<string, StoredFile>;
  /** `root` and `machine` are absent if no `about.age` can be read. */
  root?: string;
  machine?: string;
  /** When its newest file was written, and what all of them take. */
  time: number;
  bytes: number;
}

export interface Reading extends GitAccess {
  destination: Destination;
  key: Key;
  /** Gets what cannot be read. */
  onProblem(clone: StoredClone, message: string): void;
  onProgress?(clone: StoredClone, bytes: number): void;
}

export interface Unpacked {
  vault: Vault;
  record: VaultRecord;
  /** The name of the last bundle that was read. */
  bundle: string;
  lacksPrivate: boolean;
  /** The hooks and the keys of git's config that were put aside. */
  putAside: string[];
}

const LARGEST_ABOUT = 64 * 1024;
export const OTHER_KEY = 'it was written for another key';

/** Newest first. Clones that were written for another key are left out. */
export async function listClones(reading: Reading): Promise<StoredClone[]> {
  const byId = new Map<string, StoredClone>();
  for (const [path, file] of await reading.destination.list('')) {
    const [id = '', ...rest] = path.split('/');
    if (!CLONE_ID.test(id) || !path.endsWith('.age')) continue;
    const clone = byId.get(id) ?? { id, files: new Map(), time: 0, bytes: 0 };
    clone.files.set(rest.join('/'), file);
    byId.set(id, { ...clone, time: Math.max(clone.time, file.time), bytes: clone.bytes + file.size });
  }
  const clones: StoredClone[] = [];
  const foreign: StoredClone[] = [];
  for (const clone of byId.values()) {
    const about = await readAbout(reading, clone);
    (about === OTHER_KEY ? foreign : clones).push({ ...clone, ...(about !== OTHER_KEY && about) });
  }
  if (clones.length === 0 && foreign.length > 0)
    throw refusedError(
      'this key does not open the backup',
      'name the file that gitbak backup setup wrote for this destination',
    );
  for (const clone of foreign) reading.onProblem(clone, OTHER_KEY);
  return clones.sort((one, other) => other.time - one.time);
}

async function readAbout(
  { destination, key }: Reading,
  { id, files }: StoredClone,
): Promise<Pick<StoredClone, 'root' | 'machine'> | typeof OTHER_KEY | undefined> {
  let outcome: typeof OTHER_KEY | undefined;
  for (const [generation] of generationsAmong(files.keys())) {
    const name = aboutName(generation);
    if ((files.get(name)?.size ?? Infinity) > LARGEST_ABOUT) continue;
    const chunks = await collect(decrypt(destination.read(`${id}/${name}`), key)).catch((error: unknown) => {
      if (toFailure(error).code === 'wrong-key') outcome = OTHER_KEY;
      return [];
    });
    const about = inKnownFormat<{ root?: unknown; machine?: unknown }>(
      `${id}/${name}`,
      parseJson(Buffer.concat(chunks).toString()),
    );
    if (typeof about?.root === 'string') return { root: about.root, machine: String(about.machine) };
  }
  return outcome;
}

/** Makes a vault at `path` from as much as can be read. Undefined if nothing can. */
export async function unpackClone(reading: Reading, clone: StoredClone, path: string): Promise<Unpacked | undefined> {
  let bytes = 0;
  const read = async function* (name: string): Bytes {
    if (!clone.files.has(name)) throw repositoryError('it is missing');
    for await (const chunk of decrypt(reading.destination.read(`${clone.id}/${name}`), reading.key)) {
      bytes += chunk.length;
      reading.onProgress?.(clone, bytes);
      yield chunk;
    }
  };
  const cannotRead = (name: string, error: unknown, loss: string): void => {
    const { message, kind } = toFailure(error);
    // A cancellation or a full disk on this machine is no sign that the backup is damaged.
    if (kind === 'cancelled' || DISK_FULL.test(message)) throw error;
    reading.onProblem(clone, `${clone.id}/${name} cannot be read, because ${message}; ${loss}`);
  };
  // A sync tool may not yet have brought all of the newest generation, or taken the old one away.
  const generations = generationsAmong(clone.files.keys()).filter(([, bundles]) => bundles > 0);
  if (generations.length === 0) reading.onProblem(clone, `${clone.id} has no bundle, so nothing of it can be read`);
  for (const [generation, bundles] of generations) {
    let vault: Vault | undefined;
    let last: { name: string; commit: string } | undefined;
    for (let number = 1; number <= bundles; number++) {
      const name = bundleName(generation, number);
      try {
        const { refs } = await readBundle(read(name), async ({ hash, prerequisites }) => {
          if (prerequisites[0] !== last?.commit) throw repositoryError('it does not follow the file before it');
          vault ??= await makeEmptyVault(path, hash, reading);
          return vault;
        });
        last = { name, commit: refs.get(BACKUP_REF) ?? '' };
      } catch (error) {
        cannotRead(name, error, last ? 'what was sent in it and after it is lacking' : 'the files after it need it');
        break;
      }
    }
    if (!vault || !last) continue;
    const contents = await readContents(vault, last.commit);
    for (const oid of contents.largeFiles) {
      const name = largeFileName(contents.record.salt, oid);
      await storeLargeFile(vault, oid, read(name)).catch((error: unknown) =>
        cannotRead(name, error, 'a file of Git LFS is lacking'),
      );
    }
    return { ...(await fillVault(vault, contents)), bundle: last.name };
  }
  return undefined;
}

async function makeEmptyVault(path: string, hash: Repository['hash'], access: GitAccess): Promise<Vault> {
  removeTree(path);
  makePrivateFolder(path);
  await initBare(probeIn(path, access, 'save'), path, hash);
  return forMaintenance(await openBare(path, hash, access));
}

async function fillVault(vault: Vault, contents: VaultContents & { time: number }): Promise<Omit<Unpacked, 'bundle'>> {
  const { salt: _salt, lacksPrivate = false, ...known } = contents.record;
  const putAside = await writeKeptSettings(vault, contents.settings);
  addShallow(vault, contents.shallow);
  if (isPartial(vault)) for (const { name } of listPacks(vault.objects)) markPromisor(vault, name);
  const updates = [...contents.refs].map(([ref, to]) => ({ ref, from: null, to }));
  await writeManyRefs(vault, 'gitbak: rescue', updates);
  const place = { gitFolder: join(known.root, GIT_FOLDER), inode: '', device: '', isBeside: false };
  const record = await new VaultState(vault.root).record.update(() => ({
    ...known,
    ...place,
    hash: vault.hash,
    updatedAt: contents.time,
  }));
  return { vault, record, lacksPrivate, putAside };
}

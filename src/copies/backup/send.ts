// Sends a vault to the destination: an increment, or a new generation that then replaces the others.

import { hostname } from 'node:os';
import { Catalog } from '../../checkpoint/store/catalog.js';
import { BACKUP_REF, CHECKPOINT_REFS, PRIVATE_REFS } from '../../checkpoint/store/format.js';
import { storingBeside } from '../../git/bare.js';
import type { BundleHeader } from '../../git/bundle.js';
import { listNews, writeBundle } from '../../git/bundle.js';
import { readKeptSettings } from '../../git/kept-settings.js';
import { shallowOf, withKeptSettings } from '../../git/mirror.js';
import { checkedAgainst, largeFilePath, largeFilesInUse, listLargeFiles } from '../../git/objects/lfs.js';
import { sizesOf } from '../../git/objects/objects.js';
import { parentOf } from '../../git/paths.js';
import { listAllRefs } from '../../git/refs/refs.js';
import { forMaintenance } from '../../git/repository.js';
import type { Vault } from '../../git/stores.js';
import { uniqueName } from '../../platform/files.js';
import { readChunks } from '../../platform/large-files.js';
import { toLine } from '../../state/file.js';
import type { BackupSetup, SentBundle } from '../../state/records.js';
import { stateOf, VaultState } from '../../state/state.js';
import { GitbakError, repositoryError, toFailure, toGitbakError } from '../../support/errors.js';
import { shortHash } from '../../support/hash.js';
import { quoted } from '../../support/text.js';
import { DAY, MINUTE, sum } from '../../support/units.js';
import { updateRecord } from '../vault/list.js';
import type { VaultContents } from './contents.js';
import { writeContents } from './contents.js';
import type { Destination, StoredFile } from './destination.js';
import { openDestination } from './destination.js';
import type { Bytes } from './encryption.js';
import { encrypt } from './encryption.js';
import { aboutName, bundleName, generationName, generationsAmong, LARGE_FILES, largeFileName } from './layout.js';
import { noteFailure, sentRecordOf } from './record.js';

export interface SendOptions {
  signal?: AbortSignal;
  /** Nobody asked for this send, so a large backup is not written anew for each day's pruning. */
  isRoutine?: boolean;
  /** Gets the bytes that have been sent so far. */
  onProgress?(bytes: number): void;
}

export interface Sent {
  /** `full` is a new generation. */
  kind: 'full' | 'increment' | 'nothing';
  bytes: number;
}

interface Snapshot {
  contents: VaultContents;
  /** The newest checkpoints, newest first. */
  newest: string[];
  files: string | null;
  forgotten: string;
  updatedAt: number;
}

// A new generation is due once the increments take this share of the first bundle, which bounds the destination's size.
const MOST_GROWTH = 0.75;
const LEAST_GROWTH_BYTES = 64 * 1024;
const MOST_BUNDLES = 1000;
const SMALL_BYTES = 32 * 1024 * 1024;
const PRUNED_KEPT_MS = 7 * DAY;
const MOST_NEAREST = 4;
const LOCK_WAIT_MS = 10 * MINUTE;

/** Notes the outcome for `status`. */
export async function sendVault(vault: Vault, setup: BackupSetup, options: SendOptions): Promise<Sent> {
  const state = new VaultState(vault.root);
  return state.backupLock.holding(options.isRoutine ? 0 : LOCK_WAIT_MS, async () => {
    try {
      return await send(forMaintenance(vault, options.signal), state, setup, options);
    } catch (error) {
      if (!options.signal?.aborted) await noteFailure(vault.root, setup, toFailure(error).message);
      const { kind, message, hint } = toFailure(error);
      throw new GitbakError(kind, message, {
        hint: hint ?? 'check that the destination has room, and that you may write to it',
      });
    }
  });
}

async function send(vault: Vault, state: VaultState, setup: BackupSetup, options: SendOptions): Promise<Sent> {
  const known = await state.backup.update(() => sentRecordOf(vault.root, setup));
  const destination = openDestination(setup.destination, options.signal);
  const there = await destination.list(known.id);
  const time = Date.now();
  const snapshot = await state.lock.holding(2 * MINUTE, () => takeSnapshot(vault, state, setup, known.salt));
  const { contents } = snapshot;
  const files = new Map(known.files.filter(([name, size]) => there.get(name)?.size === size));
  let bytes = 0;
  const write = async (name: string, plain: Bytes | Uint8Array[]): Promise<void> => {
    const before = bytes;
    const counted = async function* (): Bytes {
      for await (const chunk of encrypt(plain, setup.recipient)) {
        bytes += chunk.length;
        options.onProgress?.(bytes);
        yield chunk;
      }
    };
    await destination.write(`${known.id}/${name}`, counted());
    files.set(name, bytes - before);
  };

  // Damage must not hold back the rest of the backup, so it is thrown only at the end.
  let damage: GitbakError | undefined;
  // Send the Git LFS files before the bundle that names them. Each is noted at once, so that a later try carries on.
  const largeFiles = new Map(contents.largeFiles.map((oid) => [largeFileName(known.salt, oid), oid]));
  for (const [name, oid] of largeFiles) {
    if (files.has(name)) continue;
    await write(name, checkedAgainst(oid, readChunks(largeFilePath(vault, oid)))).catch((error: unknown) => {
      if (toFailure(error).code !== 'damaged') throw error;
      damage = toGitbakError(error);
    });
    await state.backup.update(() => ({ ...known, files: [...new Map([...known.files, ...files])] }));
  }

  const folder = uniqueName();
  const store = storingBeside(
    vault,
    state.makeBackupFolder(folder),
    known.last && state.backupFolder(known.last.folder),
  );
  let { last } = known;
  try {
    const made = await writeContents(store.own, contents, snapshot.files, snapshot.updatedAt);
    const { root } = contents.record;
    const { forgotten, newest } = snapshot;
    const held = {
      ...made,
      folder,
      root,
      refs: [...contents.refs],
      shallow: contents.shallow,
      newest,
      forgotten,
      sentAt: time,
    };
    const begin = async (): Promise<SentBundle> => {
      const [[highest] = [0]] = generationsAmong(there.keys());
      const generation = highest + 1;
      const header = {
        hash: vault.hash,
        prerequisites: [],
        refs: new Map([...contents.refs, [BACKUP_REF, made.commit]]),
      };
      await writeBundle(store.both, header, undefined, (bundle) => write(bundleName(generation, 1), bundle));
      await write(aboutName(generation), [Buffer.from(toLine({ root, machine: hostname() }))]);
      return { ...held, generation, bundles: 1, begunAt: time, hasPruned: false };
    };
    const addTo = async (base: SentBundle): Promise<SentBundle | undefined> => {
      if (base.tree === made.tree) return base;
      const increment = await planIncrement(store.both, base, contents.refs, made.commit);
      if (!increment) return undefined;
      const name = bundleName(base.generation, base.bundles + 1);
      await writeBundle(store.both, increment.header, increment.news, (bundle) => write(name, bundle));
      // Keep these as the generation has them, so that `isNewGenerationDue` still sees that a new generation is owed.
      const owed = { root: base.root, shallow: base.shallow.concat(contents.shallow), forgotten: base.forgotten };
      const hasPruned = base.hasPruned || prunedOrRewrittenSince(base, contents.refs).length > 0;
      return { ...base, ...held, ...owed, shallow: [...new Set(owed.shallow)], bundles: base.bundles + 1, hasPruned };
    };
    const base = last && isGenerationIntact(last, files, there) ? last : undefined;
    const added = base && !isNewGenerationDue(base, snapshot, files, options) ? await addTo(base) : undefined;
    const sent: SentBundle =
      added ??
      (await begin().catch(async (error: unknown) => {
        if (toFailure(error).kind !== 'git') throw error;
        damage = repositoryError(
          `no new full backup can be made of it: ${toFailure(error).message}`,
          'what was sent before stays; see the damage with: gitbak check',
        );
        return (base && (await addTo(base))) ?? Promise.reject(damage);
      }));
    last = sent;
    const current = `${generationName(last.generation)}/`;
    const kept = [...files].filter(([name]) => name.startsWith(current) || largeFiles.has(name));
    await state.backup.update(() => ({ ...known, files: kept, last, error: undefined }));
    await removeOthers(destination, known.id, there, new Map(kept), last.generation);
    if (damage) throw damage;
    await updateRecord(vault.root, ({ updatedAt, unsentSince }) => ({
      unsentSince: updatedAt === snapshot.updatedAt ? undefined : unsentSince && time,
    }));
    return { kind: last === base ? 'nothing' : last.bundles > 1 ? 'increment' : 'full', bytes };
  } finally {
    state.removeBackupFoldersBut(last?.folder);
  }
}

/** All files of Git LFS, less those that only the refs which are left out need. */
async function largeFilesToSend(
  vault: Vault,
  all: readonly [string, string][],
  sent: ReadonlyMap<string, string>,
): Promise<string[]> {
  const [stored, leftOut] = [listLargeFiles(vault), all.flatMap(([ref, oid]) => (sent.has(ref) ? [] : oid))];
  const secret = stored.length > 0 && leftOut.length > 0 ? await largeFilesInUse(vault, leftOut) : new Set();
  if (secret.size > 0) for (const oid of await largeFilesInUse(vault, [...sent.values()])) secret.delete(oid);
  return stored.filter((oid) => !secret.has(oid));
}

async function takeSnapshot(vault: Vault, state: VaultState, setup: BackupSetup, salt: string): Promise<Snapshot> {
  const record = state.record.read();
  if (!record) throw repositoryError(`the vault at ${quoted(vault.root)} is gone`);
  const all = [...(await listAllRefs(vault))];
  const refs = new Map(all.filter(([ref]) => setup.withPrivate || !ref.startsWith(PRIVATE_REFS)));
  const catalog = await Catalog.read({ ...vault, vault });
  catalog.refuseIfIncomplete();
  const newest: string[] = [];
  for await (const { checkpoint } of catalog.withRefs(true)) {
    const privates = setup.withPrivate ? catalog.privates.get(checkpoint.id) : undefined;
    if (newest.push(checkpoint.commit, ...(privates ? [privates] : [])) >= MOST_NEAREST) break;
  }
  const kept = stateOf(withKeptSettings(vault));
  const { root, head, stash, isClean, isHidden, hasOwnContent, isGoing, headLostAfter, updatedAt } = record;
  const lacksPrivate = refs.size < all.length;
  return {
    contents: {
      record: {
        root,
        head,
        stash,
        private: record.private,
        isClean,
        isHidden,
        hasOwnContent,
        isGoing,
        headLostAfter,
        operation: record.operation,
        salt,
        lacksPrivate,
      },
      refs,
      shallow: shallowOf(vault),
      largeFiles: await largeFilesToSend(vault, all, refs),
      // Leave out the record of remotes: a clone rescued on another machine must not push under this clone's name.
      settings: readKeptSettings(vault, [kept.remotes.path]),
    },
    newest,
    files: (!isClean && (await catalog.newestWithRef())?.commit) || head.commit,
    forgotten: shortHash(JSON.stringify(kept.forgotten.read()?.paths ?? [])),
    updatedAt,
  };
}

function bundlesOf({ generation, bundles }: SentBundle): string[] {
  return Array.from({ length: bundles }, (_, index) => bundleName(generation, index + 1));
}

/** Whether the generation is at the destination as it was sent. `intact` has the files whose size is as recorded. */
function isGenerationIntact(
  last: SentBundle,
  intact: ReadonlyMap<string, number>,
  there: ReadonlyMap<string, StoredFile>,
): boolean {
  // A bundle written just before a kill is not in the record. To keep it intact, a new generation begins.
  const next = bundleName(last.generation, last.bundles + 1);
  return [aboutName(last.generation), ...bundlesOf(last)].every((name) => intact.has(name)) && !there.has(next);
}

/** Whether the generation has grown too large, lacks older history, or holds something that must go. */
function isNewGenerationDue(
  last: SentBundle,
  { contents, forgotten }: Snapshot,
  sizes: ReadonlyMap<string, number>,
  { isRoutine }: SendOptions,
): boolean {
  const [first = 0, ...later] = bundlesOf(last).map((name) => sizes.get(name) ?? 0);
  if (last.bundles >= MOST_BUNDLES || sum(later) > Math.max(LEAST_GROWTH_BYTES, MOST_GROWTH * first)) return true;
  if (last.root !== contents.record.root || last.shallow.some((commit) => !contents.shallow.includes(commit)))
    return true;
  const losses = prunedOrRewrittenSince(last, contents.refs);
  if (last.forgotten !== forgotten || losses.some((ref) => contents.refs.has(ref))) return true;
  const mayWait = isRoutine && first > SMALL_BYTES && Date.now() - last.begunAt < PRUNED_KEPT_MS;
  return !mayWait && (last.hasPruned || losses.length > 0);
}

/** The checkpoints that have been pruned or rewritten. */
function prunedOrRewrittenSince({ refs: sent }: SentBundle, refs: ReadonlyMap<string, string>): string[] {
  const isCheckpoint = (ref: string): boolean => ref.startsWith(CHECKPOINT_REFS) || ref.startsWith(PRIVATE_REFS);
  return sent.flatMap(([ref, oid]) => (isCheckpoint(ref) && refs.get(ref) !== oid ? ref : []));
}

async function planIncrement(
  store: Vault,
  last: SentBundle,
  refs: ReadonlyMap<string, string>,
  commit: string,
): Promise<{ header: BundleHeader; news: Buffer } | undefined> {
  const sent = new Map(last.refs);
  const changed = [...refs].filter(([ref, oid]) => sent.get(ref) !== oid);
  const header = { hash: store.hash, prerequisites: [last.commit], refs: new Map([...changed, [BACKUP_REF, commit]]) };
  const stored = await sizesOf(store, [...new Set([last.commit, ...sent.values()])]).catch(() => new Map());
  const nearest = [last.commit, ...last.newest].filter((oid) => stored.has(oid));
  const news = await listNews(store, header, { tips: [...stored.keys()], nearest });
  return news && { header, news };
}

/** Removes older generations, drafts, and the LFS files that the vault no longer has. No other clone writes there. */
async function removeOthers(
  destination: Destination,
  id: string,
  there: ReadonlyMap<string, StoredFile>,
  kept: ReadonlyMap<string, number>,
  current: number | undefined,
): Promise<void> {
  const folders = generationsAmong(there.keys()).flatMap(([each]) => (each === current ? [] : generationName(each)));
  for (const folder of folders) await destination.removeFolder(`${id}/${folder}`);
  for (const name of there.keys()) {
    const isOwn = name.endsWith('.tmp') || name.startsWith(`${LARGE_FILES}/`);
    if (isOwn && !kept.has(name) && !folders.includes(parentOf(name))) await destination.removeFile(`${id}/${name}`);
  }
}

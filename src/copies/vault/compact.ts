// After git repacks the clone, the old object files take space in the vault alone. This packs what the vault needs of
// them, and removes them.

import { existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { PACKED_AT_BYTES } from '../../checkpoint/store/packing.js';
import { seeingClone, storingApart, withoutVault } from '../../git/bare.js';
import { isWhole, siblingsOf } from '../../git/git-dir.js';
import { isCollectingGarbage } from '../../git/maintenance.js';
import { isPartial, linkObjects, storesOf } from '../../git/mirror.js';
import { largeFilePath, largeFilesInUse, listLargeFiles } from '../../git/objects/lfs.js';
import { loosePath, removeLooseObject } from '../../git/objects/loose.js';
import { listLooseFiles, listPacks, oidOfFile, packStats, removePack } from '../../git/objects/object-files.js';
import { readPack, writePack } from '../../git/objects/pack.js';
import { hasAllOf } from '../../git/objects/reach.js';
import { listAllRefs } from '../../git/refs/refs.js';
import type { Clone, Vault } from '../../git/stores.js';
import { stampOf, statIfPresent } from '../../platform/files.js';
import { stateOf, VaultState } from '../../state/state.js';
import { pollUntil } from '../../support/async.js';
import { repositoryError } from '../../support/errors.js';
import { shortHash } from '../../support/hash.js';
import { MINUTE, SECOND, sum } from '../../support/units.js';
import { updateRecord } from './list.js';
import { replaceCorruptPacks } from './mend.js';

const LEAST_BYTES = 256 * 1024;
const MOST_LOOSE = 1000;
const REPACK_END_MS = 2 * SECOND;
const QUIET_WAIT_MS = 10 * SECOND;
// A pack that the vault made, and that has reached this size, is not written again each time.
const SETTLED_BYTES = 128 * 1024 * 1024;

/** `isForced` is for after refs were removed. It never removes an object that one of the vault's refs reaches. */
export async function compactVault(repo: Clone, vault: Vault, { isForced = false } = {}): Promise<void> {
  const clone = withoutVault(repo);
  const record = new VaultState(vault.root).record.read();
  if (!record || !isWhole(clone)) return;
  // Only a repack takes files from the clone, and looking for those lists 512 folders.
  const stores = storesOf(clone);
  const packedAt = Math.max(...stores.map((store) => Number(statIfPresent(join(store, 'pack'))?.mtimeMs)));
  if (!record.isGoing) await dropLargeFiles(clone, vault, packedAt, isForced ? undefined : record.ownLargeFiles);
  if (!isForced && !record.hasOwnContent && record.settledAt === packedAt) return;
  const own = record.ownPacks ?? [];
  const loose = listLooseFiles(vault.objects, stores).map(oidOfFile);
  const sharedPacks = stores.flatMap(packNames);
  const isSettled = (name: string): boolean =>
    !isForced && own.includes(name) && Number(packStats(vault, name)?.size) >= SETTLED_BYTES;
  const unshared = packNames(vault.objects).filter((name) => !sharedPacks.includes(name));
  const packs = unshared.filter((name) => !isSettled(name));
  const bytes = sum(loose.map((oid) => Number(statIfPresent(loosePath(vault, oid))?.size ?? 0)));
  const isDue =
    packs.some((name) => !own.includes(name)) ||
    loose.length >= MOST_LOOSE ||
    bytes >= (record.hasOwnContent ? PACKED_AT_BYTES : LEAST_BYTES);
  if (!isDue && !(isForced && packs.length + loose.length > 0)) {
    // A repack removes the loose objects only after it has written its pack.
    const isOver = !isCollectingGarbage(clone) && Date.now() - packedAt > REPACK_END_MS;
    if (isOver && record.settledAt !== packedAt) await updateRecord(vault.root, () => ({ settledAt: packedAt }));
    return;
  }

  const hold = await stateOf(vault).packLock.acquire({}, isForced ? MINUTE : 0);
  if (!hold) return;
  try {
    // Listed this late because the list is long, and most calls return before here.
    const shared = filesIn(stores);
    // A hidden checkpoint may start to use one of these objects meanwhile. It then either touches the file, which
    // changes the stamp, or has its ref by the end of `waitUntilQuiet`.
    const stampOfPack = (name: string): string => String(packStats(vault, name)?.mtimeNs);
    const stamps = new Map([
      ...loose.map((oid) => [oid, stampOf(loosePath(vault, oid))] as const),
      ...packs.map((name) => [name, stampOfPack(name)] as const),
    ]);
    if (record.hasOwnContent && !(await waitUntilQuiet(clone))) return;
    const tips = [...(await listAllRefs(vault)).values()];
    const flags = [
      '--revs',
      '--all',
      '--local',
      ...unshared.filter(isSettled).map((name) => `--keep-pack=${name}.pack`),
    ];
    const made = await writePack(
      seeingClone(vault, clone),
      vault.objects,
      [],
      isPartial(vault) ? [...flags, '--missing=allow-any'] : flags,
    );
    // The new pack lacks all that the clone has. That is safe only if the vault has each of those files too.
    await linkObjects(clone, vault, record.unwanted);
    const [linked, after] = [filesIn([vault.objects]), filesIn(storesOf(clone))];
    if (!isWhole(clone) || [...shared].some((name) => !after.has(name) && !linked.has(name))) return;

    const isUnneeded = (name: string): boolean => name !== made && !after.has(name);
    if (made) await readPack(vault, made);
    await replaceCorruptPacks(clone, vault);
    await verifyWithout(vault, tips, new Set([...packs, ...loose].filter(isUnneeded)));
    for (const name of packs.filter(isUnneeded)) if (stampOfPack(name) === stamps.get(name)) removePack(vault, name);
    for (const oid of loose.filter(isUnneeded))
      if (stampOf(loosePath(vault, oid)) === stamps.get(oid)) removeLooseObject(vault, oid);
    await updateRecord(vault.root, () => ({ ownPacks: [...unshared.filter(isSettled), made ?? []].flat() }));
  } finally {
    hold.release();
  }
}

/**
 * Removes the files of Git LFS that the clone no longer has, and that neither side needs. That walks the whole history,
 * so it is skipped while `knownStamp` shows that those files and the clone's packs are as they were.
 */
async function dropLargeFiles(clone: Clone, vault: Vault, packedAt: number, knownStamp?: string): Promise<void> {
  const stampOfFiles = (oids: readonly string[]): string => shortHash([packedAt, ...oids].join());
  const own = listLargeFiles(vault).filter((oid) => !existsSync(largeFilePath(clone, oid)));
  if (own.length === 0 || stampOfFiles(own) === knownStamp) return;
  // The clone too, since the vault has no ref for the HEAD or the index of a linked work tree.
  const uses = [await largeFilesInUse(vault), await largeFilesInUse(clone)];
  const unused = new Set(own.filter((oid) => uses.every((used) => !used.has(oid))));
  // A missing tree would hide the pointers in it.
  const tips = unused.size > 0 ? [...(await listAllRefs(vault)).values()] : [];
  if (!(await hasAllOf(vault, tips, { isPartial: isPartial(vault) }))) return;
  for (const oid of unused) rmSync(largeFilePath(vault, oid), { force: true });
  await updateRecord(vault.root, ({ unsentSince }) => ({
    ownLargeFiles: stampOfFiles(own.filter((oid) => !unused.has(oid))),
    unsentSince: unsentSince ?? (unused.size > 0 ? Date.now() : undefined),
  }));
}

/** Throws unless git finds all that these commits reach in the vault's other files. */
async function verifyWithout(vault: Vault, tips: readonly string[], files: ReadonlySet<string>): Promise<void> {
  if (files.size === 0) return;
  const state = stateOf(vault);
  state.removeLeftovers();
  await state.withScratchFolder('objects', async (objects) => {
    const rest = storingApart(vault, objects);
    await linkObjects(vault, rest, [...files]);
    if (!(await hasAllOf(rest, tips, { isPartial: isPartial(vault) })))
      throw repositoryError('its other files lack objects that it needs, so none was removed');
  });
}

/** Tells whether a moment came at which no checkpoint was under way, in any work tree. */
function waitUntilQuiet(clone: Clone): Promise<boolean> {
  return pollUntil(
    () => siblingsOf(clone).every((each) => !stateOf(each).workLock.holder()),
    (waitedMs) => waitedMs < QUIET_WAIT_MS,
  );
}

/** The loose objects by their ids, and the packs by their names. */
function filesIn(stores: readonly string[]): Set<string> {
  return new Set(stores.flatMap((store) => [...listLooseFiles(store).map(oidOfFile), ...packNames(store)]));
}

function packNames(store: string): string[] {
  return listPacks(store).map(({ name }) => name);
}

// git's own maintenance counts objects, and so leaves sixty copies of a large file unpacked. This module counts bytes.
// It is the only code that removes an object's file from a clone, and it first verifies that another file holds the
// object.

import { withoutVault } from '../../git/bare.js';
import { GitConfig } from '../../git/config.js';
import { isCollectingGarbage } from '../../git/maintenance.js';
import { removeLooseObject } from '../../git/objects/loose.js';
import { listLooseObjects, listPacks, multiIndexOf, packStats, removePack } from '../../git/objects/object-files.js';
import { readPack, writePack } from '../../git/objects/pack.js';
import type { Clone } from '../../git/stores.js';
import type { PackRecord } from '../../state/records.js';
import { stateOf } from '../../state/state.js';
import { GitbakError } from '../../support/errors.js';
import { pluck } from '../../support/lists.js';
import { SECOND, sum } from '../../support/units.js';

/** Loose objects are packed once the large ones take this much. */
export const PACKED_AT_BYTES: number = 24 * 1024 * 1024;
export const LARGE_OBJECT: number = 128 * 1024;

// New versions join the earlier packs up to this size, so that they are stored as deltas of the versions in those
// packs.
const MOST_BYTES_REPACKED = 256 * 1024 * 1024;
const LOCK_WAIT_MS = 10 * SECOND;

/**
 * Moves the large loose objects into a pack. Objects of pruned checkpoints stay loose, so that they age and `git gc`
 * can expire them.
 */
export async function packLargeObjects(clone: Clone, leastBytes: number = PACKED_AT_BYTES): Promise<void> {
  const repo = withoutVault(clone);
  const pruned = new Set(stateOf(repo).packs.read()?.pruned);
  const large = listLooseObjects(repo).filter(({ oid, size }) => size >= LARGE_OBJECT && !pruned.has(oid));
  if (large.length === 0 || sum(pluck(large, 'size')) < leastBytes) return;
  await whilePacking(repo, async ({ names }) => {
    if (isCollectingGarbage(repo) || (await GitConfig.read(repo)).forbidsDeletion) return {};
    let room = MOST_BYTES_REPACKED;
    const joined = names.toReversed().filter((name) => {
      room -= Number(packStats(repo, name)?.size);
      return room >= 0;
    });
    const oids = pluck(large, 'oid');
    for (const name of joined) for (const oid of await readPack(repo, name)) oids.push(oid);
    const made = await copyIntoPack(repo, oids);
    removeCopied(repo, made, pluck(large, 'oid'), joined);
    return { names: [...names.filter((name) => name !== made), made] };
  });
}

/** Gives the name of a new pack that is known to hold each of the objects. */
export async function copyIntoPack(repo: Clone, oids: readonly string[]): Promise<string> {
  const made = await writePack(repo, repo.objects, oids);
  const packed = new Set(made ? await readPack(repo, made) : []);
  if (made && oids.every((oid) => packed.has(oid))) return made;
  throw new GitbakError('git', 'git left objects out of a new pack, so no file was removed');
}

/** Removes loose objects, and packs of gitbak's own, that `copyIntoPack` has put into `made`. */
export function removeCopied(repo: Clone, made: string, loose: readonly string[], packs: readonly string[]): void {
  // A gc that has begun meanwhile reads these files, and may be about to remove the new pack.
  if (isCollectingGarbage(repo) || !packStats(repo, made)) return;
  const multiIndex = multiIndexOf(repo);
  for (const name of packs) if (name !== made && !multiIndex.names(name)) removePack(repo, name);
  for (const oid of loose) removeLooseObject(repo, oid);
}

/**
 * Runs `work` under the pack lock. `work` gets the record of packs, and returns the fields that have changed. It is not
 * run if another gitbak holds the lock for longer than `waitMs`.
 */
export async function whilePacking(
  repo: Clone,
  work: (record: PackRecord) => Promise<Partial<PackRecord>>,
  waitMs: number = LOCK_WAIT_MS,
): Promise<void> {
  const { packLock, packs } = stateOf(repo);
  const hold = await packLock.acquire({}, waitMs);
  if (!hold) return;
  const current = (record: PackRecord | undefined): PackRecord => {
    const multiIndex = multiIndexOf(repo);
    const free = listPacks(repo.objects).flatMap(({ name, isSpecial }) =>
      isSpecial || multiIndex.names(name) ? [] : name,
    );
    return { ...record, names: record?.names.filter((name) => free.includes(name)) ?? [] };
  };
  try {
    const before = current(packs.read());
    const changes = await work(before);
    await packs.update(() => current({ ...before, ...changes }));
  } finally {
    hold.release();
  }
}

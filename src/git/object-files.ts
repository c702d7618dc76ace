// The files of an object store: loose objects, and packs. See gitformat-pack(5).

import type { BigIntStats } from 'node:fs';
import { existsSync, readFileSync, rmSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { listIfPresent, removeTree, statIfPresent } from '../platform/files.js';
import { sum } from '../support/units.js';
import type { Repository } from './repository.js';

const PACK_INDEX_HEADER = 8 + 256 * 4;
// Each is deleted before the pack's own file, as git does it: a pack without its index is not seen.
const PACK_PARTS = ['idx', 'rev', 'bitmap', 'mtimes', 'promisor', 'pack'];

export interface Pack {
  /** Without its ending. */
  name: string;
  /** It is kept, or belongs to a partial clone, or holds objects that wait for their end. Only git may repack it. */
  isSpecial: boolean;
}

/** Each as its path from the store's folder, less those that the `others` have too. One folder is in memory at a time. */
export function listLooseFiles(store: string, others: readonly string[] = []): string[] {
  return listIfPresent(store)
    .filter((folder) => /^[0-9a-f]{2}$/.test(folder))
    .flatMap((folder) => {
      const known = new Set(others.flatMap((other) => listIfPresent(join(other, folder))));
      return listIfPresent(join(store, folder)).flatMap((name) =>
        !known.has(name) && /^[0-9a-f]+$/.test(name) ? `${folder}/${name}` : [],
      );
    });
}

export function oidOfFile(file: string): string {
  return file.replace('/', '');
}

export function listLooseObjects(repo: Repository): { oid: string; stats: BigIntStats }[] {
  return listLooseFiles(repo.objects).flatMap((file) => {
    const stats = statIfPresent(join(repo.objects, file));
    return stats ? { oid: oidOfFile(file), stats } : [];
  });
}

export function listPacks(store: string): Pack[] {
  const files = new Set(listIfPresent(join(store, 'pack')));
  return [...files].flatMap((file) => {
    const name = /^(.+)\.idx$/.exec(file)?.[1];
    if (!name || name.startsWith('.') || !files.has(`${name}.pack`)) return [];
    return { name, isSpecial: ['keep', 'promisor', 'mtimes'].some((ending) => files.has(`${name}.${ending}`)) };
  });
}

export function packStats(repo: Repository, name: string): BigIntStats | undefined {
  return statIfPresent(packFile(repo, name, 'pack'));
}

/** Empty if the pack has gone, or its index is not of version 2. */
export function objectsInPack(repo: Repository, name: string): string[] {
  const path = packFile(repo, name, 'idx');
  const index = existsSync(path) ? readFileSync(path) : undefined;
  if (index?.toString('hex', 0, 8) !== 'ff744f6300000002') return [];
  const length = repo.hash === 'sha1' ? 20 : 32;
  const startOf = (place: number): number => PACK_INDEX_HEADER + place * length;
  return Array.from({ length: index.readUInt32BE(PACK_INDEX_HEADER - 4) }, (_, place) =>
    index.toString('hex', startOf(place), startOf(place + 1)),
  );
}

export function removePack(repo: Repository, name: string): void {
  // These list the packs, and git makes them anew.
  for (const list of ['multi-pack-index', 'multi-pack-index.d', '../info/packs']) {
    removeTree(join(repo.objects, 'pack', list));
  }
  for (const ending of PACK_PARTS) rmSync(packFile(repo, name, ending), { force: true });
}

/** `git gc` goes by a pack's time to tell when an object in it that nothing refers to may go. */
export function setPackTime(repo: Repository, name: string, time: Date): void {
  utimesSync(packFile(repo, name, 'pack'), time, time);
}

function packFile({ objects }: Repository, name: string, ending: string): string {
  return join(objects, 'pack', `${name}.${ending}`);
}

/** What all objects take, which is more than any part of them can. */
export function sizeOfStore(repo: Repository): number {
  const packs = listPacks(repo.objects).map(({ name }) => packStats(repo, name));
  return sum([...packs, ...listLooseObjects(repo).map(({ stats }) => stats)].map((stats) => Number(stats?.size ?? 0)));
}

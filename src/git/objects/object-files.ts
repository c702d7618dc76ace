// The files of an object store: loose objects, and packs. See gitformat-pack(5).

import { type BigIntStats, existsSync, lstatSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { listIfPresent, readStart, statIfPresent } from '../../platform/files.js';
import { sum } from '../../support/units.js';
import type { Repository } from '../stores.js';

// Each is deleted before the pack's own file, as git does it: a pack without its index is not seen.
const PACK_PARTS = ['idx', 'rev', 'bitmap', 'mtimes', 'promisor', 'pack'];
// The list of packs comes right after the header of such an index.
const MULTI_INDEX_HEAD = 1024 * 1024;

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

/** The size of each one's file. There may be many thousands, so this takes the quickest way to each. */
export function listLooseObjects({ objects }: Repository): { oid: string; size: number }[] {
  return listLooseFiles(objects).map((file) => ({
    oid: oidOfFile(file),
    size: lstatSync(`${objects}/${file}`, { throwIfNoEntry: false })?.size ?? 0,
  }));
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

export function removePack(repo: Repository, name: string): void {
  for (const ending of PACK_PARTS) rmSync(packFile(repo, name, ending), { force: true });
}

/** Tells which packs a multi-pack index names. `git fsck` fails if one of those goes. */
export function multiIndexOf({ objects }: Repository): { names(pack: string): boolean } {
  const [single, chain] = [join(objects, 'pack/multi-pack-index'), join(objects, 'pack/multi-pack-index.d')];
  const files = [single, ...listIfPresent(chain).map((name) => join(chain, name))].filter((file) => existsSync(file));
  const heads = files.map((file) => readStart(file, Buffer.allocUnsafe(MULTI_INDEX_HEAD)));
  return { names: (pack) => heads.some((head) => head.includes(pack)) };
}

export function packFile({ objects }: Repository, name: string, ending: string): string {
  return join(objects, 'pack', `${name}.${ending}`);
}

/** What all objects take, which is more than any part of them can. */
export async function sizeOfStore(repo: Repository): Promise<number> {
  const counts = await repo.git.text(['count-objects', '-v']);
  return 1024 * sum([...counts.matchAll(/^size(?:-pack)?: (\d+)$/gm)].map(([, kilobytes]) => Number(kilobytes) + 1));
}

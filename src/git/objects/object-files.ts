// The files of an object store: loose objects, and packs. See gitformat-pack(5).

import { type BigIntStats, existsSync, lstatSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { listIfPresent, readStart, statIfPresent } from '../../platform/files.js';
import { sum } from '../../support/units.js';
import type { Repository } from '../stores.js';

// The index is deleted first, as git does it, since git does not see a pack without its index.
const PACK_PARTS = ['idx', 'rev', 'bitmap', 'mtimes', 'promisor', 'pack'];
// Only this much of a multi-pack index is read, since its list of packs comes right after the header.
const MULTI_INDEX_HEAD = 1024 * 1024;

export interface Pack {
  /** Without its ending. */
  name: string;
  /**
   * The pack has a `.keep` file, belongs to a partial clone, or is a cruft pack of unreachable objects. Only git may
   * repack it.
   */
  isSpecial: boolean;
}

/**
 * The loose objects' files, as paths from the store's folder, less the files that the `others` have too. One folder is
 * in memory at a time.
 */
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

/**
 * Each loose object, with the size of its file. There may be many thousands, so this avoids `join` and bigint stats.
 */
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

/** Tells which packs a multi-pack index names. `git fsck` fails if such a pack is removed. */
export function multiIndexOf({ objects }: Repository): { names(pack: string): boolean } {
  const [single, chain] = [join(objects, 'pack/multi-pack-index'), join(objects, 'pack/multi-pack-index.d')];
  const files = [single, ...listIfPresent(chain).map((name) => join(chain, name))].filter((file) => existsSync(file));
  const heads = files.map((file) => readStart(file, Buffer.allocUnsafe(MULTI_INDEX_HEAD)));
  return { names: (pack) => heads.some((head) => head.includes(pack)) };
}

export function packFile({ objects }: Repository, name: string, ending: string): string {
  return join(objects, 'pack', `${name}.${ending}`);
}

/** The bytes that the whole object store takes, which is an upper bound for any set of its objects. */
export async function sizeOfStore(repo: Repository): Promise<number> {
  const counts = await repo.git.text(['count-objects', '-v']);
  return 1024 * sum([...counts.matchAll(/^size(?:-pack)?: (\d+)$/gm)].map(([, kilobytes]) => Number(kilobytes) + 1));
}

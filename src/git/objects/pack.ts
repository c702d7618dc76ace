// Packing uses one thread and a bounded window, because it runs beside the user's work. A pack is flushed before the
// files that it replaces are removed.

import { promises, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { repositoryError } from '../../support/errors.js';
import { createHash } from '../../support/hash.js';
import { quoted } from '../../support/text.js';
import { alternates, type ConfigOverrides } from '../git.js';
import { OBJECT_ID } from '../refs/head.js';
import type { Repository } from '../stores.js';
import { packFile } from './object-files.js';
import { compress, type GitObject, oneALine } from './objects.js';

const READ_BYTES = 1024 * 1024;
const LONGEST_BLOCK = 0xffff;
const LEAST_COMPRESSED = 512;
const SPARE_BYTES = 64;
const ZLIB_HEADER = 0x7801;
const ADLER_MODULUS = 65_521;
export const PACKING: ConfigOverrides = {
  'pack.threads': '1',
  'pack.windowMemory': '256m',
  'pack.packSizeLimit': '0',
  'pack.indexVersion': '2',
  'pack.useBitmaps': 'false',
  'core.fsync': 'pack,pack-metadata',
};

/**
 * Writes a pack into the store `into`, of the objects or revisions in `lines`. Returns the pack's name, or undefined if
 * there was nothing to pack.
 */
export async function writePack(
  repo: Repository,
  into: string,
  lines: readonly string[],
  flags: readonly string[] = [],
): Promise<string | undefined> {
  const args = ['pack-objects', '--quiet', '--non-empty', '--delta-base-offset', ...flags, join(into, 'pack/pack')];
  // git starts the pack in its own store, and cannot move it from there to another file system.
  const git =
    into === repo.objects
      ? repo.git
      : repo.git.withVariables({ GIT_OBJECT_DIRECTORY: into, ...alternates(repo.objects) });
  const hash = await git.text(args, {
    stdin: oneALine(lines),
    config: PACKING,
    // Before 2.34, git passes over a ref that it cannot read, and leaves out what only that ref reaches.
    env: { GIT_REF_PARANOIA: '1' },
  });
  return hash ? `pack-${hash}` : undefined;
}

/** Whether the pack's content matches its checksum. */
export async function isPackWhole(repo: Repository, name: string): Promise<boolean> {
  const hash = createHash(repo.hash);
  const trailer = Buffer.alloc(createHash(repo.hash).digest().length);
  const handle = await promises.open(packFile(repo, name, 'pack'));
  try {
    const [end, buffer] = [(await handle.stat()).size - trailer.length, Buffer.allocUnsafe(READ_BYTES)];
    for (let place = 0; place < end; ) {
      const { bytesRead } = await handle.read(buffer, 0, Math.min(READ_BYTES, end - place), place);
      if (bytesRead === 0) return false;
      hash.update(buffer.subarray(0, bytesRead));
      place += bytesRead;
    }
    await handle.read(trailer, 0, trailer.length, Math.max(0, end));
    return hash.digest().equals(trailer);
  } finally {
    await handle.close();
  }
}

/** The objects in a pack, once its checksum has shown that it is whole. Throws if it is not, or cannot be read. */
export async function readPack(repo: Repository, name: string): Promise<string[]> {
  const path = packFile(repo, name, 'pack');
  const isWhole = await isPackWhole(repo, name);
  const stdin = readFileSync(packFile(repo, name, 'idx'));
  const lines = await repo.git.lines(['show-index', `--object-format=${repo.hash}`], { stdin });
  const oids = lines.map((line) => line.split(' ')[1] ?? '');
  if (isWhole && oids.length > 0 && oids.every((oid) => OBJECT_ID.test(oid))) return oids;
  throw repositoryError(`the pack ${quoted(path)} cannot be read`, 'check it with: git fsck');
}

/** From this many new objects on, one pack is far quicker than a flushed file for each. See gitformat-pack(5). */
export const LEAST_PACKED = 500;

export async function writeAsPack(repo: Repository, objects: readonly GitObject[]): Promise<void> {
  const unique = [...new Map(objects.map((object) => [object.oid, object])).values()];
  // One buffer for all, with room to spare, which takes no memory until it is written to.
  const pack = Buffer.allocUnsafe(unique.reduce((bytes, { content }) => bytes + mostBytesFor(content), SPARE_BYTES));
  let end = pack.writeUInt32BE(unique.length, pack.write('PACK\0\0\0\x02', 'latin1'));
  for (const object of unique) end = writeEntry(pack, end, object);
  end += createHash(repo.hash).update(pack.subarray(0, end)).digest().copy(pack, end);
  await repo.git.run(['index-pack', '--stdin'], { stdin: pack.subarray(0, end), config: PACKING });
}

// Content that does not compress grows a little.
function mostBytesFor({ length }: Buffer): number {
  return length + (length >>> 2) + SPARE_BYTES;
}

/** Returns where the entry ends. */
function writeEntry(pack: Buffer, start: number, { type, content }: GitObject): number {
  let [end, byte] = [start, ({ commit: 1, tree: 2, blob: 3 }[type] << 4) | (content.length & 15)];
  for (let rest = content.length >>> 4; rest > 0; rest >>>= 7) {
    end = pack.writeUInt8(byte | 128, end);
    byte = rest & 127;
  }
  end = pack.writeUInt8(byte, end);
  const isWorthCompressing = type === 'blob' && content.length >= LEAST_COMPRESSED;
  return isWorthCompressing ? end + compress(content).copy(pack, end) : writeUncompressed(pack, end, content);
}

// Wraps the content in zlib's format without compressing it. A tree is mostly hashes, which do not compress, and each
// use of zlib takes more memory than a tree or a tiny file does.
function writeUncompressed(pack: Buffer, start: number, content: Buffer): number {
  let end = pack.writeUInt16BE(ZLIB_HEADER, start);
  let [low, high] = [1, 0];
  for (let offset = 0; offset === 0 || offset < content.length; offset += LONGEST_BLOCK) {
    const length = Math.min(LONGEST_BLOCK, content.length - offset);
    end = pack.writeUInt8(Number(offset + length === content.length), end);
    end = pack.writeUInt16LE(LONGEST_BLOCK - length, pack.writeUInt16LE(length, end));
    end += content.copy(pack, end, offset, offset + length);
    for (let index = offset; index < offset + length; index++) {
      low += content[index] ?? 0;
      high += low;
    }
    [low, high] = [low % ADLER_MODULUS, high % ADLER_MODULUS];
  }
  return pack.writeUInt16BE(low, pack.writeUInt16BE(high, end));
}

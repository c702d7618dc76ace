// The little of gitformat-index(5) that saves git processes on the way to a checkpoint.

import { type BigIntStats, readSync } from 'node:fs';
import { statusForIndex } from '../../platform/git.js';
import { createHash } from '../../support/hash.js';
import { sum } from '../../support/units.js';
import { type Entry, FOLDER } from '../objects/entry.js';
import type { RawPath } from '../paths.js';
import type { Repository } from '../stores.js';

type Hash = Repository['hash'];

const HEADER_BYTES = 12;
const MTIME_OFFSET = 8;
const MODE_OFFSET = 24;
const OID_OFFSET = 40;
const OID_BYTES = { sha1: 20, sha256: 32 };
const LONG_NAME = 0xfff;
const EXTENDED_FLAG = 0x4000;
const WINDOW_BYTES = 256 * 1024;
const LONGEST_ENTRY = 8 * 1024;

let window: Buffer | undefined;

/** An index of version 2. Its entries have no times, so git reads each file. */
export function serializeIndex(entries: ReadonlyMap<RawPath, Entry | null>, hash: Hash): Buffer {
  const nameOffset = OID_OFFSET + OID_BYTES[hash] + 2;
  const paths = [...entries].flatMap(([path, entry]) => (entry && entry.mode !== FOLDER ? path : [])).sort();
  const end = HEADER_BYTES + sum(paths.map((path) => padded(nameOffset + path.length)));
  const index = Buffer.alloc(end + OID_BYTES[hash]);
  index.write('DIRC\0\0\0\x02', 'latin1');
  index.writeUInt32BE(paths.length, 8);
  let offset = HEADER_BYTES;
  for (const path of paths) {
    const { mode, oid } = entries.get(path) as Entry;
    index.writeUInt32BE(Number.parseInt(mode, 8), offset + MODE_OFFSET);
    index.write(oid, offset + OID_OFFSET, 'hex');
    index.writeUInt16BE(Math.min(path.length, LONG_NAME), offset + nameOffset - 2);
    index.write(path, offset + nameOffset, 'latin1');
    offset += padded(nameOffset + path.length);
  }
  createHash(hash).update(index.subarray(0, end)).digest().copy(index, end);
  return index;
}

export function parseIndex(index: Buffer, hash: Hash): Map<RawPath, Entry> {
  const entries = new Map<RawPath, Entry>();
  new EntryWalker(index, hash, { withTimes: true }).walk(index, HEADER_BYTES, index.length, (path, offset) => {
    const mode = index.readUInt32BE(offset + MODE_OFFSET).toString(8);
    entries.set(path, { mode, oid: index.toString('hex', offset + OID_OFFSET, offset + OID_OFFSET + OID_BYTES[hash]) });
  });
  return entries;
}

/**
 * What to write into an open index to give times to the entries that have none, checksum included. Nothing for an index
 * that is not understood: without times, git only reads the files once more.
 */
export function patchesForTimes(
  descriptor: number,
  size: number,
  hash: Hash,
  statsOf: (path: RawPath) => BigIntStats | undefined,
): { position: number; bytes: Buffer }[] {
  const patches: { position: number; bytes: Buffer }[] = [];
  const checksum = createHash(hash);
  const end = size - OID_BYTES[hash];
  // A window at a time: a large index would double the memory that a checkpoint takes.
  window ??= Buffer.allocUnsafe(WINDOW_BYTES);
  let walker: EntryWalker | undefined;
  for (let position = 0; position < end; ) {
    const chunk = window.subarray(0, readSync(descriptor, window, 0, Math.min(WINDOW_BYTES, end - position), position));
    walker ??= new EntryWalker(chunk, hash, { withTimes: false });
    const limit = position + chunk.length < end ? chunk.length - LONGEST_ENTRY : chunk.length;
    const reached = walker.walk(chunk, position === 0 ? HEADER_BYTES : 0, limit, (path, offset) => {
      const stats = statsOf(path);
      if (stats) patches.push({ position: position + offset, bytes: writeTimes(chunk, offset, stats) });
    });
    const used = walker.isDone ? chunk.length : reached;
    if (!(used > 0 && reached <= chunk.length)) return [];
    checksum.update(chunk.subarray(0, used));
    position += used;
  }
  return patches.length > 0 ? [...patches, { position: end, bytes: checksum.digest() }] : [];
}

function writeTimes(chunk: Buffer, offset: number, status: BigIntStats): Buffer {
  const stats = statusForIndex(status);
  const times = [stats.ctimeNs, stats.mtimeNs].flatMap((ns) => [ns / 1_000_000_000n, ns % 1_000_000_000n]);
  const mode = BigInt(chunk.readUInt32BE(offset + MODE_OFFSET));
  for (const [field, value] of [...times, stats.dev, stats.ino, mode, stats.uid, stats.gid, stats.size].entries()) {
    chunk.writeUInt32BE(Number(BigInt.asUintN(32, value)), offset + 4 * field);
  }
  return Buffer.from(chunk.subarray(offset, offset + OID_OFFSET));
}

/** Steps through the entries of an index of version 2, 3 or 4. In a split index, some names are empty. */
class EntryWalker {
  readonly #version: number;
  readonly #flagsOffset: number;
  readonly #withTimes: boolean;
  #left: number;
  #path = '';

  /** Entries that have times are passed over, unless `withTimes`. */
  constructor(header: Buffer, hash: Hash, { withTimes }: { withTimes: boolean }) {
    this.#version = header.readUInt32BE(4);
    this.#left = this.#version >= 2 && this.#version <= 4 ? header.readUInt32BE(8) : 0;
    this.#flagsOffset = OID_OFFSET + OID_BYTES[hash];
    this.#withTimes = withTimes;
  }

  get isDone(): boolean {
    return this.#left === 0;
  }

  /**
   * Visits the entries that start before `limit`. Returns where the next entry starts, or infinity if an entry is cut
   * off.
   */
  walk(chunk: Buffer, from: number, limit: number, visit: (path: RawPath, offset: number) => void): number {
    const view = new DataView(chunk.buffer, chunk.byteOffset, chunk.length);
    let offset = from;
    for (; this.#left > 0 && offset < limit; this.#left--) {
      const flags = view.getUint16(offset + this.#flagsOffset);
      const isWanted = this.#withTimes || view.getUint32(offset + MTIME_OFFSET) === 0;
      let start = offset + this.#flagsOffset + (flags & EXTENDED_FLAG ? 4 : 2);
      let kept = 0;
      if (this.#version === 4) {
        // A version 4 entry says how much to drop from the end of the name before, and then what to add.
        let dropped = view.getUint8(start) & 0x7f;
        while (view.getUint8(start++) & 0x80) dropped = ((dropped + 1) << 7) | (view.getUint8(start) & 0x7f);
        kept = this.#path.length - dropped;
      }
      const length = flags & LONG_NAME;
      const end = length < LONG_NAME ? start + length - kept : chunk.indexOf(0, start);
      if (end < start || chunk[end] !== 0) return Number.POSITIVE_INFINITY;
      if (isWanted || this.#version === 4)
        this.#path = this.#path.slice(0, kept) + chunk.toString('latin1', start, end);
      if (isWanted) visit(this.#path, offset);
      offset = this.#version === 4 ? end + 1 : offset + padded(end - offset);
    }
    return offset;
  }
}

function padded(bytes: number): number {
  return (bytes + 8) & ~7;
}

// The little of gitformat-index(5) that saves git processes on the way to a checkpoint.
import { createHash } from 'node:crypto';
import type { BigIntStats } from 'node:fs';
import { type Entry, FOLDER } from './entry.js';
import type { RawPath } from './paths.js';
import type { Repository } from './repository.js';

type Hash = Repository['hash'];

const HEADER_BYTES = 12;
const MTIME_OFFSET = 8;
const MODE_OFFSET = 24;
const OID_OFFSET = 40;
const OID_BYTES = { sha1: 20, sha256: 32 };
const LONG_NAME = 0xfff;
const EXTENDED_FLAG = 0x4000;

/** An index of version 2. Its entries have no times, so git reads each file. */
export function serializeIndex(entries: ReadonlyMap<RawPath, Entry | null>, hash: Hash): Buffer {
  const nameOffset = OID_OFFSET + OID_BYTES[hash] + 2;
  const rows = [...entries.keys()].sort().flatMap((path) => {
    const entry = entries.get(path);
    if (!entry || entry.mode === FOLDER) return [];
    const row = Buffer.alloc(padded(nameOffset + path.length));
    row.writeUInt32BE(Number.parseInt(entry.mode, 8), MODE_OFFSET);
    row.write(entry.oid, OID_OFFSET, 'hex');
    row.writeUInt16BE(Math.min(path.length, LONG_NAME), nameOffset - 2);
    row.write(path, nameOffset, 'latin1');
    return [row];
  });
  const header = Buffer.from('DIRC\0\0\0\x02\0\0\0\0', 'latin1');
  header.writeUInt32BE(rows.length, 8);
  const body = Buffer.concat([header, ...rows]);
  return Buffer.concat([body, createHash(hash).update(body).digest()]);
}

export function parseIndex(index: Buffer, hash: Hash): Map<RawPath, Entry> {
  const entries = new Map<RawPath, Entry>();
  const add = (path: RawPath, offset: number): void => {
    const mode = index.readUInt32BE(offset + MODE_OFFSET).toString(8);
    entries.set(path, { mode, oid: index.toString('hex', offset + OID_OFFSET, offset + OID_OFFSET + OID_BYTES[hash]) });
  };
  visitEntries(index, hash, () => true, add);
  return entries;
}

/**
 * Gives times to entries that have none, and changes nothing else. Returns each piece that changed, checksum included.
 * An index that is not understood is left as it is: without times, git only reads the files once more.
 */
export function addTimes(
  index: Buffer,
  hash: Hash,
  statsOf: (path: RawPath) => BigIntStats | undefined,
): { offset: number; length: number }[] {
  const pieces: { offset: number; length: number }[] = [];
  const hasNoTimes = (offset: number): boolean => index.readUInt32BE(offset + MTIME_OFFSET) === 0;
  visitEntries(index, hash, hasNoTimes, (path, offset) => {
    const stats = statsOf(path);
    if (!stats) return;
    const times = [stats.ctimeNs, stats.mtimeNs].flatMap((ns) => [ns / 1_000_000_000n, ns % 1_000_000_000n]);
    const mode = BigInt(index.readUInt32BE(offset + MODE_OFFSET));
    for (const [field, value] of [...times, stats.dev, stats.ino, mode, stats.uid, stats.gid, stats.size].entries()) {
      index.writeUInt32BE(Number(BigInt.asUintN(32, value)), offset + 4 * field);
    }
    pieces.push({ offset, length: OID_OFFSET });
  });
  if (pieces.length === 0) return pieces;
  const end = index.length - OID_BYTES[hash];
  createHash(hash).update(index.subarray(0, end)).digest().copy(index, end);
  return [...pieces, { offset: end, length: OID_BYTES[hash] }];
}

/** Only the entries that are wanted have their names decoded. In a split index, some names are empty. */
function visitEntries(
  index: Buffer,
  hash: Hash,
  isWanted: (offset: number) => boolean,
  visit: (path: RawPath, offset: number) => void,
): void {
  const version = index.readUInt32BE(4);
  if (version < 2 || version > 4) return;
  const flagsOffset = OID_OFFSET + OID_BYTES[hash];
  let path = '';
  for (let offset = HEADER_BYTES, left = index.readUInt32BE(8); left > 0; left--) {
    const flags = index.readUInt16BE(offset + flagsOffset);
    const length = flags & LONG_NAME;
    let start = offset + flagsOffset + (flags & EXTENDED_FLAG ? 4 : 2);
    if (version < 4) {
      const end = length < LONG_NAME ? start + length : index.indexOf(0, start);
      if (isWanted(offset)) visit(index.toString('latin1', start, end), offset);
      offset += padded(end - offset);
      continue;
    }
    // Version 4 says how much to drop from the end of the name before, and then what to add.
    let dropped = index.readUInt8(start) & 0x7f;
    while (index.readUInt8(start++) & 0x80) dropped = ((dropped + 1) << 7) | (index.readUInt8(start) & 0x7f);
    const end = index.indexOf(0, start);
    path = path.slice(0, path.length - dropped) + index.toString('latin1', start, end);
    if (isWanted(offset)) visit(path, offset);
    offset = end + 1;
  }
}

function padded(bytes: number): number {
  return (bytes + 8) & ~7;
}

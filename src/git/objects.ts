import { createHash } from 'node:crypto';
import { deflateSync } from 'node:zlib';
import type { Repository } from './repository.js';

export interface GitObject {
  type: 'commit' | 'tree';
  oid: string;
  content: Buffer;
}

const PACK_TYPES = { commit: 1, tree: 2 };

export function makeObject(repo: Repository, type: GitObject['type'], content: Buffer): GitObject {
  const oid = createHash(repo.hash).update(`${type} ${content.length}\0`).update(content).digest('hex');
  return { type, oid, content };
}

/** One answer for each name, in order: undefined for what is missing, or is neither commit nor tree. */
export async function readObjects(repo: Repository, names: readonly string[]): Promise<(GitObject | undefined)[]> {
  if (names.length === 0) return [];
  const { stdout } = await repo.git.run(['cat-file', '--batch', '--buffer'], { stdin: oneALine(names) });
  let offset = 0;
  return names.map(() => {
    const headerEnd = stdout.indexOf('\n', offset);
    const [, oid, type, size] = /^(\w+) (\w+) (\d+)$/.exec(stdout.toString('latin1', offset, headerEnd)) ?? [];
    offset = headerEnd + 1;
    if (!oid) return undefined;
    const content = stdout.subarray(offset, offset + Number(size));
    offset += content.length + 1;
    return type === 'commit' || type === 'tree' ? { type, oid, content } : undefined;
  });
}

/** The bytes that each object takes on disk, or undefined for one that is missing. */
export async function sizesOnDisk(repo: Repository, oids: readonly string[]): Promise<(number | undefined)[]> {
  if (oids.length === 0) return [];
  const args = ['cat-file', '--batch-check=%(objectsize:disk)', '--buffer'];
  const lines = await repo.git.lines(args, { stdin: oneALine(oids) });
  return lines.map((line) => (/^\d+$/.test(line) ? Number(line) : undefined));
}

/** Hands the objects to git as one pack: a single process and a single flush, however many folders changed. */
export async function writeObjects(repo: Repository, objects: readonly GitObject[]): Promise<void> {
  if (objects.length === 0) return;
  const header = Buffer.from('PACK\0\0\0\x02\0\0\0\0', 'latin1');
  header.writeUInt32BE(objects.length, 8);
  const entries = objects.flatMap((object) => [packEntryHeader(object), store(object.content)]);
  const pack = Buffer.concat([header, ...entries]);
  const checksum = createHash(repo.hash).update(pack).digest();
  await repo.git.run(['unpack-objects', '-q'], { stdin: Buffer.concat([pack, checksum]) });
}

export function oneALine(names: readonly string[]): Buffer {
  return Buffer.from(`${names.join('\n')}\n`, 'latin1');
}

// Not compressed, since git compresses each object as it writes it. zlib's default buffers would cost 270KB a call.
function store(content: Buffer): Buffer {
  return deflateSync(content, { level: 0, memLevel: 1, windowBits: 9, chunkSize: content.length + 64 });
}

// See gitformat-pack(5): the type and four bits of the size, then seven more bits a byte.
function packEntryHeader({ type, content }: GitObject): Buffer {
  const bytes: number[] = [];
  let byte = (PACK_TYPES[type] << 4) | (content.length & 0x0f);
  for (let rest = content.length >>> 4; rest > 0; rest >>>= 7) {
    bytes.push(byte | 0x80);
    byte = rest & 0x7f;
  }
  return Buffer.from([...bytes, byte]);
}

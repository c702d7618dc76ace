import { createHash } from 'node:crypto';
import type { Repository } from './repository.js';

export interface GitObject {
  type: 'commit' | 'tree';
  oid: string;
  content: Buffer;
}

export function makeObject(repo: Repository, type: GitObject['type'], content: Buffer): GitObject {
  const oid = createHash(repo.hash).update(objectHeader({ type, content })).update(content).digest('hex');
  return { type, oid, content };
}

export function objectHeader({ type, content }: Omit<GitObject, 'oid'>): Buffer {
  return Buffer.from(`${type} ${content.length}\0`);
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

export function oneALine(names: readonly string[]): Buffer {
  return Buffer.from(`${names.join('\n')}\n`, 'latin1');
}

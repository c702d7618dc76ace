// Git LFS keeps a pointer in git, and the content in a store of its own.

import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, promises, rmSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { listIfPresent, replaceFile } from '../../platform/files.js';
import { readChunks } from '../../platform/large-files.js';
import { GitbakError, refusedError } from '../../support/errors.js';
import { quotedPath } from '../paths.js';
import type { Repository } from '../stores.js';
import type { Changes } from './entry.js';
import { makeObject, mapSmallBlobs } from './objects.js';

const LARGEST_POINTER = 1024;

export function hasLargeFiles({ commonDir }: Repository): boolean {
  return existsSync(join(commonDir, 'lfs/objects'));
}

export function isPointer(blob: Buffer): boolean {
  return blob.toString('latin1', 0, 32).startsWith('version https://git-lfs');
}

/** For each of these blobs that is a pointer, the id of its file. */
export function readPointers(repo: Repository, blobs: readonly string[]): Promise<Map<string, string>> {
  const idIn = (blob: Buffer): string | undefined =>
    /^version https:\/\/git-lfs\S+\n(?:ext-.*\n)*oid sha256:([0-9a-f]{64})\n/.exec(blob.toString('latin1'))?.[1];
  return mapSmallBlobs(repo, blobs, LARGEST_POINTER, idIn);
}

/** The id of the blob that points to this stored file. A file has only that one pointer, unless LFS has extensions. */
export function pointerTo(repo: Repository, oid: string): string {
  const { size } = statSync(largeFilePath(repo, oid));
  const pointer = `version https://git-lfs.github.com/spec/v1\noid sha256:${oid}\nsize ${size}\n`;
  return makeObject(repo, 'blob', Buffer.from(pointer)).oid;
}

/** The ids of the files that Git LFS has stored. */
export function listLargeFiles({ commonDir }: Repository): string[] {
  const below = (folder: string): string[] => listIfPresent(folder).map((name) => join(folder, name));
  const files = below(join(commonDir, 'lfs/objects')).flatMap(below).flatMap(listIfPresent);
  return files.filter((name) => /^[0-9a-f]{64}$/.test(name));
}

export function largeFilePath({ commonDir }: Repository, oid: string): string {
  return join(commonDir, 'lfs/objects', oid.slice(0, 2), oid.slice(2, 4), oid);
}

/** Git LFS compares only a stored file's size, and so hands out damaged content without a word. */
export async function inspectLargeFile(repo: Repository, oid: string): Promise<'sound' | 'damaged' | 'absent'> {
  const path = largeFilePath(repo, oid);
  if (!existsSync(path)) return 'absent';
  try {
    for await (const _chunk of checkedAgainst(oid, readChunks(path)));
    return 'sound';
  } catch {
    return 'damaged';
  }
}

export async function refuseDamagedLargeFiles(repo: Repository, files: Changes): Promise<void> {
  if (!hasLargeFiles(repo)) return;
  const blobs = [...files.values()].flatMap((entry) => entry?.oid ?? []);
  const pointers = await readPointers(repo, blobs);
  for (const [path, entry] of files) {
    const oid = entry && pointers.get(entry.oid);
    if (oid && (await inspectLargeFile(repo, oid)) === 'damaged')
      throw refusedError(
        `the content that Git LFS has stored for ${quotedPath(path)} is damaged`,
        'restore other paths or another checkpoint, and check them all with: gitbak check',
      );
  }
}

/** Passes a file of Git LFS on, and fails at its end unless the content is what the id says. */
export async function* checkedAgainst(oid: string, content: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  const hash = createHash('sha256');
  for await (const chunk of content) {
    hash.update(chunk);
    yield chunk;
  }
  if (hash.digest('hex') !== oid)
    throw new GitbakError('repository', `the Git LFS file ${oid.slice(0, 12)} is damaged`, {
      code: 'damaged',
      hint: 'to find out which file it is, run: git lfs fsck',
    });
}

export async function storeLargeFile(repo: Repository, oid: string, content: AsyncIterable<Uint8Array>): Promise<void> {
  const path = largeFilePath(repo, oid);
  mkdirSync(dirname(path), { recursive: true });
  try {
    await promises.writeFile(`${path}.tmp`, checkedAgainst(oid, content));
    replaceFile(`${path}.tmp`, path);
  } finally {
    rmSync(`${path}.tmp`, { force: true });
  }
}

// Git LFS keeps a pointer in git, and the content in a store of its own.

import { existsSync, mkdirSync, type PathLike, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import {
  listIfPresent,
  readIfPresent,
  readStart,
  replaceFile,
  statIfPresent,
  uniqueName,
} from '../../platform/files.js';
import { readChunks, writeFlushed } from '../../platform/large-files.js';
import { pathWithin } from '../../platform/paths.js';
import { GitbakError } from '../../support/errors.js';
import { createHash } from '../../support/hash.js';
import { pluck } from '../../support/lists.js';
import { onDisk, type RawPath } from '../paths.js';
import type { Repository } from '../stores.js';
import { type Changes, isFileEntry } from './entry.js';
import { mapSmallBlobs } from './objects.js';
import { listSmallBlobs } from './reach.js';

/** The content that a pointer names. */
export interface LargeFile {
  id: string;
  size: number;
}

const LARGEST_POINTER = 1024;

export function hasLargeFiles(repo: Repository): boolean {
  return existsSync(largeFileStoreOf(repo));
}

/** True also if the whole store has been removed: Git LFS marks the config when it is first used. */
export function usesLargeFiles(repo: Repository): boolean {
  return hasLargeFiles(repo) || !!readIfPresent(join(repo.commonDir, 'config'))?.includes('\n[lfs]');
}

/** Whether `lfs.storage` puts the store outside the git directory. Other repositories may then share it. */
export function hasOuterStore(repo: Repository): boolean {
  return pathWithin(repo.commonDir, largeFileStoreOf(repo)) === undefined;
}

/** False for a file that is absent, or is only a pointer to content that was never fetched. */
export function holdsContent(file: PathLike): boolean {
  return !!statIfPresent(file)?.isFile() && !isPointer(readStart(file, Buffer.alloc(LARGEST_POINTER)));
}

export function isPointer(blob: Buffer): boolean {
  return blob.toString('latin1', 0, 32).startsWith('version https://git-lfs');
}

/** What each of these blobs points to, if it is a pointer. */
export function readPointers(repo: Repository, blobs: readonly string[]): Promise<Map<string, LargeFile>> {
  return mapSmallBlobs(repo, blobs, LARGEST_POINTER, parsePointer);
}

/** Git LFS reads more forms than it writes. */
function parsePointer(blob: Buffer): LargeFile | undefined {
  const form = /^\s*version http[\s\S]*?\noid sha256:([0-9a-f]{64})(?:\s+size (\d+))?/;
  const [, id, size] = form.exec(blob.toString('latin1')) ?? [];
  return id ? { id, size: Number(size) } : undefined;
}

/**
 * The ids of the files that `tips` need, or else that anything in the repository needs. It walks their whole history.
 * It throws at a corrupt blob, which may be the only pointer to a file.
 */
export async function largeFilesInUse(repo: Repository, tips?: readonly string[]): Promise<Set<string>> {
  const blobs = await listSmallBlobs(repo, LARGEST_POINTER + 1, tips);
  const pointers = await mapSmallBlobs(repo, blobs, LARGEST_POINTER, parsePointer, { refusesCorrupt: true });
  return new Set(pluck([...pointers.values()], 'id'));
}

/** The ids of the files that Git LFS has stored. None for an outer store. */
export function listLargeFiles(repo: Repository): string[] {
  const below = (folder: string): string[] => listIfPresent(folder).map((name) => join(folder, name));
  const files = hasOuterStore(repo) ? [] : below(largeFileStoreOf(repo)).flatMap(below).flatMap(listIfPresent);
  return files.filter((name) => /^[0-9a-f]{64}$/.test(name));
}

export function largeFilePath(repo: Repository, oid: string): string {
  return join(largeFileStoreOf(repo), oid.slice(0, 2), oid.slice(2, 4), oid);
}

export function largeFileStoreOf({ commonDir, largeFileStore }: Repository): string {
  return join(largeFileStore ?? join(commonDir, 'lfs'), 'objects');
}

/** A power cut can leave a file short. It reads no content. */
export function isStored(repo: Repository, { id, size }: LargeFile): boolean {
  return Number(statIfPresent(largeFilePath(repo, id))?.size) === size;
}

/** Git LFS compares only a stored file's size, and so hands out damaged content without a word. */
export async function inspectLargeFile(repo: Repository, oid: string): Promise<'sound' | 'damaged' | 'absent'> {
  const path = largeFilePath(repo, oid);
  if (!existsSync(path)) return 'absent';
  return (await hasContentOf(oid, path)) ? 'sound' : 'damaged';
}

export async function hasContentOf(oid: string, file: PathLike): Promise<boolean> {
  try {
    for await (const _chunk of checkedAgainst(oid, readChunks(file)));
    return true;
  } catch {
    return false;
  }
}

/**
 * Stores these files of the work tree again where their stored content is not sound, which Git LFS never does by itself.
 * Each is given by the blob that git makes of it. Returns the blobs for which that failed.
 */
export async function storeLargeFilesAgain(repo: Repository, files: ReadonlyMap<string, RawPath>): Promise<string[]> {
  const failed: string[] = [];
  for (const [pointer, { id: oid }] of usesLargeFiles(repo) ? await readPointers(repo, [...files.keys()]) : []) {
    if ((await inspectLargeFile(repo, oid)) === 'sound') continue;
    const file = onDisk(repo.root, files.get(pointer) ?? '');
    for (const store of [repo, repo.vault ?? []].flat())
      await storeLargeFile(store, oid, readChunks(file)).catch(() => failed.push(pointer));
  }
  return failed;
}

/** Those of these files that are pointers, each with what it points to. */
export async function findLargeFiles(repo: Repository, files: Changes): Promise<Map<RawPath, LargeFile>> {
  if (![repo, repo.vault ?? repo].some(usesLargeFiles)) return new Map();
  const blobs = [...files].flatMap(([path, entry]) => (isFileEntry(entry) ? { path, blob: entry.oid } : []));
  const pointers = await readPointers(repo, pluck(blobs, 'blob'));
  return new Map(
    blobs.flatMap(({ path, blob }) => {
      const large = pointers.get(blob);
      return large ? [[path, large]] : [];
    }),
  );
}

/** Whether Git LFS can give this content without fetching it. */
export function isAtHand(repo: Repository, large: LargeFile): boolean {
  return [repo, repo.vault ?? repo].some((store) => isStored(store, large));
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
  const draft = `${path}.${uniqueName()}.tmp`;
  try {
    await writeFlushed(draft, checkedAgainst(oid, content), undefined);
    replaceFile(draft, path);
  } finally {
    rmSync(draft, { force: true });
  }
}

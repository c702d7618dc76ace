import {
  type BigIntStats,
  chmodSync,
  closeSync,
  constants,
  copyFileSync,
  existsSync,
  fsyncSync,
  linkSync,
  lstatSync,
  mkdirSync,
  openSync,
  type PathLike,
  readdirSync,
  readFileSync,
  readlinkSync,
  readSync,
  renameSync,
  rmdirSync,
  rmSync,
  statSync,
  symlinkSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { isAbsolute } from 'node:path';
import { errorCode } from '../support/errors.js';
import { parseJson } from '../support/text.js';
import { isHeldOpen, retryWhileHeld } from './held.js';
import { handToOwnerAbove } from './owner.js';
import { IS_WINDOWS } from './system.js';

// Two writes this close together may get the same mtime. Coarse file systems keep whole seconds only.
const FINE_TICK_MS = 20;
const COARSE_TICK_MS = 2000;

/** The file's status, without following a symlink. Undefined if nothing is there. */
export function statIfPresent(path: PathLike): BigIntStats | undefined {
  return unlessAbsent(() => lstatSync(path, { bigint: true, throwIfNoEntry: false }));
}

/** Follows a symlink. False for what cannot be looked at. */
export function isFolder(path: string): boolean {
  try {
    return statSync(path).isDirectory();
  } catch {
    return false;
  }
}

/** True also for a symlink that leads nowhere. False for what cannot be looked at. */
export function isPresent(path: PathLike): boolean {
  try {
    return statIfPresent(path) !== undefined;
  } catch {
    return false;
  }
}

export function readIfPresent(path: string): string | undefined {
  return unlessAbsent(() => retryWhileHeld(() => readFileSync(path, 'utf8')));
}

export function listIfPresent(folder: string): string[] {
  return unlessAbsent(() => retryWhileHeld(() => readdirSync(folder))) ?? [];
}

export function listFolders(folder: string): string[] {
  const entries = unlessAbsent(() => retryWhileHeld(() => readdirSync(folder, { withFileTypes: true })));
  return entries?.flatMap((entry) => (entry.isDirectory() ? entry.name : [])) ?? [];
}

/** Differs whenever the file may have been written or replaced. It survives a rename and a hard link. */
export function stampOf(path: string): string {
  return toStamp(statIfPresent(path));
}

/**
 * `stampOf` for several files. Undefined if a file changed so lately that a further change might get the same mtime.
 */
export function settledStampOf(paths: readonly string[], fineTickMs: number = FINE_TICK_MS): string | undefined {
  const all = paths.map(statIfPresent);
  const isSettled = ({ mtimeNs, mtimeMs }: BigIntStats): boolean =>
    Date.now() - Number(mtimeMs) > (mtimeNs % 1_000_000_000n === 0n ? COARSE_TICK_MS : fineTickMs);
  return all.every((stats) => !stats || isSettled(stats)) ? all.map(toStamp).join() : undefined;
}

function toStamp(stats: BigIntStats | undefined): string {
  return stats ? `${stats.ino}:${stats.size}:${stats.mtimeNs}` : 'absent';
}

/** Undefined if the file is absent, or holds no JSON object. */
export function readJson<T extends object>(path: string): T | undefined {
  const value = parseJson(readIfPresent(path) ?? '');
  return typeof value === 'object' && value !== null ? (value as T) : undefined;
}

/** A reader sees the old content or the new. With `durable`, so does a reader after a power cut. */
export function writeAtomically(
  path: string,
  content: string | Buffer,
  { durable, mode }: { durable: boolean; mode?: number },
): void {
  const draft = `${path}.${uniqueName()}.tmp`;
  try {
    writeFileSync(draft, content, { mode });
    if (mode !== undefined) setMode(draft, mode);
    handToOwnerAbove(draft);
    if (durable) flushToDisk(draft);
    replaceFile(draft, path);
  } catch (error) {
    rmSync(draft, { force: true });
    throw error;
  }
}

export function flushToDisk(path: string): void {
  // Windows flushes only a file that is open for writing.
  thenClose(
    despiteReadOnly(path, () => openSync(path, IS_WINDOWS ? 'r+' : 'r'), { staysThere: true }),
    fsyncSync,
  );
}

export function thenClose<T>(descriptor: number, use: (descriptor: number) => T): T {
  try {
    return use(descriptor);
  } finally {
    closeSync(descriptor);
  }
}

/** Reads the start of the file into `buffer`, and returns the part of `buffer` that was filled. */
export function readStart(path: PathLike, buffer: Buffer): Buffer {
  // Without O_NONBLOCK, a pipe that has just taken the file's place would hang the process.
  const descriptor = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
  return buffer.subarray(
    0,
    thenClose(descriptor, () => readSync(descriptor, buffer, 0, buffer.length, 0)),
  );
}

/** Moves a file in one step, over any that is there. */
export function replaceFile(from: PathLike, to: PathLike): void {
  retryWhileHeld(() => replaceFileOnce(from, to));
}

/** `replaceFile` without retries, for a caller that must check the file again before each try. */
export function replaceFileOnce(from: PathLike, to: PathLike): void {
  despiteReadOnly(to, () => renameSync(from, to), { staysThere: false });
}

/** Moves a folder in one step, unless a folder with something in it has that name. Tells whether it did. */
export function moveFolderIfFree(from: string, to: string): boolean {
  try {
    retryWhileHeld(() => {
      // Windows moves nothing onto a folder, even an empty one.
      if (IS_WINDOWS) unlessAbsent(() => rmdirSync(to));
      renameSync(from, to);
    });
    return true;
  } catch (error) {
    if (['ENOTEMPTY', 'EEXIST'].includes(errorCode(error) ?? '') || (isHeldOpen(error) && existsSync(to))) return false;
    throw error;
  }
}

/** Removes a file, or a folder with all that is in it. The path need not exist. */
export function removeTree(path: string): void {
  rmSync(path, { recursive: true, force: true, maxRetries: 3 });
}

/** Fails if `to` exists. Where there are no hard links, the copy keeps the mtime, which git relies on for an index. */
export function linkOrCopy(from: PathLike, to: string): void {
  try {
    linkSync(from, to);
  } catch (error) {
    if (errorCode(error) === 'EEXIST') throw error;
    copyFileSync(from, to, constants.COPYFILE_EXCL);
    const { atime, mtime } = statSync(from);
    utimesSync(to, atime, mtime);
  }
}

/** On Windows, a link to a folder is a junction, since a symlink takes rights that most users lack. */
export function makeLink(target: string | Buffer, path: PathLike): void {
  const isJunction =
    IS_WINDOWS && isAbsolute(String(target)) && statSync(target, { throwIfNoEntry: false })?.isDirectory();
  symlinkSync(target, path, isJunction ? 'junction' : undefined);
}

export function copyLink(from: PathLike, to: PathLike): void {
  makeLink(IS_WINDOWS ? readlinkSync(from) : readlinkSync(from, 'buffer'), to);
}

/** Makes no parent folders, so that a deleted repository is never brought back as an empty shell. True if it is new. */
export function ensureFolder(path: string | Buffer): boolean {
  try {
    mkdirSync(path);
    handToOwnerAbove(path);
    return true;
  } catch (error) {
    if (errorCode(error) !== 'EEXIST') throw error;
    return false;
  }
}

/** Starts with this process's id, so that the leftovers of a dead process can be recognized. */
export function uniqueName(): string {
  return `${process.pid}-${Math.random().toString(36).slice(2, 10)}`;
}

/** Windows neither replaces nor opens for writing a file that is marked read-only, so the mark is lifted meanwhile. */
function despiteReadOnly<T>(path: PathLike, work: () => T, { staysThere }: { staysThere: boolean }): T {
  const stats = IS_WINDOWS ? statIfPresent(path) : undefined;
  if (!stats?.isFile() || stats.mode & 0o200n) return work();
  let isThere = true;
  chmodSync(path, 0o666);
  try {
    const result = work();
    isThere = staysThere;
    return result;
  } finally {
    if (isThere) chmodSync(path, 0o444);
  }
}

function unlessAbsent<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (['ENOENT', 'ENOTDIR', 'EISDIR'].includes(errorCode(error) ?? '')) return undefined;
    throw error;
  }
}

export function setMode(path: string, mode: number): void {
  try {
    chmodSync(path, mode);
  } catch {
    // Some file systems have no permissions, and only a file's owner can change them.
  }
}

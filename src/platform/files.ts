import {
  type BigIntStats,
  chmodSync,
  closeSync,
  constants,
  copyFileSync,
  fsyncSync,
  linkSync,
  lstatSync,
  mkdirSync,
  openSync,
  type PathLike,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { errorCode } from './errors.js';
import { parseJson } from './text.js';

/** The file's own status, or undefined if nothing is there. */
export function statIfPresent(path: PathLike): BigIntStats | undefined {
  return unlessAbsent(() => lstatSync(path, { bigint: true, throwIfNoEntry: false }));
}

export function readIfPresent(path: string): string | undefined {
  return unlessAbsent(() => readFileSync(path, 'utf8'));
}

export function listIfPresent(folder: string): string[] {
  return unlessAbsent(() => readdirSync(folder)) ?? [];
}

/** Differs whenever the file may have been written or replaced. It survives a rename and a hard link. */
export function stampOf(path: string): string {
  const stats = statIfPresent(path);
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
    if (durable) flushToDisk(draft);
    renameSync(draft, path);
  } catch (error) {
    rmSync(draft, { force: true });
    throw error;
  }
}

export function flushToDisk(path: string): void {
  const descriptor = openSync(path, 'r');
  try {
    fsyncSync(descriptor);
  } finally {
    closeSync(descriptor);
  }
}

/** Fails if `to` exists. A copy, where there are no hard links, keeps the mtime, which git relies on in an index. */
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

/** Makes one level only, so that a deleted repository is never brought back as an empty shell. True if it is new. */
export function ensureFolder(path: PathLike): boolean {
  try {
    mkdirSync(path);
    return true;
  } catch (error) {
    if (errorCode(error) !== 'EEXIST') throw error;
    return false;
  }
}

/** Starts with this process's id, so that what a dead process left can be told apart. */
export function uniqueName(): string {
  return `${process.pid}-${Math.random().toString(36).slice(2, 10)}`;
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
    // Some file systems have no permissions to set, and only its owner can change a file's.
  }
}

import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { statIfPresent } from '../platform/files.js';
import { MOST_ARGUMENTS } from '../platform/launch.js';
import { joinBytes } from '../platform/paths.js';
import { shellWord } from '../platform/shell.js';
import { quoted } from '../support/text.js';

/**
 * A path from the work tree's root, with one character for each byte. File names need not be UTF-8, and this keeps
 * them exact, usable as map keys, and sorted as git sorts them.
 */
export type RawPath = string;

export const GIT_FOLDER = '.git';
export const IGNORE_FILE = '.gitignore';
export const ATTRIBUTES_FILE = '.gitattributes';

export function toRawPath(text: string): RawPath {
  return Buffer.from(text).toString('latin1');
}

/** For people and JSON. Bytes that are not UTF-8 show as U+FFFD. */
export function toText(path: RawPath): string {
  return Buffer.from(path, 'latin1').toString();
}

/** The path in quotes, for use inside a sentence. */
export function quotedPath(path: RawPath): string {
  return quoted(toText(path));
}

/** The absolute path, quoted for the shell, since a hint's command must work from any folder. */
export function pathWord(root: string, path: RawPath): string {
  return shellWord(join(root, toText(path)));
}

/** Equal for two paths that differ only in letter case. */
export function foldCase(path: RawPath): string {
  return toText(path).toLowerCase();
}

/** For `node:fs`. */
export function onDisk(root: string, path: RawPath): string | Buffer {
  return joinBytes(root, path);
}

/** False for a symlink to a folder, and for a path that cannot be looked at. */
export function isFolderOnDisk(root: string, path: RawPath): boolean {
  try {
    return statIfPresent(onDisk(root, path))?.isDirectory() ?? false;
  } catch {
    return false;
  }
}

export function joinNul(records: readonly string[]): Buffer {
  return Buffer.from(records.map((record) => `${record}\0`).join(''), 'latin1');
}

export function splitNul(output: Buffer): string[] {
  return [...eachRecord(output)];
}

/** Each record is its own string, so that keeping one record does not keep the whole output in memory. */
export function* eachRecord(output: Buffer): Generator<string> {
  for (let start = 0, end = output.indexOf(0); end !== -1; start = end + 1, end = output.indexOf(0, start))
    yield output.toString('latin1', start, end);
}

/** A copy of a part of a record. The part itself would keep the whole record in memory. */
export function cutLoose(part: string): string {
  return Buffer.from(part, 'latin1').toString('latin1');
}

export function parentOf(path: RawPath): RawPath {
  return path.slice(0, Math.max(0, path.lastIndexOf('/')));
}

export function nameOf(path: RawPath): string {
  return path.slice(path.lastIndexOf('/') + 1);
}

export function childOf(folder: RawPath, name: string): RawPath {
  return folder ? `${folder}/${name}` : name;
}

/** Outermost first, without the root. */
export function foldersAbove(path: RawPath): RawPath[] {
  const folders: RawPath[] = [];
  for (let end = path.indexOf('/'); end !== -1; end = path.indexOf('/', end + 1)) folders.push(path.slice(0, end));
  return folders;
}

/** `foldersAbove` for many paths, most of which share their folders. */
export function foldersAboveAll(paths: readonly RawPath[]): Set<RawPath> {
  return new Set([...new Set(paths.map(parentOf))].flatMap((parent) => foldersAbove(childOf(parent, '.'))));
}

/** Each place where an ignore or attributes file would apply to one of these paths. */
export function ruleFilesFor(paths: readonly RawPath[], name: string): RawPath[] {
  return paths.length > 0 ? ['', ...foldersAboveAll(paths)].map((folder) => childOf(folder, name)) : [];
}

/** True also for the folder itself. The root is the empty path. */
export function isWithin(path: RawPath, folder: RawPath): boolean {
  return folder === '' || path === folder || path.startsWith(`${folder}/`);
}

/** The end of a command line that limits it to exactly these paths: no globs, no magic, no options. */
export function literalPathspecs(paths: readonly RawPath[]): string[] {
  return ['--', ...paths.map((path) => `:(top,literal)${toText(path)}`)];
}

/** Whether one command line can name these paths: they are few enough, and valid UTF-8. */
export function fitArguments(paths: readonly RawPath[]): boolean {
  return paths.length <= MOST_ARGUMENTS && paths.every((path) => toRawPath(toText(path)) === path);
}

/** Whether this folder of the work tree is a repository of its own. */
export function holdsRepository(root: string, folder: RawPath): boolean {
  return existsSync(onDisk(root, childOf(folder, GIT_FOLDER)));
}

/**
 * Whether the disk tells letter case apart. A repository that was copied from macOS or Windows keeps `core.ignorecase`,
 * so that setting does not tell.
 */
export function tellsCaseApart(root: string): boolean {
  return holdsRepository(root, '') && !existsSync(onDisk(root, GIT_FOLDER.toUpperCase()));
}

export function isAttributesFile(path: RawPath): boolean {
  return nameOf(path) === ATTRIBUTES_FILE;
}

/** Whether a change to this path can change what git makes of other paths. */
export function affectsOtherPaths(path: RawPath): boolean {
  return /(^|\/)\.git(ignore|attributes|modules)?(\/|$)/.test(path);
}

/** Whether writing this path would reach outside the work tree, or into a git directory, on any file system. */
export function isUnsafePath(path: RawPath): boolean {
  // macOS passes over these invisible characters in a name.
  const visible = path.replace(/\xe2[\x80\x81].|\xef\xbb\xbf/g, '');
  return /(^|\/)(\.{0,2}|\.git[. ]*|git~1)(\/|$)/i.test(visible);
}

/** The folders above these paths that hold a repository. */
export function repositoriesAbove(root: string, paths: readonly RawPath[]): RawPath[] {
  return [...new Set(paths.flatMap(foldersAbove))].filter((folder) => holdsRepository(root, folder));
}

import { existsSync, realpathSync } from 'node:fs';
import { basename, dirname, isAbsolute, join, parse, relative, resolve, sep } from 'node:path';
import { quoted } from '../support/text.js';
import { IS_WINDOWS } from './system.js';

/** A working folder for a process that needs none. It keeps no project or removable disk in use. */
export const NEUTRAL_FOLDER: string = parse(process.execPath).root;

const DEVICE_NAME = /^(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[1-9¹²³]) *(\.|$)/i;
const FORBIDDEN_CHARACTER = /[\\:*?"<>|]|[^ -\uffff]/;

/** The path as git spells it: without links, and in the letter case and the long names that the disk has. */
export function realPath(path: string): string {
  try {
    return realpathSync.native(resolve(path));
  } catch {
    // The native call fails on some of Windows' virtual drives.
    return realpathSync(path);
  }
}

/** `realPath` for the part of the path that exists, followed by the rest. */
export function resolveLinks(path: string): string {
  if (existsSync(path)) return realPath(path);
  return path === dirname(path) ? path : join(resolveLinks(dirname(path)), basename(path));
}

/** The way from `folder` to `path`, with git's slashes. Empty for the folder itself, and undefined outside it. */
export function pathWithin(folder: string, path: string): string | undefined {
  const way = withSlashes(relative(folder, path));
  return /^\.\.(\/|$)/.test(way) || isAbsolute(way) ? undefined : way;
}

export function withSlashes(path: string): string {
  return path.replaceAll(sep, '/');
}

/** A path below `root` that is given as bytes, for `node:fs`. Windows takes a long path only as text. */
export function joinBytes(root: string, bytes: string): string | Buffer {
  if (!IS_WINDOWS && !/[\x80-\xff]/.test(bytes)) return `${root}/${bytes}`;
  const path = Buffer.from(bytes, 'latin1');
  return IS_WINDOWS ? join(root, path.toString()) : Buffer.concat([Buffer.from(`${root}/`), path]);
}

/** Editors that are built on VS Code write a path on Windows as `/c:/work`. */
export function fromEditorPath(path: string): string {
  return IS_WINDOWS ? path.replace(/^\/(?=[a-z]:)/i, '') : path;
}

/** Why this system cannot hold a file at this path from a work tree's root, if it cannot. */
export function whyUnfitPath(path: string): string | undefined {
  if (!IS_WINDOWS) return undefined;
  const character = FORBIDDEN_CHARACTER.exec(path)?.[0];
  if (character) return `Windows allows no ${quoted(character)} in a name`;
  if (path.includes('\ufffd')) return 'Windows allows no name that is not valid Unicode';
  const names = path.split('/');
  if (names.some((name) => /[. ]$/.test(name))) return 'Windows allows no dot or space at the end of a name';
  if (names.some((name) => name.length > 255)) return 'Windows allows no name of over 255 characters';
  const device = names.find((name) => DEVICE_NAME.test(name));
  return device && `Windows takes the name ${quoted(device)} for a device`;
}

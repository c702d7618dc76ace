// Keeps a folder from other users, and tests what this user may access.

import { accessSync, constants, mkdirSync, opendirSync, rmdirSync } from 'node:fs';
import { userInfo } from 'node:os';
import { GitbakError } from '../support/errors.js';
import { quoted } from '../support/text.js';
import { setMode } from './files.js';
import { localAppData } from './folders.js';
import { runSystemProgram } from './launch.js';
import { pathWithin, realPath, resolveLinks } from './paths.js';
import { IS_WINDOWS } from './system.js';

/** Makes the folder and its parents, unless it exists. */
export function makePrivateFolder(path: string): void {
  if (mkdirSync(path, { recursive: true, mode: 0o700 }) !== undefined) closeToOthers(path);
}

/** Call it on a new, empty folder: on failure the folder is removed. Files that are put in later are covered too. */
export function closeToOthers(folder: string): void {
  if (!IS_WINDOWS) {
    setMode(folder, 0o700);
    return;
  }
  // Windows already keeps LOCALAPPDATA to its user, and with it the default folders for vaults and temporary files.
  if (pathWithin(resolveLinks(localAppData()), realPath(folder)) !== undefined) return;
  const id = /S-1-[\d-]+/.exec(runSystemProgram('whoami', ['/user', '/nh']).stdout ?? '')?.[0];
  const user = id ? `*${id}` : userInfo().username;
  if (runSystemProgram('icacls', [folder, '/inheritance:r', '/grant:r', `${user}:(OI)(CI)F`]).status === 0) return;
  rmdirSync(folder);
  throw new GitbakError('system', `${quoted(folder)} cannot be closed to other users`, {
    hint: 'use a folder on an NTFS drive',
  });
}

/** False if the folder is missing, or is another user's private folder. */
export function mayEnter(folder: string): boolean {
  try {
    opendirSync(folder).closeSync();
    return true;
  } catch {
    return false;
  }
}

export function mayWrite(path: string): boolean {
  try {
    accessSync(path, constants.W_OK);
    return true;
  } catch {
    return false;
  }
}

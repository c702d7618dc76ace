// Who the user is, and how a folder is kept from all others.

import { accessSync, constants, mkdirSync, opendirSync, rmdirSync } from 'node:fs';
import { userInfo } from 'node:os';
import { GitbakError } from '../support/errors.js';
import { quoted } from '../support/text.js';
import { setMode } from './files.js';
import { localAppData } from './folders.js';
import { runSystemProgram } from './launch.js';
import { pathWithin, realPath, resolveLinks } from './paths.js';
import { IS_WINDOWS } from './system.js';

/** Makes it, and any folders above, if it is not there. */
export function makePrivateFolder(path: string): void {
  if (mkdirSync(path, { recursive: true, mode: 0o700 }) !== undefined) closeToOthers(path);
}

/** For a folder that was just made, and is removed again if this fails. What is put in it later is covered too. */
export function closeToOthers(folder: string): void {
  if (!IS_WINDOWS) {
    setMode(folder, 0o700);
    return;
  }
  // Windows keeps that folder, and so the default ones for vaults and temporary files, to its user already.
  if (pathWithin(resolveLinks(localAppData()), realPath(folder)) !== undefined) return;
  const id = /S-1-[\d-]+/.exec(runSystemProgram('whoami', ['/user', '/nh']).stdout ?? '')?.[0];
  const user = id ? `*${id}` : userInfo().username;
  if (runSystemProgram('icacls', [folder, '/inheritance:r', '/grant:r', `${user}:(OI)(CI)F`]).status === 0) return;
  rmdirSync(folder);
  throw new GitbakError('system', `${quoted(folder)} cannot be closed to other users`, {
    hint: 'use a folder on an NTFS drive',
  });
}

/** For a private folder, which may be another user's. False if it is not there. */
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

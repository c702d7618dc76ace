// Temporary folders for the objects of a read-only command. They lie outside the project, which may be read-only, or on
// a full disk.

import { mkdtempSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { GitbakError, toFailure } from '../support/errors.js';
import { DAY } from '../support/units.js';
import { roomOnDisk } from './disk.js';
import { listIfPresent, removeTree, statIfPresent } from './files.js';
import { ownUser } from './owner.js';
import { mayEnter } from './privacy.js';
import { processExists } from './processes.js';
import { IS_MAC, IS_WINDOWS } from './system.js';

const PREFIX = 'gitbak-look-';
const ENOUGH_BYTES = 256 * 1024 * 1024;

/** Only its owner can enter it. `lastResort` is for a sandbox in which nothing else can be written. */
export function makeScratchFolder(lastResort: string): string {
  const room = (folder: string): number => Math.min(ENOUGH_BYTES, roomOnDisk(folder).free);
  let failure: unknown;
  for (const folder of [...places().sort((one, other) => room(other) - room(one)), lastResort]) {
    try {
      return mkdtempSync(join(folder, `${PREFIX}${process.pid}-`));
    } catch (error) {
      failure ??= error;
    }
  }
  throw new GitbakError('system', `no temporary folder can be made: ${toFailure(failure).message}`, {
    hint: 'set TMPDIR to a folder that has room, and that you can write to',
  });
}

/** Removes the scratch folders that a killed gitbak has left. */
export function removeOldScratchFolders(): void {
  for (const folder of places().filter(mayEnter)) {
    for (const name of listIfPresent(folder).filter((each) => each.startsWith(PREFIX))) {
      const stats = statIfPresent(join(folder, name));
      const isOwn = Number(stats?.uid) === (ownUser() ?? 0);
      const isOld = Date.now() - Number(stats?.mtimeMs) > DAY;
      if (isOwn && isOld && !processExists(Number.parseInt(name.slice(PREFIX.length), 10)))
        removeTree(join(folder, name));
    }
  }
}

// /dev/shm is in memory, and so has room while the disk has none.
function places(): string[] {
  return IS_WINDOWS || IS_MAC ? [tmpdir()] : [tmpdir(), '/dev/shm'];
}

// On Windows, an editor or a virus scanner that has a file open can keep others from reading, replacing or removing it.

import { accessSync, closeSync, constants, openSync, type PathLike } from 'node:fs';
import { errorCode } from '../support/errors.js';
import { IS_WINDOWS } from './system.js';

export const HELD_OPEN = 'another program has it open, or access to it is denied';

const PAUSES_MS = [10, 40, 100, 250, 600];

/** Also true for a lack of rights, because Windows gives the same error codes for both. */
export function isHeldOpen(error: unknown): boolean {
  return IS_WINDOWS && ['EBUSY', 'EPERM', 'EACCES'].includes(errorCode(error) ?? '');
}

/** Tries for a second, since a scanner lets go soon. It blocks, so that nothing comes between the caller's steps. */
export function retryWhileHeld<T>(work: () => T): T {
  for (const pauseMs of PAUSES_MS) {
    try {
      return work();
    } catch (error) {
      if (!isHeldOpen(error)) throw error;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, pauseMs);
    }
  }
  return work();
}

/** Throws unless the file's content can be read now. */
export function checkReadable(path: PathLike): void {
  if (IS_WINDOWS) closeSync(openSync(path, 'r'));
  else accessSync(path, constants.R_OK);
}

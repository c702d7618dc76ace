import { isAbsolute } from 'node:path';
import { isPresent } from '../../platform/files.js';
import { usageError } from '../../support/errors.js';

/** The user's shell may stand in a folder that was deleted, or has been rescued since. Only the shell knows its name. */
export function findCurrentFolder(): void {
  try {
    process.cwd();
  } catch {
    const { PWD = '' } = process.env;
    if (!isAbsolute(PWD)) throw usageError('the current folder was deleted', 'go to another, and see: gitbak rescue');
    if (isPresent(PWD)) process.chdir(PWD);
    else process.cwd = (): string => PWD;
  }
}

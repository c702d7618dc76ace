import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { listRemotes } from '../../git/remote.js';
import type { Clone } from '../../git/stores.js';
import { shellWord } from '../../platform/shell.js';
import { usageError } from '../../support/errors.js';
import { isPrintable, quoted } from '../../support/text.js';

/** Refuses a name that is no remote, URL or path, so that a typo is not retried all day. */
export async function checkRemote(repo: Clone, remote: string): Promise<string> {
  const names = await listRemotes(repo);
  if (names.includes(remote) || isLocation(repo, remote)) return remote;
  throw usageError(
    `there is no remote named ${quoted(remote)}`,
    names.length > 0 ? `name one of: ${names.map(shellWord).join(', ')}` : 'add one with: git remote add NAME URL',
  );
}

/** A URL or a path, rather than a name. */
export function isLocation(repo: Clone, remote: string): boolean {
  return /^[^-]/.test(remote) && isPrintable(remote) && (/[:/]/.test(remote) || existsSync(resolve(repo.root, remote)));
}

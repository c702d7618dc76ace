// One background process serves work trees that were started from different shells. Each keeps what git, its filters,
// ssh and signing take from its own. The rest is left out, because it is stored on disk and may hold secrets.

import { existsSync } from 'node:fs';
import { delimiter } from 'node:path';
import type { Environment } from '../process/environment.js';

const KEPT =
  /^(PATH|SSH_AUTH_SOCK|GNUPGHOME|EMAIL|VIRTUAL_ENV|CONDA_PREFIX|PYTHONPATH|NODE_PATH|LD_LIBRARY_PATH|GIT_(SSH|SSH_COMMAND|SSH_VARIANT|EXEC_PATH|CONFIG_(GLOBAL|SYSTEM|NOSYSTEM)|(AUTHOR|COMMITTER)_(NAME|EMAIL)))$/;

/** Keeps the PATH folders and the ssh agent of an `earlier` shell, where the present shell lacks them. */
export function captureEnvironment(earlier: Record<string, string> = {}): Record<string, string> {
  const folders = [process.env.PATH, earlier.PATH].flatMap((path) => path?.split(delimiter) ?? []);
  const PATH = [...new Set(folders)].join(delimiter);
  const SSH_AUTH_SOCK = process.env.SSH_AUTH_SOCK || earlier.SSH_AUTH_SOCK;
  const kept = Object.entries({ ...process.env, PATH, SSH_AUTH_SOCK }).flatMap(([name, value]) =>
    value && KEPT.test(name) ? [[name, value]] : [],
  );
  return Object.fromEntries(kept.sort());
}

/** This process's variables, with those of the work tree's shell in place of its own. */
export function environmentFor(captured: Record<string, string> | undefined): Environment {
  return (): NodeJS.ProcessEnv => {
    const own = Object.entries(process.env).filter(([name]) => !captured || !KEPT.test(name));
    const environment = { ...Object.fromEntries(own), ...captured };
    const isGone = (path: string | undefined): boolean => path !== undefined && !existsSync(path);
    // After a new login the captured ssh agent is gone, and the service may have been given the new agent's socket.
    if (isGone(environment.SSH_AUTH_SOCK)) environment.SSH_AUTH_SOCK = process.env.SSH_AUTH_SOCK;
    if (isGone(environment.TMPDIR)) environment.TMPDIR = undefined;
    return environment;
  };
}

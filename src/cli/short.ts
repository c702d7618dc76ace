// `gitbak status --short`. A shell runs it at each prompt, so it is built on its own, and reads only gitbak's own files.

import { writeSync } from 'node:fs';
import { resolve } from 'node:path';
import { findProject } from '../git/git-dir.js';
import { daemonHome } from '../platform/folders.js';
import { resolveLinks } from '../platform/paths.js';
import { isSuspended } from '../platform/processes.js';
import { DaemonState, sessionLockAt, sessionRecordAt } from '../state/state.js';

/** Null outside a work tree. `dead` means that it is listed, and that the background process is not running. */
export function shortStatus(folder: string): 'on' | 'off' | 'failing' | 'dead' | null {
  const { root, gitFolder } = findProject(resolveLinks(resolve(folder))) ?? {};
  if (!root || !gitFolder) return null;
  try {
    const holder = sessionLockAt(gitFolder).holder();
    if (holder) return isSuspended(holder.pid) || sessionRecordAt(gitFolder)?.error ? 'failing' : 'on';
    const daemon = new DaemonState(daemonHome());
    if (!daemon.list.read()?.workTrees.some(({ config }) => config.repoPath === root)) return 'off';
    return daemon.lock.holder() ? 'failing' : 'dead';
  } catch {
    return 'failing';
  }
}

export function printShortStatus(): void {
  const state = shortStatus(process.env.GITBAK_REPO || '.');
  // Setting up process.stdout would take longer than all the rest.
  if (state) writeSync(1, `gitbak: ${state}\n`);
}

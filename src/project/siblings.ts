import { linkedWorkTrees, siblingOf } from '../git/git-dir.js';
import type { Clone } from '../git/stores.js';
import { isSuspended } from '../platform/processes.js';
import { stateOf } from '../state/state.js';

export interface WorkTreeStatus {
  root: string;
  /** Whether a session saves it. */
  running: boolean;
}

/** The clone's linked work trees, apart from this one. */
export function otherWorkTrees(repo: Clone): WorkTreeStatus[] {
  return linkedWorkTrees(repo).flatMap(({ id, root, isPresent }) => {
    if (!isPresent || id === repo.workTreeId) return [];
    const { sessionLock, session } = stateOf(siblingOf(repo, id));
    const pid = sessionLock.holder()?.pid;
    return { root, running: pid !== undefined && !isSuspended(pid) && !session.read()?.error };
  });
}

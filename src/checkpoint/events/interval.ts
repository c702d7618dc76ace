import type { ReflogEntry } from '../../git/refs/reflog.js';
import type { Clone } from '../../git/stores.js';
import type { Effects, Look } from '../../state/event-records.js';
import type { Snapshot } from '../scan/snapshot.js';
import type { SharedState } from './log.js';

/** Two looks at one work tree, and what lies between them. */
export interface Interval {
  repo: Clone;
  look: Look;
  before: SharedState;
  snapshot: Snapshot;
  now: SharedState;
  /** HEAD's reflog, newest first, if that has changed. */
  entries: readonly ReflogEntry[];
  operation: string | undefined;
  time: number;
}

export function emptyEffects({ head }: Snapshot): Effects {
  return { commit: head.commit, refs: [], files: [], private: [], staged: [] };
}

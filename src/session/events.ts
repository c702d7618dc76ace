import type { Skipped } from '../checkpoint/scan/skipped.js';
import type { Checkpoint } from '../checkpoint/store/format.js';
import type { PushResult } from '../copies/remote/push.js';
import type { Aside, Mode } from '../state/records.js';
import type { Failure, Warning } from '../support/errors.js';

export interface SessionInfo {
  root: string;
  mode: Mode;
  session: string;
  branch: string | null;
  /** The branch that the session branch started from. */
  startedFrom: string | null;
}

/** What each event carries besides its `type` and `time`. */
export interface GitbakEventData {
  /** The session has its lock and its branch. `newVault` is the path of the vault, if this session has made it. */
  started: SessionInfo & { pid: number; continued: boolean; nextNumber: number; newVault?: string };
  /** The starting checkpoint is done. */
  ready: Record<never, never>;
  checkpoint: Checkpoint & { aside: boolean };
  /** A tick found nothing to save. */
  unchanged: Record<never, never>;
  /** Checkpoints have begun to go aside, or go there for a new reason. */
  aside: Aside;
  /** The branch holds the work again. */
  'caught-up': { branch: string };
  /** Sent once for each path, for as long as it stays skipped. */
  skipped: Skipped;
  pushed: PushResult;
  pruned: { removed: number };
  /** Something beside saving went wrong, or the user should know something. */
  warning: Warning;
  /** A checkpoint failed. `streak` counts how often the same error has come in a row. */
  error: Failure & { streak: number };
  /** The last event of a run. Only the session of an `exec` is `replaced`, by one that the user starts. */
  stopped: { reason: 'signal' | 'request' | 'error' | 'replaced' };
}

export type GitbakEventType = keyof GitbakEventData;

export type GitbakEvent<Type extends GitbakEventType = GitbakEventType> = {
  [Each in Type]: { type: Each; time: string } & GitbakEventData[Each];
}[Type];

export type Emit = <Type extends GitbakEventType>(type: Type, data: GitbakEventData[Type]) => void;

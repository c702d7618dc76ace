import type { Aside } from '../../state/records.js';
import { quoted } from '../../support/text.js';

export interface PlacementState {
  sessionBranch: string | null;
  headBranch: string | null;
  operation: string | undefined;
  unmerged: boolean;
  indexLocked: boolean;
  /** Another gitbak command holds the work lock. */
  isBusy: boolean;
  /** Something is staged that was not there at the start, and has changed within the grace time. */
  freshStaging: boolean;
}

/** Null when it is safe to move the branch. */
export function whyAside(state: PlacementState): Aside | null {
  if (state.operation) return { reason: 'operation', detail: `a ${state.operation} is in progress` };
  if (state.unmerged) return { reason: 'unmerged', detail: 'some paths are unmerged' };
  if (state.headBranch === null) return { reason: 'other-branch', detail: 'HEAD is detached' };
  if (state.headBranch !== state.sessionBranch) {
    return { reason: 'other-branch', detail: `HEAD is on ${quoted(state.headBranch)}, not on the session's branch` };
  }
  if (state.isBusy) return { reason: 'locked', detail: 'another gitbak command is busy in this work tree' };
  if (state.indexLocked) return { reason: 'locked', detail: 'another git process holds index.lock' };
  if (state.freshStaging) return { reason: 'staged', detail: 'you have staged changes' };
  return null;
}

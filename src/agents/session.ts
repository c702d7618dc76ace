import { setTimeout as delay } from 'node:timers/promises';
import { isWhole } from '../git/git-dir.js';
import type { AgentEvent } from '../project/live-session.js';
import type { Project } from '../project/project.js';
import { Gitbak } from '../session/gitbak.js';
import { type ImpliedOptions, ImpliedSession } from '../session/implied.js';
import { stateOf } from '../state/state.js';
import { toFailure } from '../support/errors.js';
import { SECOND } from '../support/units.js';
import { recordAgentEvent } from '../timeline/record-turn.js';

export interface AgentSessionOptions extends ImpliedOptions {
  idleMs: number;
  signal: AbortSignal;
  /** The hook may go on. */
  onRecorded(): void;
}

const LONGEST_WAIT_MS = 5 * SECOND;

/** Saves for a hook that found no session, and then keeps one for the hooks that follow, until none has come for a while. */
export async function keepAgentSession(
  project: Project,
  event: AgentEvent,
  options: AgentSessionOptions,
): Promise<void> {
  const { agentLock, turns } = stateOf(project.repo);
  // Of the hooks that run at once, one stays.
  const hold = await agentLock.acquire({});
  const stopped = new AbortController();
  let session: ImpliedSession | undefined;
  try {
    await recordAgentEvent(project, event, async () => {
      if (!hold) return project.save({});
      const starting = new ImpliedSession(Gitbak, project, {
        watch: true,
        worktrees: true,
        ...options,
        onEvent: (each) => each.type === 'stopped' && each.reason === 'request' && stopped.abort(),
      });
      const result = await starting.begin({}, (error) => project.warn(toFailure(error)));
      session = starting;
      return result;
    });
    options.onRecorded();
    const signal = AbortSignal.any([options.signal, stopped.signal]);
    const began = Date.now();
    while (session && !signal.aborted && isWhole(project.repo)) {
      const left = Math.max(began, Math.min(turns.changedAt(), Date.now())) + options.idleMs - Date.now();
      if (left <= 0) break;
      await delay(Math.min(left, LONGEST_WAIT_MS), undefined, { signal }).catch(() => {});
    }
  } finally {
    // First, so that a hook which comes now starts the next.
    hold?.release();
    // After `gitbak stop` it has taken its last checkpoint, and the user counts on no more writes.
    if (!stopped.signal.aborted) await session?.end();
  }
}

import { setTimeout as delay } from 'node:timers/promises';
import { isWhole } from '../git/git-dir.js';
import { askToEnd, isAlive, isProvenAlive } from '../platform/processes.js';
import type { AgentEvent } from '../project/live-session.js';
import { Project } from '../project/project.js';
import { Gitbak } from '../session/gitbak.js';
import { type ImpliedOptions, ImpliedSession } from '../session/implied.js';
import { AgentState, stateOf } from '../state/state.js';
import { pollUntil } from '../support/async.js';
import type { Failure } from '../support/errors.js';
import { toFailure } from '../support/errors.js';
import { pluck } from '../support/lists.js';
import { SECOND } from '../support/units.js';
import { TurnRecorder } from '../timeline/turns/record.js';

export interface AgentSessionOptions extends ImpliedOptions {
  idleMs: number;
  signal: AbortSignal;
  /** The event is saved, so the hook may return to its agent. */
  onRecorded(): void;
}

const LONGEST_WAIT_MS = 5 * SECOND;

/** Saves for a hook that found no session. Then runs a session for later hooks, until no hook has run for `idleMs`. */
export async function keepAgentSession(
  project: Project,
  event: AgentEvent,
  options: AgentSessionOptions,
): Promise<void> {
  const { agentLock, turns } = stateOf(project.repo);
  // Several hooks may start this at once. Only the process that gets the lock stays to run a session.
  const hold = await agentLock.acquire({});
  const stopped = new AbortController();
  let session: ImpliedSession | undefined;
  try {
    const recorder = new TurnRecorder(project);
    await recorder.record(event, async () => {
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
    await recorder.settled();
    options.onRecorded();
    const signal = AbortSignal.any([options.signal, stopped.signal]);
    const began = Date.now();
    while (session && !signal.aborted && isWhole(project.repo)) {
      const left = Math.max(began, Math.min(turns.changedAt(), Date.now())) + options.idleMs - Date.now();
      if (left <= 0) break;
      await delay(Math.min(left, LONGEST_WAIT_MS), undefined, { signal }).catch(() => {});
    }
  } finally {
    // Release the lock before the session ends, so that a hook which runs meanwhile starts the next session.
    hold?.release();
    // After `gitbak stop` the session has taken its last checkpoint, and the user counts on no more writes.
    if (!stopped.signal.aborted) await session?.end();
  }
}

/** Ends the processes that hooks have started, each after a last checkpoint. Gives their work trees. */
export async function endAgentSessions(): Promise<{ root: string; error: Failure | null }[]> {
  const roots = new AgentState().conversations().flatMap((file) => pluck(file.read()?.roots ?? [], 0));
  const ended = [];
  for (const root of new Set(roots)) {
    const project = await Project.open({ repoPath: root }).catch(() => undefined);
    const lock = project && stateOf(project.repo).agentLock;
    const holder = lock?.holder();
    if (!project || !holder) continue;
    const { session } = project;
    if (session.holder?.pid === holder.pid) await session.stop();
    // The process has no session to stop, because it is waiting for another session to end.
    else if (isProvenAlive(holder)) askToEnd(holder.pid);
    await pollUntil(
      () => !isAlive(holder),
      (waitedMs) => waitedMs < LONGEST_WAIT_MS,
    );
    ended.push({ root, error: session.record?.error ?? null });
  }
  return ended;
}

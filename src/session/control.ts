// The session's end of the control channel. `LiveSession` is the other.

import type { SessionRequest } from '../project/live-session.js';
import { usageError } from '../support/errors.js';
import type { ActiveSession } from './active-session.js';
import type { SessionContext } from './context.js';
import type { Scheduler } from './scheduler.js';

interface Controlled {
  /** Absent while the session is starting. */
  active: ActiveSession | undefined;
  scheduler: Scheduler | undefined;
  end(reason: 'request' | 'replaced'): void;
}

/** Null tells the asking command to do the job itself, because this session is still starting, or already ending. */
export async function answer(
  request: SessionRequest,
  { project, settings }: SessionContext,
  { active, scheduler, end }: Controlled,
): Promise<unknown> {
  const saver = scheduler?.isStopping ? undefined : scheduler;
  switch (request.type) {
    case 'checkpoint': {
      const { label, reason, isLast, isRoutine, awaitsVault } = request;
      const result = await saver?.save({ label, reason }, { isLast, isRoutine });
      return result && awaitsVault ? { ...result, isInVault: await saver?.updateVault() } : (result ?? null);
    }
    case 'agent':
      return saver && request.root === project.repo.root ? saver.saveForAgent(request.event).then(() => true) : null;
    case 'survey':
      return active?.survey() ?? null;
    case 'suspects':
      return (await saver?.suspects()) ?? null;
    case 'stop':
      end('request');
      return null;
    case 'give-way':
      // The implied session that was meant may have ended, and the user's session taken its place.
      if (settings.implied) end('replaced');
      return null;
    // What an older command asks in place of a survey.
    case 'look':
      return null;
    default:
      throw usageError('the running gitbak is too old for this request');
  }
}

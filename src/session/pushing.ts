import { enrolRemote } from '../remote/push.js';
import { Pusher } from '../remote/pusher.js';
import type { SetupContext } from './setup.js';

/** Starts pushing beside a session. An outage is reported when it begins, not at every retry. */
export async function startPushing({ repo, clock, emit }: SetupContext, remote: string): Promise<Pusher> {
  const warning = await enrolRemote(repo, remote);
  if (warning) emit('warning', { message: warning });
  let isFailing = false;
  const pusher = new Pusher(repo, remote, clock, {
    onPushed(result): void {
      isFailing = false;
      if (result.pushed + result.removed > 0) emit('pushed', result);
    },
    onFailed(error): void {
      const hint = 'saving goes on, and the push is tried again; see the backlog with: gitbak status';
      if (!isFailing) emit('warning', { message: `checkpoints were not pushed: ${error.message}`, hint });
      isFailing = true;
    },
  });
  pusher.request();
  return pusher;
}

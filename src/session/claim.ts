import type { Repository } from '../git/repository.js';
import { openChannel, removeChannel } from '../platform/channel.js';
import { GitbakError } from '../support/errors.js';
import { untilExit } from '../support/exit.js';
import { quoted, shellWord } from '../support/text.js';
import { type SessionClaim, type SessionRequest, sessionLock } from '../worktree/live-session.js';

export interface Claim {
  /** Takes the lock again if the state folder was deleted, and tells whether it had to. */
  renew(): boolean;
  release(): void;
}

/** Makes this the work tree's one session, and lets other commands reach it. */
export async function claimWorkTree(
  repo: Repository,
  background: boolean | undefined,
  answer: (request: SessionRequest) => Promise<unknown>,
): Promise<Claim> {
  // Without a channel, `gitbak now` saves aside by itself; that is no reason not to run.
  const channel = await openChannel(answer).catch(() => undefined);
  const lock = sessionLock(repo);
  const acquire = (): void => {
    const claim: SessionClaim = { channel: channel?.address, background };
    if (lock.tryAcquire(claim, (dead) => removeChannel(dead.channel))) return;
    const where = `(pid ${lock.holder()?.pid ?? 'unknown'}) in ${quoted(repo.root)}`;
    throw new GitbakError('busy', `another gitbak instance is already running ${where}`, {
      hint: `stop it with: gitbak stop ${shellWord(repo.root)}`,
    });
  };
  let isReleased = false;
  const release = (): void => {
    isReleased = true;
    forget();
    channel?.close();
    lock.release();
  };
  const forget = untilExit(release);
  try {
    acquire();
  } catch (error) {
    release();
    throw error;
  }
  return {
    renew(): boolean {
      if (isReleased || lock.isHeld) return false;
      acquire();
      return true;
    },
    release,
  };
}

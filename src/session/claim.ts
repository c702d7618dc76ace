import { type Channel, openChannel } from '../platform/channel.js';
import { shellWord } from '../platform/shell.js';
import type { SessionRequest } from '../project/live-session.js';
import type { Project } from '../project/project.js';
import { waitWhileShrinking } from '../state/folder.js';
import type { Hold } from '../state/lock.js';
import { holdWithChannel } from '../state/reach.js';
import type { SessionClaim } from '../state/records.js';
import { stateOf } from '../state/state.js';
import { GitbakError } from '../support/errors.js';
import { untilExit } from '../support/exit.js';
import { quoted } from '../support/text.js';
import type { SessionContext } from './context.js';

/** Another session has the work tree. */
export class WorkTreeTaken extends GitbakError {
  constructor(root: string, pid: number | undefined) {
    super('busy', `another gitbak instance is already running (pid ${pid ?? 'unknown'}) in ${quoted(root)}`, {
      hint: `stop it with: gitbak stop ${shellWord(root)}`,
    });
  }
}

/** The session lock and the control channel, which make a session the only one in its work tree, and reachable. */
export class Claim {
  readonly #project: Project;
  readonly #details: SessionClaim;
  readonly #channel: Channel | undefined;
  readonly #forget = untilExit(() => this.release());
  #hold: Hold | undefined;

  static async take(
    { project, settings: { background, implied } }: SessionContext,
    answer: (request: SessionRequest) => Promise<unknown>,
  ): Promise<Claim> {
    const details = { implied, background };
    // Without a channel, `gitbak now` saves aside by itself; that is no reason not to run.
    const claim = new Claim(project, details, await openChannel(answer).catch(() => undefined));
    await claim.#acquire().catch((error: unknown) => {
      claim.release();
      throw error;
    });
    return claim;
  }

  private constructor(project: Project, details: SessionClaim, channel: Channel | undefined) {
    this.#project = project;
    this.#details = details;
    this.#channel = channel;
  }

  /** Takes the lock again if the state folder was deleted, and tells whether it had to. */
  async renew(): Promise<boolean> {
    if (!this.#hold || this.#hold.isHeld) return false;
    await waitWhileShrinking(this.#project.repo);
    this.#hold.release();
    await this.#acquire();
    return true;
  }

  release(): void {
    this.#forget();
    this.#hold?.release();
    this.#hold = undefined;
    this.#channel?.close();
  }

  async #acquire(): Promise<void> {
    const { repo, session } = this.#project;
    const { sessionLock, takeoverLock } = stateOf(repo);
    if (this.#details.implied && takeoverLock.holder()) throw new WorkTreeTaken(repo.root, takeoverLock.holder()?.pid);
    let takeover: Hold | undefined;
    try {
      for (;;) {
        const hold = await holdWithChannel(sessionLock, this.#details, this.#channel);
        if (hold) {
          this.#hold = hold;
          return;
        }
        const { holder } = session;
        if (!holder) continue;
        if (this.#details.implied || !holder.implied) throw new WorkTreeTaken(repo.root, holder.pid);
        takeover ??= await takeoverLock.acquire({});
        await session.askToGiveWay();
      }
    } finally {
      takeover?.release();
    }
  }
}

/** Throws early, before the user is asked anything, if a session is there that will not give way. */
export function refuseIfTaken({ repo, session: { holder } }: Project): void {
  if (holder && !holder.implied) throw new WorkTreeTaken(repo.root, holder.pid);
}

// How a command talks to the session that runs beside it. Later versions must go on answering these requests.

import { isDeepStrictEqual } from 'node:util';
import type { Skipped } from '../checkpoint/scan/skipped.js';
import type { Suspects } from '../checkpoint/scan/snapshot.js';
import type { Checkpoint, NewSecret } from '../checkpoint/store/format.js';
import type { Note } from '../checkpoint/store/writer.js';
import type { Clone } from '../git/stores.js';
import { ping } from '../platform/channel.js';
import { isSuspended } from '../platform/processes.js';
import { killCommand } from '../platform/shell.js';
import type { Holder, Lock } from '../state/lock.js';
import { askHolder, reachHolder } from '../state/reach.js';
import type { Aside, SessionClaim, SessionRecord } from '../state/records.js';
import { stateOf } from '../state/state.js';
import type { PlainEvent, TurnMark } from '../state/turn-records.js';
import { pollUntil } from '../support/async.js';
import { busyError, type Failure, toFailure } from '../support/errors.js';
import { quoted } from '../support/text.js';

export interface SaveManner {
  /** The session is ending, so nothing may be put off to a later checkpoint. */
  isLast?: boolean;
  /** A tick or the watcher caused the checkpoint, and no command did. */
  isRoutine?: boolean;
  /** Answer only once the vault holds the checkpoint, and all else that is new in the clone. */
  awaitsVault?: boolean;
}

export type SessionRequest =
  | ({ type: 'checkpoint' } & SaveManner & Note)
  | { type: 'agent'; root: string; event: AgentEvent }
  | { type: 'survey' | 'suspects' | 'look' }
  | { type: 'stop' }
  | { type: 'give-way' };

/** What one look at the work tree came to. */
export interface IterationResult {
  /** Null if nothing had changed. */
  checkpoint: Checkpoint | null;
  /** What keeps the session's branch behind the files, if anything. */
  aside: Aside | null;
  skipped: Skipped[];
  /** Secrets that tracked files have gained. Absent if there are none. */
  secrets?: NewSecret[];
  /** @internal A WHEN for the files as they are. Only a hook asks for it. */
  state?: string;
  /** @internal The answer to `awaitsVault`. An older session gives none. */
  isInVault?: boolean;
}

/** The work tree as the process that saves it sees it. */
export interface Survey {
  /** Paths whose content is neither in HEAD nor in the last checkpoint. */
  unsaved: string[];
  skipped: Skipped[];
}

/** What a coding agent's hook asks one work tree to save for. */
export interface AgentEvent extends PlainEvent, Pick<TurnMark, 'paths' | 'outside' | 'others'> {
  agent: string;
  /** The agent's own name for its conversation. */
  session: string;
  /** The key of the event's turn. If absent, the event belongs to the conversation's latest turn. */
  turn?: string;
  /** The work tree that has the turn's prompt. */
  home?: string;
  prompt?: string;
  /** As the hook's environment says. Without this, git's config decides. */
  recordsPrompt?: boolean;
  /** When the hook stops waiting, in milliseconds. */
  deadline: number;
}

/** The session that runs in a work tree, if one does, as other processes see it. */
export class LiveSession {
  readonly #repo: Clone;
  readonly #lock: Lock<SessionClaim>;

  constructor(repo: Clone) {
    this.#repo = repo;
    this.#lock = stateOf(repo).sessionLock;
  }

  get holder(): Holder<SessionClaim> | undefined {
    return this.#lock.holder();
  }

  /** The record of the running session, or else of the most recent session. */
  get record(): SessionRecord | undefined {
    return stateOf(this.#repo).session.read();
  }

  /** Undefined if there is no session that can save now. */
  save(note: Note, how: SaveManner): Promise<IterationResult | undefined> {
    return this.#ask({ type: 'checkpoint', ...note, ...how });
  }

  /** Undefined if there is no session that can tell. Throws what keeps it from reading the work tree. */
  survey(): Promise<Survey | undefined> {
    return this.#askIfKnown('survey');
  }

  /** Undefined if no watcher can vouch for the other paths. */
  suspects(): Promise<Suspects | undefined> {
    return this.#askIfKnown<Suspects>('suspects').catch(() => undefined);
  }

  /** A session that this process cannot see, as from a sandbox. Only an answer on its channel proves it alive. */
  async outOfSight(): Promise<(Holder<SessionClaim> & { answers: boolean }) | undefined> {
    const claim = this.#lock.holderOutOfSight();
    return claim && { ...claim, answers: !!claim.channel && (await ping(claim.channel)) === 'answers' };
  }

  /** Why the running session is not saving, if it is not. */
  async trouble(): Promise<Failure | undefined> {
    const pid = this.holder?.pid;
    if (pid === undefined) return undefined;
    if ((await reachHolder(this.#lock)) !== 'silent') return this.record?.error ?? undefined;
    return isSuspended(pid)
      ? { kind: 'busy', message: `the session (pid ${pid}) is suspended`, hint: `to resume it, run: kill -CONT ${pid}` }
      : {
          kind: 'busy',
          message: `the session (pid ${pid}) does not answer`,
          hint: `to end it, run: ${killCommand(pid, { isForced: true })}`,
        };
  }

  /** Has the session take its last checkpoint and end. Throws if it cannot be made to. */
  stop(): Promise<void> {
    return this.#end('stop');
  }

  /** Like `stop`, for an implied session, which comes back when the work tree is free again. */
  askToGiveWay(): Promise<void> {
    return this.#end('give-way');
  }

  async #end(type: 'stop' | 'give-way'): Promise<void> {
    const { holder } = this;
    const { root, git } = this.#repo;
    const isAsked = await askHolder(this.#lock, { type }, git.timeoutMs);
    // Compare the holders, since an implied session may take the lock as soon as it is free.
    const hasEnded = (): boolean => !holder || !isDeepStrictEqual(this.holder, holder);
    if (await pollUntil(hasEnded, (waitedMs) => !!isAsked && waitedMs < 2 * git.timeoutMs)) return;
    const trouble = await this.trouble();
    throw busyError(
      `the session in ${quoted(root)} is still there: ${trouble?.message ?? 'it cannot be reached'}`,
      trouble?.hint ?? `to end it, run: ${killCommand(holder?.pid, { isForced: false })}`,
    );
  }

  #askIfKnown<Result>(type: 'survey' | 'suspects'): Promise<Result | undefined> {
    return this.#ask<Result>({ type }).catch((error: unknown) => {
      // An older session does not know the request.
      if (toFailure(error).kind !== 'usage') throw error;
      return undefined;
    });
  }

  async #ask<Result>(request: SessionRequest): Promise<Result | undefined> {
    return (await askHolder<Result | null>(this.#lock, request, 2 * this.#repo.git.timeoutMs))?.result ?? undefined;
  }
}

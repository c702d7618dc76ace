import type { Aside } from '../checkpoint/branch/aside.js';
import type { Outcome } from '../checkpoint/checkpointer.js';
import { describeSkips, type Skipped } from '../checkpoint/scan/skipped.js';
import type { Note } from '../checkpoint/store/writer.js';
import type { RawPath } from '../git/paths.js';
import { toFailure } from '../support/errors.js';
import type { IterationResult } from '../worktree/live-session.js';
import { type Health, recordSession } from './record.js';
import { createSessionBranch, type Prepared, type SetupContext } from './setup.js';

/** Takes a session's checkpoints, and reports each change in how that is going once. */
export class ActiveSession {
  readonly prepared: Prepared;
  skipped: Skipped[] = [];
  readonly #context: SetupContext;
  #health: Health = { aside: null, error: null };
  #recorded = '';

  constructor(context: SetupContext, prepared: Prepared) {
    this.#context = context;
    this.prepared = prepared;
    this.record();
  }

  get aside(): Aside | null {
    return this.#health.aside;
  }

  /** The caller holds the work lock. */
  async save(note: Note, changed?: ReadonlySet<RawPath>): Promise<IterationResult & { isFull: boolean }> {
    await this.#createPendingBranch();
    const outcome = await this.prepared.checkpointer.take(note, changed);
    this.#reportSkips(outcome);
    this.#reportPlacement(outcome);
    this.#update({ aside: outcome.aside, error: null });
    const { checkpoint, aside, snapshot } = outcome;
    return { checkpoint, aside, skipped: this.skipped, isFull: snapshot.isFull };
  }

  noteFailure(error: unknown): void {
    const time = new Date(this.#context.clock.now()).toISOString();
    this.#update({ ...this.#health, error: { ...toFailure(error), time } });
  }

  record(): void {
    this.#recorded = recordSession(this.#context, this.prepared.info, this.#health) ? JSON.stringify(this.#health) : '';
  }

  async #createPendingBranch(): Promise<void> {
    const { prepared } = this;
    if (!prepared.isBranchPending || !prepared.info.branch) return;
    try {
      prepared.isBranchPending = !(await createSessionBranch(this.#context.repo, prepared.info.branch));
    } catch (error) {
      // Its name may have been taken meanwhile. The work is saved all the same.
      prepared.isBranchPending = false;
      this.#context.emit('warning', { message: `the session branch was not made: ${(error as Error).message}` });
    }
  }

  #update(health: Health): void {
    this.#health = health;
    if (JSON.stringify(health) !== this.#recorded) this.record();
  }

  #reportSkips({ snapshot }: Outcome): void {
    const keyOf = ({ reason, path }: Skipped): string => `${reason}:${path}`;
    const reported = new Set(this.skipped.map(keyOf));
    this.skipped = describeSkips(this.#context.repo.root, snapshot.skips);
    for (const skip of this.skipped) if (!reported.has(keyOf(skip))) this.#context.emit('skipped', skip);
  }

  #reportPlacement({ aside, snapshot, checkpoint, caughtUp }: Outcome): void {
    const { branch } = this.prepared.info;
    if (aside && aside.detail !== this.aside?.detail) this.#context.emit('aside', aside);
    const hasLanded = caughtUp !== null || (checkpoint !== null && snapshot.tree.oid !== snapshot.headTree);
    if (branch && this.aside && !aside && hasLanded) this.#context.emit('caught-up', { branch });
  }
}

import { existsSync } from 'node:fs';
import pRetry from 'p-retry';
import { isCommitInProgress, operationInProgress } from '../git/head.js';
import { indexLockPath } from '../git/index-file.js';
import type { RawPath } from '../git/paths.js';
import { updateRefs } from '../git/refs.js';
import type { Repository } from '../git/repository.js';
import type { BuiltTree } from '../git/tree.js';
import { CommandError } from '../process/types.js';
import { GitbakError } from '../support/errors.js';
import { shortHash } from '../support/hash.js';
import { type Aside, whyAside } from './branch/aside.js';
import { moveBranch } from './branch/change.js';
import type { GuardSettings } from './scan/guard.js';
import { type Snapshot, Snapshotter } from './scan/snapshotter.js';
import { type Checkpoint, isShadowSession } from './store/format.js';
import { SessionRefs } from './store/session-refs.js';
import { CheckpointWriter, type Note, type WriterOptions } from './store/writer.js';

export interface CheckpointerOptions extends WriterOptions, GuardSettings {
  /** The branch that checkpoints land on when that is safe. Without this, they all go aside. */
  onto?: { branch: string | null; stagedGraceMs: number };
  /** Called the moment a checkpoint's ref exists. */
  onSaved?(checkpoint: Checkpoint, isAside: boolean): void;
}

export interface Outcome {
  snapshot: Snapshot;
  /** Null if nothing had changed. */
  checkpoint: Checkpoint | null;
  /** What keeps the branch behind the files. */
  aside: Aside | null;
  /** The checkpoint, taken aside earlier, that the branch has now moved to. */
  caughtUp: Checkpoint | null;
}

const RETRIES = 2;
const RACE_LOST: Aside = { reason: 'locked', detail: 'another git command was changing the repository' };

/** The one way in which checkpoints are taken. Its caller holds the work lock. */
export class Checkpointer {
  readonly snapshotter: Snapshotter;
  readonly refs: SessionRefs;
  readonly #repo: Repository;
  readonly #options: CheckpointerOptions;
  readonly #writer: CheckpointWriter;
  #staging: { fingerprint: string; since: number } | undefined;

  constructor(repo: Repository, options: CheckpointerOptions) {
    this.#repo = repo;
    this.#options = options;
    this.#writer = new CheckpointWriter(repo, options);
    this.snapshotter = new Snapshotter(repo, options);
    this.refs = new SessionRefs(repo, options.session);
  }

  /** A label is recorded even when nothing changed. `changed` is a hint from a watcher. */
  take(note: Note = {}, changed?: ReadonlySet<RawPath>): Promise<Outcome> {
    // p-retry is given no signal: it would report an attempt that landed as failed.
    return pRetry((attempt) => this.#attempt(note, attempt === 1 ? changed : undefined, attempt > RETRIES), {
      retries: RETRIES,
      minTimeout: 25,
      factor: 4,
      onFailedAttempt: (): void => this.snapshotter.forget(),
      shouldRetry: ({ error }): boolean => !(error instanceof CommandError && error.reason === 'timeout'),
    });
  }

  /** A checkpoint that holds the snapshot: the newest if it does, else a new one, aside. */
  async hold(snapshot: Snapshot, note: Note): Promise<Checkpoint> {
    const { last } = this.refs;
    return last?.tree === snapshot.tree.oid ? last : this.saveAside(snapshot, note);
  }

  async saveAside(snapshot: Snapshot, note: Note, tree: BuiltTree = snapshot.tree): Promise<Checkpoint> {
    const checkpoint = await this.#writer.write(this.refs.highest + 1, tree, snapshot, note);
    await this.refs.append(checkpoint, []);
    this.#options.onSaved?.(checkpoint, true);
    return checkpoint;
  }

  /** Call before the index is overwritten: a staged version that differs from its file exists nowhere else. */
  async saveStagedVersions(snapshot: Snapshot): Promise<void> {
    const { staged, unstaged } = snapshot;
    if (![...staged].some(([path, entry]) => entry && unstaged.has(path))) return;
    const tree = await this.snapshotter.stagedTree(snapshot);
    if (this.refs.last?.tree === tree.oid) return;
    await this.saveAside(snapshot, { label: 'staged changes', reason: 'staged' }, tree);
  }

  async #attempt(note: Note, changed: ReadonlySet<RawPath> | undefined, isLast: boolean): Promise<Outcome> {
    const known = this.refs.last?.commit;
    await this.refs.refresh();
    if (this.refs.last?.commit !== known) this.snapshotter.forget();
    const snapshot = await this.snapshotter.scan(changed);
    const isAhead = snapshot.tree.oid !== snapshot.headTree;
    let aside = this.#whyAside(snapshot);
    const branch = this.#options.onto?.branch;
    if (branch && !aside && isAhead) {
      const landed = await this.#land(snapshot, branch, note).catch((error: unknown) => {
        // Whatever stops the branch, the work must still be saved.
        if (!isLast) throw error;
        return { reason: 'locked', detail: `the branch cannot be moved (${(error as Error).message})` } as const;
      });
      if (landed && 'snapshot' in landed) return landed;
      if (!isLast) throw new GitbakError('busy', RACE_LOST.detail);
      aside = landed ?? RACE_LOST;
    }
    const isUnsaved = isAhead && snapshot.tree.oid !== this.refs.last?.tree;
    const isDue = note.label !== undefined || isUnsaved || this.#wasReverted(snapshot);
    const checkpoint = isDue ? await this.saveAside(snapshot, note) : null;
    return { snapshot, checkpoint, aside: isAhead ? aside : null, caughtUp: null };
  }

  async #land(snapshot: Snapshot, branch: string, note: Note): Promise<Outcome | undefined> {
    await this.saveStagedVersions(snapshot);
    const { last } = this.refs;
    const isWaiting =
      note.label === undefined && last?.tree === snapshot.tree.oid && last.parent === snapshot.head.commit;
    const moved = await moveBranch(this.#repo, {
      snapshot,
      blobs: this.snapshotter.blobs,
      branch,
      writeCheckpoint: async (): Promise<Checkpoint> =>
        isWaiting ? last : this.#writer.write(this.refs.highest + 1, snapshot.tree, snapshot, note),
      writeRefs: (written, update): Promise<void> =>
        isWaiting ? updateRefs(this.#repo, 'gitbak: catch up', [update]) : this.refs.append(written, [update]),
    });
    if (!moved) return undefined;
    const { checkpoint, indexStamp } = moved;
    this.snapshotter.advance(snapshot, checkpoint.commit, indexStamp);
    this.#staging = { fingerprint: '', since: 0 };
    if (!isWaiting) this.#options.onSaved?.(checkpoint, false);
    return {
      snapshot,
      checkpoint: isWaiting ? null : checkpoint,
      aside: null,
      caughtUp: isWaiting ? checkpoint : null,
    };
  }

  #whyAside({ head, staged, unmerged }: Snapshot): Aside | null {
    const { onto, clock } = this.#options;
    if (!onto) return null;
    const fingerprint = staged.size === 0 ? '' : shortHash(JSON.stringify([...staged]));
    if (this.#staging?.fingerprint !== fingerprint) {
      this.#staging = { fingerprint, since: this.#staging ? clock.now() : Number.NEGATIVE_INFINITY };
    }
    return whyAside({
      sessionBranch: onto.branch,
      headBranch: head.branch,
      operation: operationInProgress(this.#repo) ?? (isCommitInProgress(this.#repo) ? 'commit' : undefined),
      unmerged,
      indexLocked: existsSync(indexLockPath(this.#repo)),
      freshStaging: staged.size > 0 && clock.now() - this.#staging.since < onto.stagedGraceMs,
    });
  }

  // Going back to HEAD is a change too: without it, the timeline would end on work that was thrown away.
  #wasReverted({ tree, head }: Snapshot): boolean {
    const { last, session } = this.refs;
    return isShadowSession(session) && last?.parent === head.commit && last.tree !== tree.oid;
  }
}

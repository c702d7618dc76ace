import { isDeepStrictEqual } from 'node:util';
import pRetry from 'p-retry';
import { isIndexLocked } from '../git/index/index-file.js';
import type { Progress } from '../git/maintenance.js';
import { writePack } from '../git/objects/pack.js';
import type { BuiltTree } from '../git/objects/tree.js';
import { commitInProgress, operationInProgress } from '../git/operation.js';
import { repositoriesAbove, toRawPath } from '../git/paths.js';
import type { RefUpdate } from '../git/refs/refs.js';
import type { Clone } from '../git/stores.js';
import { CommandError } from '../process/types.js';
import type { Aside, GuardSettings, Journal, NestedState } from '../state/records.js';
import { stateOf } from '../state/state.js';
import type { Warning } from '../support/errors.js';
import { busyError } from '../support/errors.js';
import { shortHash } from '../support/hash.js';
import { type PlacementState, whyAside } from './branch/aside.js';
import { type BranchChange, changeBranch } from './branch/change.js';
import type { Saved } from './events/record.js';
import { Recorder } from './events/record.js';
import { privateTreeOf, type ScanOptions, type Snapshot, type Suspects } from './scan/snapshot.js';
import { Snapshotter } from './scan/snapshotter.js';
import type { Catalog } from './store/catalog.js';
import { type Checkpoint, commitId, isCommitId, isShadowSession } from './store/format.js';
import { noteCheckpoint, noteUnchanged } from './store/history.js';
import { writeRefs } from './store/ref-writes.js';
import { SessionRefs } from './store/session-refs.js';
import { CheckpointWriter, type Note, type WriterOptions } from './store/writer.js';

export interface CheckpointerOptions extends WriterOptions, GuardSettings {
  hidden: boolean;
  /** The branch that checkpoints land on when that is safe. Without this, they all go aside. */
  onto?: { branch: string | null; stagedGraceMs: number };
  /** Saves the repositories inside the work tree, and returns the snapshot with their states added. */
  saveNested(snapshot: Snapshot, options: ScanOptions): Promise<Snapshot>;
  /** Called the moment a checkpoint's ref exists. */
  onSaved?(checkpoint: Checkpoint, isAside: boolean): void;
  onWarning(warning: Warning): void;
}

export interface TakeOptions extends ScanOptions {
  /** Another command holds the work lock. Saving aside is safe without it. */
  isBusy?: boolean;
  /** What has changed since the last look is the work of an undo, and no new event. */
  isOwnDoing?: boolean;
}

export interface Outcome {
  snapshot: Snapshot;
  /** Null if nothing had changed. */
  checkpoint: Checkpoint | null;
  /** Why the branch could not move to the present files. */
  aside: Aside | null;
  /** The checkpoint, taken aside earlier, that the branch has now moved to. */
  caughtUp: Checkpoint | null;
  /** Something has changed in git that a vault should keep. */
  isGitNews?: boolean;
}

export type CommitPlace = Pick<Journal, 'branch' | 'from' | 'to' | 'mergedTree'> & { action: 'finish' | 'commit' };

const RETRIES = 2;
const MOST_NUMBERS_TRIED = 20;
const RACE_LOST: Aside = { reason: 'locked', detail: 'another git command was changing the repository' };

/** The one way in which checkpoints are taken. */
export class Checkpointer {
  readonly snapshotter: Snapshotter;
  readonly #repo: Clone;
  readonly #options: CheckpointerOptions;
  readonly #refs: SessionRefs;
  readonly #writer: CheckpointWriter;
  readonly #recorder: Recorder;
  #staging: { fingerprint: string; since: number } | undefined;

  /** `catalog` must have been read just now. */
  constructor(repo: Clone, catalog: Catalog, options: CheckpointerOptions) {
    this.#repo = repo;
    this.#options = options;
    this.#refs = new SessionRefs(repo, options.session, catalog);
    this.#writer = new CheckpointWriter(repo, options);
    this.#recorder = new Recorder(repo, options);
    this.snapshotter = new Snapshotter(repo, options);
  }

  get progress(): Progress {
    return { checkpointNumber: this.#refs.highest, ...this.snapshotter.stored };
  }

  /** The session's newest checkpoint, as its refs are now. */
  async newest(): Promise<Checkpoint | undefined> {
    await this.#refs.refresh();
    return this.#refs.last;
  }

  /** For numbers that are in use without a ref, as the Go tool's are. */
  skipNumbersUpTo(number: number): void {
    this.#refs.raiseTo(number);
  }

  /** The work tree as a checkpoint would hold it, with its tree written so that git can compare it. */
  async scan(suspects?: Suspects): Promise<Snapshot> {
    return this.snapshotter.scanAndWrite({ suspects, last: await this.newest() });
  }

  /** Like `scan`, and copies the objects into the clone, where a real commit needs them. */
  async scanForCommit(): Promise<Snapshot> {
    const snapshot = await this.scan();
    await this.#bringIntoClone(snapshot, [snapshot.tree.oid, `^${snapshot.headTree}`]);
    return snapshot;
  }

  /** A label is recorded even when nothing changed. */
  take(note: Note, options: TakeOptions): Promise<Outcome> {
    const attempt = (count: number): Promise<Outcome> =>
      this.#attempt(
        note,
        count === 1 ? options : { ...options, changed: undefined, avoidsVault: count > RETRIES },
        count > RETRIES,
      );
    // p-retry is given no signal: it would report an attempt that landed as failed.
    return pRetry(attempt, {
      retries: RETRIES,
      minTimeout: 25,
      factor: 4,
      onFailedAttempt: (): void => this.snapshotter.forget(),
      shouldRetry: ({ error }): boolean => !(error instanceof CommandError && error.reason === 'timeout'),
    });
  }

  /** A WHEN for the files, right after `take` gave this snapshot. */
  whenOf(snapshot: Snapshot): string {
    return this.#holderOf(snapshot)?.id ?? commitId(snapshot.head.commit);
  }

  /**
   * A checkpoint that holds the snapshot: the newest checkpoint if it matches, or else a new one that is saved aside.
   */
  async hold(snapshot: Snapshot, note: Note): Promise<Checkpoint> {
    const withNested = await this.#options.saveNested(snapshot, {});
    const last = await this.newest();

    const held =
      last?.tree === withNested.tree.oid && !this.#differsOutsideTree(withNested)
        ? last
        : await this.saveAside(withNested, note);
    await this.record(withNested, { when: held.id });
    return held;
  }

  /** Records git's state and the events for a look that took no checkpoint through `take`. */
  async record(snapshot: Snapshot, saved: Partial<Saved> = {}): Promise<void> {
    await this.#recorder.begin(snapshot)({ when: this.whenOf(snapshot), ...saved });
  }

  async saveAside(snapshot: Snapshot, note: Note, tree: BuiltTree = snapshot.tree): Promise<Checkpoint> {
    await this.#refs.refresh();
    for (let tries = 0; tries < MOST_NUMBERS_TRIED; tries++) {
      const checkpoint = await this.#writer.write(this.#refs, tree, snapshot, note);
      if (!(await this.#refs.append(checkpoint, { isHidden: snapshot.store !== this.#repo }))) continue;
      await this.#savePrivate(checkpoint, snapshot);
      this.#options.onSaved?.(checkpoint, true);
      await noteCheckpoint(this.#repo, snapshot, checkpoint);
      return checkpoint;
    }
    throw busyError('other processes kept taking the next number for a checkpoint');
  }

  /** Call before the index is overwritten: a staged version that differs from its file exists nowhere else. */
  async saveStagedVersions(snapshot: Snapshot): Promise<void> {
    const { staged, unstaged } = snapshot;
    if (![...staged].some(([path, entry]) => entry && unstaged.has(path))) return;
    const tree = await this.snapshotter.stagedTree(snapshot);
    if ((await this.newest())?.tree === tree.oid) return;
    await this.saveAside(snapshot, { label: 'staged changes', reason: 'staged' }, tree);
  }

  /** Readies HEAD and the index for a `git commit` of the snapshot. False if the repository has changed since. */
  async stage(snapshot: Snapshot, place: CommitPlace): Promise<boolean> {
    const write = (updates: RefUpdate[]): Promise<boolean> => this.#moveRefs(`gitbak: ${place.action}`, updates);
    return (await this.#changeBranch(snapshot, async () => ({ ...place, writeRefs: write }))) !== undefined;
  }

  async #attempt(note: Note, options: TakeOptions, isFinalTry: boolean): Promise<Outcome> {
    const known = this.#refs.last?.commit;
    const last = await this.newest();
    if (last?.commit !== known) this.snapshotter.forget();
    const snapshot = await this.#options.saveNested(await this.snapshotter.scan({ ...options, last }), options);
    const record = this.#recorder.begin(snapshot);
    const { hasLanded, ...outcome } = await this.#place(snapshot, note, options, isFinalTry);
    // Record no events: the command that holds the work lock may be in the middle of a change.
    if (options.isBusy) return outcome;
    const made = outcome.checkpoint ?? outcome.caughtUp;
    const saved = { when: made?.id ?? this.whenOf(snapshot), landed: hasLanded ? made?.commit : undefined };
    const isGitNews = await record({ ...saved, isOwnDoing: options.isOwnDoing });
    if (!hasLanded || !removesFromRepositoryInside(this.#repo, snapshot)) return { ...outcome, isGitNews };
    // git sees a repository inside only once the index has no file in its folder, so there may be more to save now.
    const next = await this.#attempt({}, { ...options, changed: undefined }, isFinalTry).catch(() => outcome);
    return { ...outcome, snapshot: next.snapshot, isGitNews };
  }

  async #place(
    snapshot: Snapshot,
    note: Note,
    options: TakeOptions,
    isFinalTry: boolean,
  ): Promise<Outcome & { hasLanded?: boolean }> {
    const isAhead = snapshot.tree.oid !== snapshot.headTree;
    const freshStaging = this.#isStagingFresh(snapshot);
    let aside = isAhead ? await this.#whyAside(snapshot, { freshStaging, isBusy: options.isBusy ?? false }) : null;
    const branch = this.#options.onto?.branch;
    if (branch && !aside && isAhead) {
      const landed = await this.#land(snapshot, branch, note).catch((error: unknown) => {
        // Whatever stops the branch, the work must still be saved.
        if (!isFinalTry) throw error;
        return { reason: 'locked', detail: `the branch cannot be moved (${(error as Error).message})` } as const;
      });
      if (landed && 'snapshot' in landed) return { ...landed, hasLanded: true };
      if (!isFinalTry) throw busyError(RACE_LOST.detail);
      aside = landed ?? RACE_LOST;
    }
    const isUnsaved = needsCheckpoint(snapshot) && snapshot.tree.oid !== this.#refs.last?.tree;
    const isDue =
      note.label !== undefined || isUnsaved || this.#differsOutsideTree(snapshot) || this.#wasReverted(snapshot);
    const checkpoint = isDue ? await this.saveAside(snapshot, note) : null;
    if (!checkpoint) await noteUnchanged(this.#repo, snapshot, this.#holderOf(snapshot), this.#options.clock.now());
    return { snapshot, checkpoint, aside, caughtUp: null };
  }

  async #land(snapshot: Snapshot, branch: string, note: Note): Promise<Outcome | undefined> {
    await this.saveStagedVersions(snapshot);
    const { last } = this.#refs;
    const from = snapshot.head.commit;
    const isCatchingUp =
      note.label === undefined &&
      last?.tree === snapshot.tree.oid &&
      last.parent === from &&
      !this.#differsOutsideTree(snapshot);
    let checkpoint: Checkpoint | undefined;
    const indexStamp = await this.#changeBranch(snapshot, async () => {
      const written = isCatchingUp ? last : await this.#writer.write(this.#refs, snapshot.tree, snapshot, note);
      const write = (updates: RefUpdate[]): Promise<boolean> =>
        isCatchingUp ? this.#moveRefs('gitbak: catch up', updates) : this.#refs.append(written, { alongside: updates });
      await this.#bringIntoClone(snapshot, [written.commit, ...(from ? [`^${from}`] : [])]);
      checkpoint = written;
      return { action: 'checkpoint', branch, from, to: written.commit, writeRefs: write };
    });
    if (!checkpoint || indexStamp === undefined) return undefined;
    this.snapshotter.advance(snapshot, checkpoint.commit, indexStamp);
    this.#staging = { fingerprint: '', since: 0 };
    if (isCatchingUp) {
      await noteUnchanged(this.#repo, snapshot, checkpoint, this.#options.clock.now());
      return { snapshot, checkpoint: null, aside: null, caughtUp: checkpoint };
    }
    await this.#savePrivate(checkpoint, snapshot);
    this.#options.onSaved?.(checkpoint, false);
    await noteCheckpoint(this.#repo, snapshot, checkpoint);
    return { snapshot, checkpoint, aside: null, caughtUp: null };
  }

  async #savePrivate(checkpoint: Checkpoint, snapshot: Snapshot): Promise<void> {
    if (!snapshot.private?.entries.size) return;
    const commit = await this.#writer.writePrivate(checkpoint, snapshot.private);
    await this.#refs.addPrivate(checkpoint, { commit, tree: snapshot.private.tree.oid });
  }

  /** Copies what these revisions need of the vault's objects, if the snapshot was stored there. */
  async #bringIntoClone({ store }: Snapshot, revisions: string[]): Promise<void> {
    if (store !== this.#repo) await writePack(store, this.#repo.objects, revisions, ['--revs']);
  }

  /** Whether the newest checkpoint fails to hold the private files, or the work in the repositories inside. */
  #differsOutsideTree(snapshot: Snapshot): boolean {
    const { last, lastPrivate } = this.#refs;
    return hasNestedChanged(snapshot, last) || (!!snapshot.private && privateTreeOf(snapshot.private) !== lastPrivate);
  }

  /**
   * The newest checkpoint, if it holds the snapshot's files. For a clean work tree it must also be HEAD's commit or
   * have been taken on it; otherwise HEAD's commit names the files better.
   */
  #holderOf(snapshot: Snapshot): Checkpoint | undefined {
    const { last } = this.#refs;
    const isOfHead = [last?.parent, last?.commit].includes(snapshot.head.commit);
    return last?.tree === snapshot.tree.oid && (needsCheckpoint(snapshot) || isOfHead) ? last : undefined;
  }

  #changeBranch(snapshot: Snapshot, prepare: () => Promise<BranchChange>): Promise<string | undefined> {
    return changeBranch(
      this.#repo,
      snapshot,
      { entries: snapshot.unstaged, statsOf: (path) => this.snapshotter.statsIfAsRead(path) },
      prepare,
    );
  }

  async #moveRefs(reason: string, updates: RefUpdate[]): Promise<boolean> {
    await writeRefs(this.#repo, reason, updates);
    return true;
  }

  /** Staging that was there at the first look never counts as fresh. */
  #isStagingFresh({ staged }: Snapshot): boolean {
    const { onto, clock } = this.#options;
    if (!onto) return false;
    const fingerprint = staged.size === 0 ? '' : shortHash(JSON.stringify([...staged]));
    if (this.#staging?.fingerprint !== fingerprint) {
      this.#staging = { fingerprint, since: this.#staging ? clock.now() : Number.NEGATIVE_INFINITY };
    }
    return staged.size > 0 && clock.now() - this.#staging.since < onto.stagedGraceMs;
  }

  async #whyAside(
    { head, unmerged }: Snapshot,
    known: Pick<PlacementState, 'freshStaging' | 'isBusy'>,
  ): Promise<Aside | null> {
    const repo = this.#repo;
    const { onto } = this.#options;
    if (!onto) return null;
    const operation =
      (await operationInProgress(repo)) ?? (stateOf(repo).commitLock.holder() ? 'commit' : commitInProgress(repo));
    const indexLocked = isIndexLocked(repo);
    return whyAside({
      ...known,
      sessionBranch: onto.branch,
      headBranch: head.branch,
      operation,
      unmerged: unmerged.length > 0,
      indexLocked,
    });
  }

  // Putting the files back to HEAD needs a checkpoint too. Otherwise the timeline would end on work that was thrown
  // away.
  #wasReverted({ tree, head }: Snapshot): boolean {
    const { last } = this.#refs;
    return isShadowSession(this.#options.session) && last?.parent === head.commit && last.tree !== tree.oid;
  }
}

function removesFromRepositoryInside({ root }: Clone, { sinceHead }: Snapshot): boolean {
  const removed = sinceHead.flatMap(({ path, to }) => (to ? [] : path));
  return repositoriesAbove(root, removed).length > 0;
}

/**
 * Whether the snapshot holds anything that HEAD's commit does not. Private files need a checkpoint's ref to stay alive.
 */
function needsCheckpoint(snapshot: Snapshot): boolean {
  const { tree, headTree, nested, private: privateFiles } = snapshot;
  return tree.oid !== headTree || !!privateFiles?.entries.size || nestedStatesBeyondTree(snapshot, nested).length > 0;
}

/**
 * Whether the repositories inside the work tree have changed since the last checkpoint, in a way that no tree shows.
 */
function hasNestedChanged(snapshot: Snapshot, last: Checkpoint | undefined): boolean {
  return !isDeepStrictEqual(
    nestedStatesBeyondTree(snapshot, snapshot.nested),
    nestedStatesBeyondTree(snapshot, last?.nested),
  );
}

/**
 * The states that a tree cannot record. A tree holds only a clean submodule's commit, and nothing of other repositories
 * inside.
 */
function nestedStatesBeyondTree({ gitlinks }: Snapshot, states: readonly NestedState[] = []): NestedState[] {
  return states.filter(({ id, path }) => !isCommitId(id) || !gitlinks.includes(toRawPath(path)));
}

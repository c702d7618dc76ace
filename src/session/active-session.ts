import { createSessionBranch } from '../checkpoint/branch/session-branch.js';
import { Checkpointer, type Outcome, type TakeOptions } from '../checkpoint/checkpointer.js';
import { lowDiskWarning } from '../checkpoint/scan/budget.js';
import { describeSkips, isPutOff, SAVE_COMMAND, type Skipped, secretWarnings } from '../checkpoint/scan/skipped.js';
import type { Snapshot } from '../checkpoint/scan/snapshot.js';
import type { Snapshotter } from '../checkpoint/scan/snapshotter.js';
import type { Catalog } from '../checkpoint/store/catalog.js';
import { branchSession, shadowSession } from '../checkpoint/store/format.js';
import type { Note } from '../checkpoint/store/writer.js';
import type { Progress } from '../git/maintenance.js';
import { shellWord } from '../platform/shell.js';
import type { IterationResult, Survey } from '../project/live-session.js';
import type { Aside, SessionRecord } from '../state/records.js';
import { stateOf } from '../state/state.js';
import { toFailure } from '../support/errors.js';
import { MINUTE } from '../support/units.js';
import { survey } from '../timeline/survey.js';
import type { Settings } from './config.js';
import type { SessionContext } from './context.js';
import type { SessionInfo } from './events.js';

type Standing = Pick<SessionRecord, 'aside' | 'error'>;

/** A session that has been set up. It takes the checkpoints, and reports each change in how that is going once. */
export class ActiveSession {
  readonly info: SessionInfo;
  /** The session branch is yet to be made, because an operation is in progress. */
  isBranchPending = false;
  skipped: Skipped[] = [];
  readonly checkpointer: Checkpointer;
  readonly #context: SessionContext;
  #standing: Standing = { aside: null, error: null };
  #recorded = '';
  #isDiskLow = false;
  #isExposed = false;
  /** A file that keeps changing is put off again and again, and named only the first time. */
  readonly #changing = new Map<string, Skipped>();
  readonly #secretsReported = new Set<string>();

  /** `catalog` must have been read just now. */
  constructor(context: SessionContext, place: Pick<SessionInfo, 'mode' | 'branch' | 'startedFrom'>, catalog: Catalog) {
    const { project, settings, emit } = context;
    const { repo, clock } = project;
    const { branch, startedFrom } = place;
    const session = branch === null ? shadowSession(repo.workTreeId) : branchSession(branch);
    this.info = { root: repo.root, session, ...place };
    this.#context = context;
    this.checkpointer = new Checkpointer(repo, catalog, {
      ...project.settings,
      session,
      startedFrom,
      clock,
      onto: settings.shadow ? undefined : { branch, stagedGraceMs: settings.stagedGraceMinutes * MINUTE },
      saveNested: (snapshot, options) => project.nested.save(snapshot, options),
      onWarning: (warning) => project.warn(warning),
      onSaved: (checkpoint, aside): void => emit('checkpoint', { ...checkpoint, aside }),
    });
  }

  get aside(): Aside | null {
    return this.#standing.aside;
  }

  get snapshotter(): Snapshotter {
    return this.checkpointer.snapshotter;
  }

  get progress(): Progress {
    return this.checkpointer.progress;
  }

  /** The caller holds the work lock, unless `isBusy`. */
  async save(
    note: Note,
    options: TakeOptions,
  ): Promise<
    IterationResult & Pick<Snapshot, 'isFull' | 'isGitAsBefore'> & Pick<Outcome, 'isGitNews'> & { state: string }
  > {
    if (!options.isBusy) await this.#createPendingBranch();
    const outcome = await this.checkpointer.take(note, options);
    this.#reportSkips(outcome);
    this.#reportSecrets(outcome);
    this.#reportLowDisk();
    if (this.#context.project.settings.hidden && outcome.checkpoint) this.#reportExposure(outcome);
    this.#reportPlacement(outcome);
    await this.#update({ aside: outcome.aside, error: null });
    const { checkpoint, aside, snapshot } = outcome;
    const { secrets, isFull, isGitAsBefore } = snapshot;
    return {
      checkpoint,
      aside,
      skipped: this.skipped,
      ...(secrets.length > 0 && { secrets }),
      isFull,
      isGitAsBefore,
      isGitNews: outcome.isGitNews,
      state: this.checkpointer.whenOf(snapshot),
    };
  }

  /** Uses a separate project and no caches, so that it can run while a checkpoint is being taken. */
  async survey(): Promise<Survey> {
    const reader = await this.#context.project.reopen('read');
    const found = await survey(reader, this.#command()).finally(() => reader.endLook());
    // The survey cannot know which files the session has put off, so add them.
    const putOff = this.skipped.filter(
      (skip) => isPutOff(skip) && !found.skipped.some(({ path }) => path === skip.path),
    );
    return { ...found, skipped: [...found.skipped, ...putOff] };
  }

  async noteFailure(error: unknown): Promise<void> {
    const time = new Date(this.#context.project.clock.now()).toISOString();
    await this.#update({ ...this.#standing, error: { ...toFailure(error), time } });
  }

  /** Tells other commands about the session. If that fails, saving goes on, and the next checkpoint tries again. */
  async record(): Promise<void> {
    const { root: _root, ...info } = this.info;
    const { flags = [], watch } = this.#context.settings;
    try {
      // `update` opens the folder first, and so writes nothing into a repository that is being deleted.
      await stateOf(this.#context.project.repo).session.update(() => ({
        ...info,
        settings: this.#context.project.settings,
        command: this.#command(),
        flags: watch ? [...flags, '--watch'] : flags,
        ...this.#standing,
      }));
      this.#recorded = JSON.stringify(this.#standing);
    } catch {
      this.#recorded = '';
    }
  }

  #command(): string | undefined {
    return restartCommand(this.#context.settings, this.info);
  }

  async #createPendingBranch(): Promise<void> {
    const { project, emit } = this.#context;
    if (!this.isBranchPending || !this.info.branch) return;
    try {
      this.isBranchPending = !(await createSessionBranch(project.repo, this.info.branch, this.info.startedFrom));
    } catch (error) {
      // The branch's name may have been taken meanwhile. The work is saved all the same.
      this.isBranchPending = false;
      emit('warning', { message: `the session branch was not made: ${(error as Error).message}` });
    }
  }

  async #update(standing: Standing): Promise<void> {
    this.#standing = standing;
    if (JSON.stringify(standing) !== this.#recorded) await this.record();
  }

  #reportSkips({ snapshot }: Outcome): void {
    const keyOf = ({ reason, path }: Skipped): string => `${reason}:${path}`;
    const reported = new Set([...this.skipped, ...this.#changing.values()].map(keyOf));
    this.skipped = describeSkips(this.info.root, snapshot.skips, this.#command());
    for (const skip of this.skipped) if (!reported.has(keyOf(skip))) this.#context.emit('skipped', skip);
    for (const skip of this.skipped) if (skip.reason === 'changing') this.#changing.set(skip.path, skip);
  }

  #reportSecrets({ snapshot }: Outcome): void {
    const fresh = snapshot.secrets.filter(({ fingerprint }) => !this.#secretsReported.has(fingerprint));
    for (const { fingerprint } of fresh) this.#secretsReported.add(fingerprint);
    for (const warning of secretWarnings(this.info.root, fresh)) this.#context.emit('warning', warning);
  }

  #reportExposure({ snapshot }: Outcome): void {
    const isExposed = snapshot.store === this.#context.project.repo;
    const message = 'the vault cannot be written to, so checkpoints are saved in the repository, and are not hidden';
    if (isExposed && !this.#isExposed) this.#context.emit('warning', { message });
    this.#isExposed = isExposed;
  }

  #reportLowDisk(): void {
    const warning = lowDiskWarning(this.#context.project.repo);
    if (warning && !this.#isDiskLow) this.#context.emit('warning', warning);
    this.#isDiskLow = warning !== undefined;
  }

  #reportPlacement({ aside, snapshot, checkpoint, caughtUp }: Outcome): void {
    const { branch } = this.info;
    if (aside && aside.detail !== this.aside?.detail) this.#context.emit('aside', aside);
    const hasLanded = caughtUp !== null || (checkpoint !== null && snapshot.tree.oid !== snapshot.headTree);
    if (branch && this.aside && !aside && hasLanded) this.#context.emit('caught-up', { branch });
  }
}

/** The command that carries this session on with the same settings, and with any flag that is added to it. */
function restartCommand({ flags, background, implied }: Settings, { mode, branch }: SessionInfo): string | undefined {
  if (implied) return SAVE_COMMAND;
  if (!flags) return undefined;
  const onBranch = branch === null ? ['--no-branch'] : ['--continue', '--branch', branch];
  const place = mode !== 'shadow' ? onBranch : background ? [] : ['--shadow'];
  const words = [...place, ...flags].map(shellWord);
  return [background ? 'gitbak start' : 'gitbak stop && gitbak', ...words].join(' ');
}

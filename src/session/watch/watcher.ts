import type { FSWatcher } from 'node:fs';
import type { Snapshotter } from '../../checkpoint/scan/snapshotter.js';
import { refFilesOf, stateFilesOf, watchIdentity, workTreeLists } from '../../git/git-dir.js';
import type { RawPath } from '../../git/paths.js';
import type { Clone } from '../../git/stores.js';
import { HAS_RECURSIVE_WATCH } from '../../platform/watching.js';
import { stateOf } from '../../state/state.js';
import { errorCode, type Warning } from '../../support/errors.js';
import { SECOND } from '../../support/units.js';
import { passBarrier } from './barrier.js';
import { onBurst } from './burst.js';
import { PerFolderSource } from './per-folder.js';
import { RecursiveSource } from './recursive.js';
import { Settling, type SettlingOptions } from './settling.js';
import { type ChangeSource, EventsUnreliable, type SourceListener, watchFiles } from './source.js';

export interface WatcherOptions extends SettlingOptions {
  /** The tree cannot be watched, and the watcher has closed. */
  onFailed(reason: Warning): void;
}

// No event tells that the work tree's folder has come back, or that a folder above it was replaced.
const IDENTITY_CHECK_MS = 5 * SECOND;
// Past this, one `git status` is cheaper than looking at each path.
const MOST_PATHS = 2000;
// Past this, setting every watch anew is cheaper than finding the folders among the paths.
const MOST_REMEMBERED = 20_000;

/** Gathers the paths that were written to, and says when they have settled. Its events are only ever hints. */
export class Watcher {
  readonly #repo: Clone;
  readonly #options: WatcherOptions;
  readonly #source: ChangeSource;
  readonly #settling: Settling;
  readonly #stopCountingBursts: () => void;
  #gitWatches: FSWatcher[] = [];
  #changed = new Set<RawPath>();
  #hasDoubt = true;
  #hasNewRefs = false;
  #isClosed = false;
  #isReplaced: () => boolean;
  #cancelIdentityCheck: (() => void) | undefined;

  constructor(repo: Clone, snapshotter: Snapshotter, options: WatcherOptions) {
    this.#repo = repo;
    this.#options = options;
    this.#settling = new Settling(repo.root, options);
    this.#isReplaced = watchIdentity(repo);
    this.#checkIdentity();
    const listener: SourceListener = {
      onChange: (path): void => {
        if (snapshotter.isIrrelevant(path)) return;
        if (!this.hasNews) setImmediate(() => snapshotter.readAhead([...this.#changed]));
        if (this.#changed.add(path).size > MOST_REMEMBERED) this.doubt();
        this.#wait(this.#hasDoubt ? undefined : path);
      },
      onDoubt: (): void => {
        this.doubt();
        this.#wait();
      },
      findIrrelevantFolders: (folders): Promise<Set<RawPath>> => snapshotter.findIrrelevantFolders(folders),
    };
    this.#source = new (HAS_RECURSIVE_WATCH ? RecursiveSource : PerFolderSource)(repo.root, listener);
    this.#stopCountingBursts = onBurst(listener.onDoubt);
  }

  /** Whether anything in the work tree has been reported since the last `drain`. */
  get hasNews(): boolean {
    return this.#hasDoubt || this.#changed.size > 0;
  }

  /** Events may have been lost: the next scan is a full one, and the watches are set anew. */
  doubt(): void {
    this.#hasDoubt = true;
    this.#changed.clear();
  }

  /** The next scan looks at this path, as if it had been reported. */
  suspect(path: RawPath): void {
    this.#changed.add(path);
  }

  /** Resolves once every write before this call has been reported. If that cannot be proved, it calls `doubt`. */
  async catchUp(): Promise<void> {
    const marker =
      !HAS_RECURSIVE_WATCH &&
      !this.#isClosed &&
      (await stateOf(this.#repo)
        .scratchPath('barrier')
        .catch(() => ''));
    if (!marker || !(await passBarrier(marker))) this.doubt();
  }

  /** Every path written since the last `drain`, without clearing them. Undefined if the list may be incomplete. */
  async peek(): Promise<RawPath[] | undefined> {
    if (!HAS_RECURSIVE_WATCH) await this.catchUp();
    return HAS_RECURSIVE_WATCH || this.#hasDoubt || this.#isReplaced() || this.#changed.size > MOST_PATHS
      ? undefined
      : [...this.#changed];
  }

  /** Call right before a scan. Returns the changed paths, or undefined if anything may have changed. */
  async drain(): Promise<ReadonlySet<RawPath> | undefined> {
    const [changed, hasDoubt] = [this.#changed, this.#hasDoubt || this.#isReplaced()];
    this.#isReplaced = watchIdentity(this.#repo);
    this.#changed = new Set();
    this.#hasDoubt = false;
    this.#settling.reset();
    await this.#maintain(() => {
      if (hasDoubt || this.#hasNewRefs) this.#watchGitDir();
      return this.#source.beforeScan(changed, hasDoubt);
    });
    return hasDoubt || this.#hasDoubt || this.#isClosed || changed.size > MOST_PATHS ? undefined : changed;
  }

  afterFullScan(): Promise<void> {
    return this.#maintain(() => this.#source.afterFullScan());
  }

  close(): void {
    this.#isClosed = true;
    this.#settling.reset();
    this.#cancelIdentityCheck?.();
    this.#stopCountingBursts();
    this.#source.close();
    for (const watch of this.#gitWatches) watch.close();
  }

  async #maintain(work: () => Promise<void>): Promise<void> {
    try {
      if (!this.#isClosed) await work();
    } catch (error) {
      // A failure of git may be temporary, so keep watching. If it lasts, the scan reports it.
      if (!errorCode(error) && !(error instanceof EventsUnreliable)) return this.doubt();
      this.close();
      this.#options.onFailed(
        ['ENOSPC', 'EMFILE'].includes(errorCode(error) ?? '')
          ? {
              code: 'watch-limit',
              message: "the system's limit on watched folders is reached",
              hint: 'on Linux, raise the sysctl fs.inotify.max_user_watches, and start again',
            }
          : { message: (error as Error).message },
      );
    }
  }

  // Watches git's own files, so that the branch catches up as soon as the user's git is done, new ignore rules take
  // effect, and events are recorded.
  #watchGitDir(): void {
    for (const watch of this.#gitWatches) watch.close();
    // Do not restart a running wait: an editor that runs git all the time must not put off a save. Each scan checks
    // these files anyway.
    const wake = (): void => {
      if (!this.#settling.isWaiting) this.#wait();
    };
    // A ref may lie in a new folder, which needs a watch of its own.
    const onRefs = (): void => {
      this.#hasNewRefs = true;
      wake();
    };
    this.#hasNewRefs = false;
    this.#gitWatches = [
      ...watchFiles(stateFilesOf(this.#repo), wake),
      ...watchFiles([...refFilesOf(this.#repo), ...workTreeLists(this.#repo)], onRefs),
    ];
  }

  #checkIdentity(): void {
    if (this.#isReplaced()) {
      this.doubt();
      if (!this.#settling.isWaiting) this.#wait();
    }
    this.#cancelIdentityCheck = this.#options.clock.setTimer(() => this.#checkIdentity(), IDENTITY_CHECK_MS);
  }

  #wait(path?: RawPath): void {
    if (!this.#isClosed) this.#settling.noteWrite(path);
  }
}

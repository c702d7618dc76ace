import {
  closeSync,
  existsSync,
  type FSWatcher,
  fstatSync,
  ftruncateSync,
  mkdirSync,
  openSync,
  rmdirSync,
  rmSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import {
  listIfPresent,
  moveFolderIfFree,
  readJson,
  removeTree,
  statIfPresent,
  thenClose,
  uniqueName,
} from '../platform/files.js';
import { retryWhileHeld } from '../platform/held.js';
import { ownUser } from '../platform/owner.js';
import { isAlive, isOutOfSight, ownIdentity, type ProcessIdentity } from '../platform/processes.js';
import { watchPath } from '../platform/watching.js';
import { pollUntil } from '../support/async.js';
import { busyError } from '../support/errors.js';
import { quoted } from '../support/text.js';
import { SECOND } from '../support/units.js';
import { pathIn, type StateFolder } from './folder.js';

// A holder in another sandbox cannot be told from a dead one. Most locks are held for far less than this.
const UNSEEN_HOLD_MS = 10 * SECOND;

export type Holder<Details> = ProcessIdentity & Details & { uid?: number };

interface Claim<Details> {
  path: string;
  /** Undefined if the file is empty or damaged. */
  record: Holder<Details> | undefined;
  isLive: boolean;
  isOriginal: boolean;
  time: number;
}

/**
 * A lock between processes: a folder with one file, whose name is unique to its holder.
 * Renaming onto a folder succeeds only while that is empty, and clearing a dead holder deletes only that holder's
 * name. So of two processes that both find a dead holder, exactly one wins.
 */
export class Lock<Details extends object = object> {
  readonly path: string;
  readonly #folder: StateFolder;

  constructor(folder: StateFolder, name: string) {
    this.#folder = folder;
    this.path = pathIn(folder, name);
  }

  /** The living holder, if there is one. */
  holder(): Holder<Details> | undefined {
    return this.#claims().find(({ isLive }) => isLive)?.record;
  }

  /** A holder in a sandbox or container that this process cannot see into. It may be alive. */
  holderOutOfSight(): Holder<Details> | undefined {
    return this.#claims().find(isUnseen)?.record;
  }

  /** When the lock was taken and by whom, if its holder has since died without releasing it. */
  abandoned(): { time: number; record: Holder<Details> | undefined } | undefined {
    return this.#claims().find(({ isLive }) => !isLive);
  }

  /** Gets the holder's attention without a signal or a socket, by touching its file. False if that is not allowed. */
  knock(): boolean {
    try {
      for (const { path, isLive } of this.#claims()) if (isLive) utimesSync(path, new Date(), new Date());
      return true;
    } catch {
      return false;
    }
  }

  /**
   * Undefined if the lock is still held after `waitMs`. `onDeadHolder` gets each holder that died without releasing it.
   */
  async acquire(
    details: Details,
    waitMs: number = 0,
    onDeadHolder?: (record: Details) => void,
  ): Promise<Hold | undefined> {
    await this.#folder.open();
    let hold: Hold | undefined;
    const isTaken = (): boolean => {
      hold = this.#take(details, waitMs > 0 ? UNSEEN_HOLD_MS : 0, onDeadHolder);
      return hold !== undefined;
    };
    await pollUntil(isTaken, (waitedMs) => waitedMs < waitMs);
    return hold;
  }

  async acquireOrFail(this: Lock, waitMs: number): Promise<Hold> {
    const hold = await this.acquire({}, waitMs);
    if (hold) return hold;
    throw busyError(
      `another gitbak command (pid ${(this.holder() ?? this.holderOutOfSight())?.pid}) holds ${quoted(this.path)}`,
      'try again once it has finished',
    );
  }

  /** Runs `work` under the lock. Throws if another process still holds the lock after `waitMs`. */
  async holding<T>(this: Lock, waitMs: number, work: () => T | Promise<T>): Promise<T> {
    const hold = await this.acquireOrFail(waitMs);
    try {
      return await work();
    } finally {
      hold.release();
    }
  }

  #take(details: Details, unseenMs: number, onDeadHolder: ((record: Details) => void) | undefined): Hold | undefined {
    for (const claim of this.#claims()) {
      const { path, record, isLive, time } = claim;
      if (isLive || (isUnseen(claim) && Math.abs(Date.now() - time) < unseenMs)) return undefined;
      removeTree(path);
      if (record && !isAlive(record)) onDeadHolder?.(record);
    }
    const name = uniqueName();
    const draft = `${this.path}.${name}.tmp`;
    let isTaken = false;
    try {
      mkdirSync(draft);
      writeClaim(join(draft, name), details);
      for (const path of [draft, join(draft, name)]) this.#folder.share(path);
      isTaken = moveFolderIfFree(draft, this.path);
    } finally {
      if (!isTaken) removeTree(draft);
    }
    return isTaken ? new Hold(join(this.path, name)) : undefined;
  }

  #claims(): Claim<Details>[] {
    return listIfPresent(this.path).flatMap((name) => {
      const path = join(this.path, name);
      const stored = readJson<Holder<Details> & { inode: string }>(path);
      const stats = statIfPresent(path);
      if (!stats) return [];
      // Copying the repository copies this file too, to another inode. Nobody holds the copied lock.
      const isOriginal = stored?.inode === String(stats.ino);
      return { path, record: stored, isOriginal, isLive: isOriginal && isAlive(stored), time: Number(stats.mtimeMs) };
    });
  }
}

function isUnseen({ isLive, isOriginal, record }: Claim<object>): boolean {
  return !isLive && isOriginal && !!record && isOutOfSight(record);
}

// The file is closed at once, since Windows cannot move a folder that has an open file in it.
function writeClaim(path: string, details: object): void {
  thenClose(openSync(path, 'w'), (descriptor) => {
    const inode = String(fstatSync(descriptor, { bigint: true }).ino);
    writeFileSync(descriptor, JSON.stringify({ ...details, ...ownIdentity(), uid: ownUser(), inode }));
  });
}

/** A lock that this process holds. */
export class Hold {
  readonly #path: string;
  #descriptor: number | undefined;
  #watch: FSWatcher | undefined;

  constructor(path: string) {
    this.#path = path;
    this.#descriptor = retryWhileHeld(() => openSync(path, 'r+'));
  }

  /** False also once someone has deleted the lock. */
  get isHeld(): boolean {
    return existsSync(this.#path);
  }

  onKnock(listener: () => void): void {
    try {
      this.#watch = watchPath(this.#path, { recursive: false }, listener, () => {});
    } catch {
      // At the system's limit on watches, a knock goes unheard.
    }
  }

  release(): void {
    const descriptor = this.#descriptor;
    this.#descriptor = undefined;
    if (descriptor === undefined) return;
    this.#watch?.close();
    const steps = [
      (): void => rmSync(this.#path, { force: true }),
      // If the repository was moved, the path is stale. Emptying the file through its descriptor still frees the lock.
      (): void => ftruncateSync(descriptor),
      (): void => closeSync(descriptor),
      (): void => rmdirSync(dirname(this.#path)),
    ];
    for (const step of steps) {
      try {
        step();
      } catch {
        // The folder is gone, or the next holder has moved in, or a network file system has forgotten the deleted file.
      }
    }
  }
}

import {
  closeSync,
  existsSync,
  type FSWatcher,
  fstatSync,
  ftruncateSync,
  mkdirSync,
  openSync,
  renameSync,
  rmdirSync,
  rmSync,
  utimesSync,
  watch,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { isAlive, ownIdentity, type ProcessIdentity } from '../platform/processes.js';
import { pollUntil } from '../support/async.js';
import { errorCode, GitbakError } from '../support/errors.js';
import { listIfPresent, readJson, statIfPresent, uniqueName } from '../support/files.js';
import { quoted } from '../support/text.js';
import type { StateFolder } from './folder.js';

export type Holder<Details> = ProcessIdentity & Details & { uid?: number };

interface Claim<Details> {
  path: string;
  /** Undefined if the file is empty or damaged. */
  record: Holder<Details> | undefined;
  isLive: boolean;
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
    this.path = join(folder.path, name);
  }

  /** The living holder, if there is one. */
  holder(): Holder<Details> | undefined {
    return this.#claims().find(({ isLive }) => isLive)?.record;
  }

  /** When a holder took it that has since died without releasing it. */
  abandonedAt(): number | undefined {
    return this.#claims().find(({ isLive }) => !isLive)?.time;
  }

  /** Gets the holder's attention without a signal or a socket. Tells whether that was allowed. */
  knock(): boolean {
    try {
      for (const { path, isLive } of this.#claims()) if (isLive) utimesSync(path, new Date(), new Date());
      return true;
    } catch {
      return false;
    }
  }

  /** Undefined if another still holds it after `waitMs`. `onDeadHolder` gets each that died without releasing it. */
  async acquire(
    details: Details,
    waitMs: number = 0,
    onDeadHolder?: (record: Details) => void,
  ): Promise<Hold | undefined> {
    await this.#folder.open();
    let hold: Hold | undefined;
    const isTaken = (): boolean => {
      hold = this.#take(details, onDeadHolder);
      return hold !== undefined;
    };
    await pollUntil(isTaken, (waitedMs) => waitedMs < waitMs);
    return hold;
  }

  async acquireOrFail(details: Details, waitMs: number): Promise<Hold> {
    const hold = await this.acquire(details, waitMs);
    if (hold) return hold;
    throw new GitbakError('busy', `another gitbak command (pid ${this.holder()?.pid}) holds ${quoted(this.path)}`, {
      hint: 'try again once it has finished',
    });
  }

  #take(details: Details, onDeadHolder: ((record: Details) => void) | undefined): Hold | undefined {
    for (const { path, record, isLive } of this.#claims()) {
      if (isLive) return undefined;
      rmSync(path, { recursive: true, force: true });
      if (record && !isAlive(record)) onDeadHolder?.(record);
    }
    const name = uniqueName();
    const draft = `${this.path}.${name}.tmp`;
    let descriptor: number | undefined;
    try {
      mkdirSync(draft);
      descriptor = openSync(join(draft, name), 'w');
      const inode = String(fstatSync(descriptor, { bigint: true }).ino);
      writeFileSync(descriptor, JSON.stringify({ ...details, ...ownIdentity(), uid: process.getuid?.(), inode }));
      for (const path of [draft, join(draft, name)]) this.#folder.share(path);
      renameSync(draft, this.path);
      return new Hold(join(this.path, name), descriptor);
    } catch (error) {
      if (descriptor !== undefined) closeSync(descriptor);
      rmSync(draft, { recursive: true, force: true });
      if (['ENOTEMPTY', 'EEXIST'].includes(errorCode(error) ?? '')) return undefined;
      throw error;
    }
  }

  #claims(): Claim<Details>[] {
    return listIfPresent(this.path).flatMap((name) => {
      const path = join(this.path, name);
      const stored = readJson<Holder<Details> & { inode: string }>(path);
      const stats = statIfPresent(path);
      if (!stats) return [];
      // A copy of the repository has a copy of the file, with another inode, and nobody holds that.
      const isLive = stored?.inode === String(stats.ino) && isAlive(stored);
      return { path, record: stored, isLive, time: Number(stats.mtimeMs) };
    });
  }
}

/** A lock that this process holds. */
export class Hold {
  readonly #path: string;
  #descriptor: number | undefined;
  #watch: FSWatcher | undefined;

  constructor(path: string, descriptor: number) {
    this.#path = path;
    this.#descriptor = descriptor;
  }

  /** False also once someone has deleted the lock. */
  get isHeld(): boolean {
    return existsSync(this.#path);
  }

  onKnock(listener: () => void): void {
    try {
      this.#watch = watch(this.#path, { persistent: false }, listener).on('error', () => {});
    } catch {
      // At the system's limit on watches, a knock goes unheard.
    }
  }

  release(): void {
    const descriptor = this.#descriptor;
    this.#descriptor = undefined;
    if (descriptor === undefined) return;
    this.#watch?.close();
    try {
      rmSync(this.#path, { force: true });
      rmdirSync(dirname(this.#path));
    } catch {
      // The next holder has already moved in, or the folder is gone.
    }
    try {
      // The descriptor still reaches the file after the repository has been moved.
      ftruncateSync(descriptor);
      closeSync(descriptor);
    } catch {
      // A network file system forgets a file once it is deleted.
    }
  }
}

import {
  closeSync,
  existsSync,
  fstatSync,
  ftruncateSync,
  mkdirSync,
  openSync,
  renameSync,
  rmdirSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { isAlive, ownIdentity, type ProcessIdentity } from '../platform/processes.js';
import { errorCode, GitbakError } from '../support/errors.js';
import { ensureFolder, listIfPresent, readRecord, statIfPresent, uniqueName } from '../support/files.js';
import { quoted } from '../support/text.js';
import { MINUTE } from '../support/units.js';

const POLL_MS = 15;

/**
 * A lock between processes: a folder with one file, whose name is unique to its holder.
 * Renaming onto a folder succeeds only while that is empty, and clearing a dead holder deletes only that holder's
 * name. So of two processes that both find a dead holder, exactly one wins.
 */
export class Lock<Details extends object = object> {
  readonly #folder: string;
  readonly #name = uniqueName();
  #descriptor: number | undefined;

  constructor(folder: string) {
    this.#folder = folder;
  }

  get isHeld(): boolean {
    return existsSync(join(this.#folder, this.#name));
  }

  /** The living holder, if there is one. */
  holder(): (ProcessIdentity & Details) | undefined {
    return this.#claims().find(({ isLive }) => isLive)?.record;
  }

  /** `onDeadHolder` gets the record of each holder that died without releasing it. */
  tryAcquire(details: Details, onDeadHolder?: (record: Details) => void): boolean {
    for (const { path, record, isLive } of this.#claims()) {
      if (isLive) return false;
      rmSync(path, { recursive: true, force: true });
      if (record && !isAlive(record)) onDeadHolder?.(record);
    }
    const draft = `${this.#folder}.${this.#name}.tmp`;
    try {
      this.#withdraw();
      ensureFolder(dirname(draft));
      mkdirSync(draft);
      this.#descriptor = openSync(join(draft, this.#name), 'w');
      const inode = String(fstatSync(this.#descriptor, { bigint: true }).ino);
      writeFileSync(this.#descriptor, JSON.stringify({ ...details, ...ownIdentity(), inode }));
      renameSync(draft, this.#folder);
      return true;
    } catch (error) {
      this.#withdraw();
      rmSync(draft, { recursive: true, force: true });
      if (['ENOTEMPTY', 'EEXIST'].includes(errorCode(error) ?? '')) return false;
      throw error;
    }
  }

  /** Waits its turn for as long as `keepWaiting` says, and tells whether it got the lock. */
  acquire(details: Details, keepWaiting: (waitedMs: number) => boolean): Promise<boolean> {
    return pollUntil(() => this.tryAcquire(details), keepWaiting);
  }

  release(): void {
    try {
      this.#withdraw();
      rmSync(join(this.#folder, this.#name), { force: true });
      rmdirSync(this.#folder);
    } catch {
      // The next holder has already moved in, or the folder is gone.
    }
  }

  // Through the descriptor, which still reaches the file after the repository has been moved.
  #withdraw(): void {
    const descriptor = this.#descriptor;
    this.#descriptor = undefined;
    if (descriptor === undefined) return;
    ftruncateSync(descriptor);
    closeSync(descriptor);
  }

  #claims(): { path: string; record: (ProcessIdentity & Details) | undefined; isLive: boolean }[] {
    return listIfPresent(this.#folder).map((name) => {
      const path = join(this.#folder, name);
      const record = readRecord<ProcessIdentity & Details & { inode: string }>(path);
      // A copy of the repository has a copy of the file, with another inode, and nobody holds that.
      return { path, record, isLive: !!record && record.inode === String(statIfPresent(path)?.ino) && isAlive(record) };
    });
  }
}

/** Runs a brief piece of work under a lock. */
export async function withLock<T>(folder: string, work: () => T): Promise<T> {
  const lock = new Lock(folder);
  if (!(await lock.acquire({}, (waitedMs) => waitedMs < MINUTE))) {
    throw new GitbakError('busy', `another gitbak (pid ${lock.holder()?.pid}) holds ${quoted(folder)}`);
  }
  try {
    return work();
  } finally {
    lock.release();
  }
}

/** For waiting on another process, which sends no event. */
export async function pollUntil(done: () => boolean, keepWaiting: (waitedMs: number) => boolean): Promise<boolean> {
  const start = performance.now();
  while (!done()) {
    const waitedMs = performance.now() - start;
    if (!keepWaiting(waitedMs)) return false;
    await delay(waitedMs < 2000 ? POLL_MS : 10 * POLL_MS);
  }
  return true;
}

import { existsSync, rmSync } from 'node:fs';
import { readJson, writeAtomically } from '../platform/files.js';
import { type GitbakError, refusedError } from '../support/errors.js';
import { quoted } from '../support/text.js';
import { MINUTE } from '../support/units.js';
import { pathIn, type StateFolder } from './folder.js';
import { Lock } from './lock.js';

const FORMAT = 1;

export interface FileOptions<T> {
  /** Whether it must survive a power cut. */
  durable: boolean;
  /**
   * A file that fails this test is damaged, and counts as absent. That is safe, since no state file holds a checkpoint.
   */
  isSound(value: Partial<T>): unknown;
  /** The name of a lock that `update` holds from reading to writing. For a file that several processes change. */
  lock?: string;
}

/** One JSON file of gitbak's state. */
export class StateFile<T extends object> {
  readonly path: string;
  readonly #folder: StateFolder;
  readonly #options: FileOptions<T>;

  constructor(folder: StateFolder, name: string, options: FileOptions<T>) {
    this.path = pathIn(folder, name);
    this.#folder = folder;
    this.#options = options;
  }

  get exists(): boolean {
    return existsSync(this.path);
  }

  /** Throws if a newer gitbak wrote it. */
  read(): T | undefined {
    const value = inKnownFormat<T>(this.path, readJson(this.path));
    return value && this.#options.isSound(value) ? value : undefined;
  }

  /** The folder must be open. It never writes over what a newer gitbak wrote. */
  write(value: T, durable: boolean = this.#options.durable): void {
    this.read();
    writeAtomically(this.path, toLine(value), { durable });
    this.#folder.share(this.path);
  }

  async update(change: (value: T | undefined) => T): Promise<T> {
    const { lock } = this.#options;
    const work = (): T => {
      const value = change(this.read());
      this.write(value);
      return value;
    };
    return lock ? new Lock(this.#folder, lock).holding(MINUTE, work) : this.#folder.open().then(work);
  }

  remove(): void {
    rmSync(this.path, { force: true });
  }
}

export function toLine(value: object): string {
  return `${JSON.stringify({ format: FORMAT, ...value })}\n`;
}

/** What was stored, without its format. Throws if a newer gitbak wrote it. */
export function inKnownFormat<T>(path: string, stored: unknown): T | undefined {
  if (typeof stored !== 'object' || !stored) return undefined;
  const { format, ...value } = stored as { format?: unknown };
  if (Number(format) > FORMAT) throw newerFormat(quoted(path), Number(format), FORMAT);
  return value as T;
}

export function newerFormat(what: string, format: number, known: number): GitbakError {
  return refusedError(
    `${what} has format ${format}, and this gitbak knows only format ${known}`,
    'a newer gitbak wrote it; upgrade this one',
  );
}

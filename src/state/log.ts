import { appendFileSync } from 'node:fs';
import { flushToDisk, readIfPresent, stampOf, writeAtomically } from '../platform/files.js';
import { parseJson } from '../support/text.js';
import { inKnownFormat, toLine } from './file.js';
import { pathIn, type StateFolder } from './folder.js';

/** A state file that grows by one line of JSON at a time. A line that a kill has torn costs that line only. */
export class StateLog<Row extends object> {
  readonly path: string;
  readonly #folder: StateFolder;
  readonly #isSound: (row: Partial<Row>) => unknown;
  #known: { stamp: string; rows: readonly Row[]; isTorn: boolean } | undefined;

  constructor(folder: StateFolder, name: string, isSound: (row: Partial<Row>) => unknown) {
    this.path = pathIn(folder, name);
    this.#folder = folder;
    this.#isSound = isSound;
  }

  /** Oldest first. Throws if a newer gitbak wrote a row. */
  read(): readonly Row[] {
    const stamp = stampOf(this.path);
    if (this.#known?.stamp === stamp) return this.#known.rows;
    const lines = (readIfPresent(this.path) ?? '').split('\n');
    const rows = lines.flatMap((line) => {
      const row = inKnownFormat<Row>(this.path, parseJson(line));
      return row && this.#isSound(row) ? [row] : [];
    });
    this.#known = { stamp, rows, isTorn: lines.at(-1) !== '' };
    return rows;
  }

  /** The rows survive a power cut. */
  async append(rows: readonly Row[]): Promise<void> {
    await this.#folder.open();
    this.read();
    appendFileSync(this.path, (this.#known?.isTorn ? '\n' : '') + rows.map(toLine).join(''));
    this.#folder.share(this.path);
    flushToDisk(this.path);
  }

  replace(rows: readonly Row[]): void {
    writeAtomically(this.path, rows.map(toLine).join(''), { durable: true });
    this.#folder.share(this.path);
  }
}

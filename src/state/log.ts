import { appendFileSync } from 'node:fs';
import { flushToDisk, readIfPresent, stampOf, statIfPresent, writeAtomically } from '../platform/files.js';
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
    const rows = this.#parse(lines);
    this.#known = { stamp, rows, isTorn: lines.at(-1) !== '' };
    return rows;
  }

  async append(rows: readonly Row[], { durable } = { durable: true }): Promise<void> {
    await this.#folder.open();
    const size = Number(statIfPresent(this.path)?.size ?? 0);
    const earlier = this.read();
    const lines = rows.map(toLine);
    const text = (this.#known?.isTorn ? '\n' : '') + lines.join('');
    appendFileSync(this.path, text);
    this.#folder.share(this.path);
    const stamp = stampOf(this.path);
    // Unless another process has added rows too, the file need not be read again.
    if (Number(statIfPresent(this.path)?.size) === size + Buffer.byteLength(text))
      this.#known = { stamp, rows: earlier.concat(this.#parse(lines)), isTorn: false };
    if (durable) flushToDisk(this.path);
  }

  replace(rows: readonly Row[]): void {
    writeAtomically(this.path, rows.map(toLine).join(''), { durable: true });
    this.#folder.share(this.path);
  }

  #parse(lines: readonly string[]): Row[] {
    return lines.flatMap((line) => {
      const row = inKnownFormat<Row>(this.path, parseJson(line));
      return row && this.#isSound(row) ? [row] : [];
    });
  }
}

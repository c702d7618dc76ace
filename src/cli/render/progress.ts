import { printable } from '../../support/text.js';
import { formatSize, SECOND } from '../../support/units.js';
import type { Screen } from './screen.js';

const FIRST_MS = SECOND;
const REDRAW_MS = 250;
const LEAST_LOGGED_BYTES = 16 * 1024 * 1024;
const LINE_MS = 5 * SECOND;

/** Runs `work`, and shows its bytes on stderr once it takes long: in one line on a terminal, and else now and then. */
export async function withProgress<T>(
  screen: Screen,
  verb: string,
  work: (onProgress: (progress: { root: string; bytes: number }) => void, clear: () => void) => Promise<T>,
): Promise<T> {
  const { isTTY, columns: width } = process.stderr;
  let [due, isShown] = [Date.now() + FIRST_MS, false];
  const clear = (): void => {
    if (isShown) process.stderr.write('\r\x1b[K');
    isShown = false;
  };
  const show = ({ root, bytes }: { root: string; bytes: number }): void => {
    if (Date.now() < due || screen.isJson || (!isTTY && bytes < LEAST_LOGGED_BYTES)) return;
    due = Date.now() + (isTTY ? REDRAW_MS : LINE_MS);
    const line = `${verb} ${formatSize(bytes)} of ${printable(root)}`;
    clear();
    process.stderr.write(isTTY ? line.slice(0, (width || 80) - 1) : `${line}\n`);
    isShown = isTTY;
  };
  return work(show, clear).finally(clear);
}

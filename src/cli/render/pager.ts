import { readPager } from '../../git/config.js';
import type { Repository } from '../../git/stores.js';
import { openPager } from '../../process/programs.js';
import { onStopSignals } from '../host/signals.js';
import type { Screen } from './screen.js';

/**
 * Writes the chunks, on a terminal through the user's pager. Asks for a chunk only once the previous chunk is written,
 * and stops when the reader leaves.
 */
export async function writePaged(
  screen: Screen,
  repo: Repository,
  chunks: AsyncIterable<string | Buffer> | Iterable<string | Buffer>,
): Promise<void> {
  const command = screen.out.isTTY && !screen.isJson ? await readPager(repo) : undefined;
  let pager: ReturnType<typeof openPager> | undefined;
  let signals: ReturnType<typeof onStopSignals> | undefined;
  try {
    for await (const chunk of chunks) {
      // Open the pager only once there is something to show, since an error would be lost behind it.
      pager ??= command ? openPager(command) : undefined;
      // Ctrl+C is for the pager; leaving before it does would leave the terminal in its hands.
      signals ??= pager && onStopSignals();
      const out = pager?.input ?? screen.out;
      if (!(await new Promise((resolve) => out.write(chunk, (error) => resolve(!error))))) return;
    }
  } finally {
    pager?.input.end();
    await pager?.exited;
    signals?.release();
  }
}

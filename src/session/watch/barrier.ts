import { type FSWatcher, rmSync, writeFileSync } from 'node:fs';
import { basename, dirname } from 'node:path';
import { SECOND } from '../../support/units.js';
import { watchFolder } from './source.js';

/**
 * Creates the file `marker` and waits for its event. On Linux all of a process's watches share one queue, in order, so
 * all earlier writes have then been reported. False if the event does not come, as when the queue has overflowed.
 */
export async function passBarrier(marker: string): Promise<boolean> {
  let watch: FSWatcher | undefined;
  let timer: NodeJS.Timeout | undefined;
  const hasCome = await new Promise<boolean>((resolve) => {
    const fail = (): void => resolve(false);
    timer = setTimeout(fail, SECOND);
    watch = watchFolder(
      dirname(marker),
      { recursive: false },
      (name) => name === basename(marker) && resolve(true),
      fail,
    );
    writeFileSync(marker, '');
  }).catch(() => false);
  clearTimeout(timer);
  watch?.close();
  rmSync(marker, { force: true });
  return hasCome;
}

import { type FSWatcher, rmSync, writeFileSync } from 'node:fs';
import { basename, dirname } from 'node:path';
import { SECOND } from '../../support/units.js';
import { watchFolder } from './source.js';

/**
 * On Linux all of a process's watches share one queue, in order. So once the event of a new file has come, so have
 * those of all earlier writes. False if it does not come, as when that queue has overflowed.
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

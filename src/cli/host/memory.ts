import { setFlagsFromString } from 'node:v8';

/**
 * For a process that runs all day. Left alone, V8 trades some 40MB for speed that waiting on git cannot use.
 * Only flags that V8 reads as it goes are safe to set this late: others crash it.
 */
export function keepHeapSmall({ watch }: { watch?: boolean }): void {
  setFlagsFromString('--semi-space-growth-factor=1');
  // These save 10MB more, and cost 10 ms a checkpoint, which only shows when that follows a save.
  if (!watch) for (const flag of ['--no-turbofan', '--optimize-for-size']) setFlagsFromString(flag);
}

import { setFlagsFromString } from 'node:v8';

/**
 * For a process that runs all day, or may go through a great deal. Left alone, V8 trades some 40MB for speed that waiting on git cannot use.
 * Only flags that V8 reads as it goes are safe to set this late: others crash it.
 */
export function keepHeapSmall({ watch }: { watch?: boolean }): void {
  for (const flag of ['--semi-space-growth-factor=1', '--heap-growing-percent=30']) setFlagsFromString(flag);
  // These save 10MB more, and cost 10 ms a checkpoint, which only shows when that follows a save.
  if (!watch) for (const flag of ['--no-turbofan', '--optimize-for-size']) setFlagsFromString(flag);
}

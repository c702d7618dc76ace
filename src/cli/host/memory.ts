// Left alone, V8 trades some 50MB for speed that waiting on git cannot use. Only flags that V8 reads as it goes are safe
// to set this late: others crash it. Once a flag is set, Node compiles anew each module of its own that it loads.

const SLOW_MS = 300;

/** For a process that runs all day. */
export function keepMemorySmall({ watch }: { watch?: boolean }): void {
  keepHeapSmall();
  setFlags('--no-turbofan');
  // This saves more still, and slows each checkpoint. That delay matters only to a session that watches.
  if (!watch) setFlags('--optimize-for-size');
}

/** For a command that may have much to do. */
export function keepHeapSmall(): void {
  setFlags('--semi-space-growth-factor=1', '--heap-growing-percent=30');
  // A thread that frees buffers contends with the one that makes them, and a backup makes thousands.
  setFlags('--no-concurrent-array-buffer-sweeping');
}

/** For a command that is mostly brief. */
export function keepHeapSmallIfSlow(): void {
  setTimeout(keepHeapSmall, SLOW_MS).unref();
}

function setFlags(...flags: string[]): void {
  for (const flag of flags) process.getBuiltinModule('node:v8').setFlagsFromString(flag);
}

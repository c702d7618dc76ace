/**
 * For a process that runs all day. Left alone, V8 trades some 40MB for speed that waiting on git cannot use.
 * Only flags that V8 reads as it goes are safe to set this late: others crash it.
 */
export function keepHeapSmall({ watch }: { watch?: boolean }): void {
  const { setFlagsFromString } = process.getBuiltinModule('node:v8');
  for (const flag of ['--semi-space-growth-factor=1', '--heap-growing-percent=30']) setFlagsFromString(flag);
  // A thread that frees buffers contends with the one that makes them, and a backup makes thousands.
  setFlagsFromString('--no-concurrent-array-buffer-sweeping');
  // These flags save 10MB more, and cost 10 ms a checkpoint. That delay matters only to a session that watches.
  if (!watch) for (const flag of ['--no-turbofan', '--optimize-for-size']) setFlagsFromString(flag);
}

/** For a command that is mostly brief. Once a flag is set, Node compiles its own modules anew, which costs 50 ms. */
export function keepHeapSmallIfSlow(): void {
  setTimeout(() => keepHeapSmall({ watch: true }), 300).unref();
}

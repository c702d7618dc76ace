const cleanups = new Set<() => void>();

/** Runs `cleanup` if the process exits before the returned function is called. The latest runs first. */
export function untilExit(cleanup: () => void): () => void {
  if (cleanups.size === 0) process.on('exit', runCleanups);
  cleanups.add(cleanup);
  return (): void => {
    cleanups.delete(cleanup);
    if (cleanups.size === 0) process.off('exit', runCleanups);
  };
}

function runCleanups(): void {
  for (const cleanup of [...cleanups].reverse()) {
    try {
      cleanup();
    } catch {
      // What is left is mended at the next start.
    }
  }
}

import { setFlagsFromString } from 'node:v8';

/** For a process that runs all day. Left alone, V8 trades some 40MB for speed that waiting on git cannot use. */
export function keepHeapSmall(): void {
  setFlagsFromString('--semi-space-growth-factor=1');
  setFlagsFromString('--optimize-for-size');
}

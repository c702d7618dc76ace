import { onStopSignals } from '../host/signals.js';
import { type Invocation, openTarget } from '../invocation.js';
import { SETTINGS, type Values } from './table.js';

/** What `push` and `fetch` share: the remote is their operand, or else the `push` setting. */
export async function namedRemote(
  invocation: Invocation,
): Promise<{ values: Values & { signal: AbortSignal }; remote?: string }> {
  const flags = [...invocation.spec.flags, ...SETTINGS.filter(({ key }) => key === 'push')];
  const { options } = await openTarget({ ...invocation, spec: { ...invocation.spec, flags } });
  // git is in a process group of its own, so Ctrl+C must be passed on.
  return { values: { ...options, signal: onStopSignals().signal }, remote: invocation.operands[0] ?? options.push };
}

import { notifierCommand } from '../platform/desktop.js';
import { NEUTRAL_FOLDER } from '../platform/paths.js';
import type { CommandExecutor } from '../process/types.js';
import { printable } from '../support/text.js';
import { SECOND } from '../support/units.js';

/** Raises a desktop notification where the system has a notifier. */
export async function notify(executor: CommandExecutor, message: string): Promise<void> {
  const request = notifierCommand(printable(message).slice(0, 500));
  await executor.execute({ ...request, cwd: NEUTRAL_FOLDER, timeoutMs: 10 * SECOND }).catch(() => {});
}

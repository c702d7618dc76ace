import type { CommandExecutor } from '../process/types.js';
import { printable } from '../support/text.js';
import { SECOND } from '../support/units.js';

const TITLE = 'gitbak is not saving';

/** Raises a desktop notification where the system has a notifier. */
export async function notify(
  executor: CommandExecutor,
  message: string,
  platform: string = process.platform,
): Promise<void> {
  const text = printable(message).slice(0, 500);
  // The text is an argument to the script, never a part of it.
  const script = ['on run argv', `display notification (item 1 of argv) with title "${TITLE}"`, 'end run'];
  const markup = text.replace(/[&<>\\]/g, (character) => `&#${character.charCodeAt(0)};`);
  const request =
    platform === 'darwin'
      ? { command: 'osascript', args: [...script.flatMap((line) => ['-e', line]), '--', text] }
      : { command: 'notify-send', args: ['--app-name=gitbak', '--urgency=critical', '--', TITLE, markup] };
  await executor.execute({ ...request, cwd: '/', timeoutMs: 10 * SECOND }).catch(() => {});
}

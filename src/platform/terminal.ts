import { isInForeground } from './processes.js';
import { IS_WINDOWS } from './system.js';

/** Whether UTF-8 may be written to a terminal's descriptor. A Windows console would take it for its own code page. */
export const TERMINAL_TAKES_BYTES: boolean = !IS_WINDOWS;

/** On Windows, SIGHUP means that the console is closing, and SIGBREAK is Ctrl+Break. */
export const STOP_SIGNALS: NodeJS.Signals[] = ['SIGINT', 'SIGHUP', IS_WINDOWS ? 'SIGBREAK' : 'SIGTERM'];

/** The signals that gitbak passes on to a command that it runs. */
export const PASSED_ON_SIGNALS: NodeJS.Signals[] = IS_WINDOWS
  ? STOP_SIGNALS
  : [...STOP_SIGNALS, 'SIGQUIT', 'SIGUSR1', 'SIGUSR2'];

/** Whether the terminal has sent this signal to every program that runs in it. */
export function isFromTerminal(signal: NodeJS.Signals): boolean {
  return IS_WINDOWS || (['SIGINT', 'SIGQUIT'].includes(signal) && (isInForeground() ?? process.stdin.isTTY));
}

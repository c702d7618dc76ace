// The commands in hints, for the shell that the user is likely to paste them into.

import { isPrintable, printable } from '../support/text.js';
import { IS_WINDOWS } from './system.js';

// Git Bash sets MSYSTEM.
const IS_POWERSHELL = IS_WINDOWS && !process.env.MSYSTEM;

/** Whether other programs run their commands with `sh` or its like. */
export const HAS_SH: boolean = !IS_WINDOWS;

/** One word of a script for `sh`. */
export function scriptWord(text: string): string {
  return `'${text.replaceAll("'", "'\\''")}'`;
}

/** One word of a command. */
export function shellWord(text: string): string {
  if (IS_POWERSHELL) return powerShellWord(printable(text));
  if (/^[\w@%+:,./-][\w@%+=:,./-]*$/.test(text)) return text;
  if (isPrintable(text)) return scriptWord(text);
  return `$'${printable(text.replace(/[\\']/g, '\\$&'))}'`;
}

export function removeCommand(paths: readonly string[]): string {
  return `rm ${paths.map(shellWord).join(IS_POWERSHELL ? ', ' : ' ')}`;
}

export function killCommand(pid: number | undefined, { isForced }: { isForced: boolean }): string {
  // With dashes, since Git Bash would take /f for a path.
  return IS_WINDOWS ? `taskkill -f -pid ${pid}` : `kill ${isForced ? '-9 ' : ''}${pid}`;
}

/** Uses double quotes where they are safe, so that the word also works in cmd.exe, which has no single quotes. */
function powerShellWord(text: string): string {
  if (/^(--|--[\w-]+|[\w/\\][\w+:./\\-]*)$/.test(text)) return text;
  return /["$`%“”„]|\\$/.test(text) ? `'${text.replace(/['‘’‚‛]/g, '$&$&')}'` : `"${text}"`;
}

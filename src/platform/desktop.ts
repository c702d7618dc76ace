// What gitbak asks of the user's desktop.

import { quoted } from '../support/text.js';
import { IS_MAC, IS_WINDOWS } from './system.js';

const TITLE = 'gitbak is not saving';

/** The command that opens an address in the user's browser. */
export function browserCommand(url: string): string[] {
  if (process.env.BROWSER) return [process.env.BROWSER, url];
  return IS_WINDOWS ? ['rundll32', 'url.dll,FileProtocolHandler', url] : [IS_MAC ? 'open' : 'xdg-open', url];
}

/** The command that raises a notification. The text is passed as data, so that it can never run as script. */
export function notifierCommand(text: string): { command: string; args: string[]; env?: Record<string, string> } {
  if (IS_WINDOWS) {
    const script = [
      'Add-Type -AssemblyName System.Windows.Forms, System.Drawing',
      '$icon = New-Object Windows.Forms.NotifyIcon -Property @{ Icon = [Drawing.SystemIcons]::Error; Visible = $true }',
      `$icon.ShowBalloonTip(5000, '${TITLE}', $env:GITBAK_NOTICE, 'Error')`,
      'Start-Sleep 6',
      '$icon.Dispose()',
    ];
    return { command: 'powershell', args: ['-NoProfile', '-Command', script.join('; ')], env: { GITBAK_NOTICE: text } };
  }
  if (IS_MAC) {
    const script = ['on run argv', `display notification (item 1 of argv) with title "${TITLE}"`, 'end run'];
    return { command: 'osascript', args: [...script.flatMap((line) => ['-e', line]), '--', text] };
  }
  const markup = text.replace(/[&<>\\]/g, (character) => `&#${character.charCodeAt(0)};`);
  return { command: 'notify-send', args: ['--app-name=gitbak', '--urgency=critical', '--', TITLE, markup] };
}

/** A hint, if this error message means that macOS keeps gitbak out of a folder. */
export function hintIfDenied(complaint: string): string | undefined {
  if (!IS_MAC || !/operation not permitted/i.test(complaint)) return undefined;
  return (
    'macOS keeps programs out of Documents, Desktop, Downloads, iCloud Drive and other disks until you let them in; ' +
    `in System Settings > Privacy & Security > Full Disk Access, add your terminal, and for the service ${quoted(process.execPath)}; ` +
    'or move the project elsewhere'
  );
}

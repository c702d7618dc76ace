import { GitbakError } from '../support/errors.js';
import { isPrintable, quoted } from '../support/text.js';

export interface ServiceSpec {
  /** The program and its arguments. */
  command: readonly string[];
  /** What the process must inherit to find git, the user's config and its own list. */
  environment: Readonly<Record<string, string>>;
}

export const LAUNCHD_LABEL = 'gitbak';

/** See systemd.service(5), "Command lines". */
export function systemdUnit(spec: ServiceSpec): string {
  checkPrintable(spec);
  const word = (text: string): string => `"${text.replace(/[\\"]/g, '\\$&').replaceAll('%', '%%')}"`;
  // Variables are expanded in the arguments, but not in the program's path.
  const command = spec.command.map((text, index) => word(index === 0 ? text : text.replaceAll('$', () => '$$')));
  return `[Unit]
Description=gitbak: checkpoints for git work trees

[Service]
ExecStart=${command.join(' ')}
${Object.entries(spec.environment)
  .map(([name, value]) => `Environment=${word(`${name}=${value}`)}\n`)
  .join('')}Restart=on-failure
RestartSec=5
# Signal gitbak alone, so that git can finish the last checkpoints.
KillMode=mixed

[Install]
WantedBy=default.target
`;
}

/** See launchd.plist(5). */
export function launchdPlist(spec: ServiceSpec): string {
  checkPrintable(spec);
  const text = (value: string): string =>
    `<string>${value.replace(/[&<>]/g, (mark) => `&#${mark.charCodeAt(0)};`)}</string>`;
  const variables = Object.entries(spec.environment).map(([name, value]) => `<key>${name}</key>${text(value)}`);
  return `<?xml version="1.0" encoding="UTF-8"?>
<!DOCTYPE plist PUBLIC "-//Apple//DTD PLIST 1.0//EN" "http://www.apple.com/DTDs/PropertyList-1.0.dtd">
<plist version="1.0">
<dict>
  <key>Label</key>${text(LAUNCHD_LABEL)}
  <key>ProgramArguments</key>
  <array>${spec.command.map(text).join('')}</array>
  <key>EnvironmentVariables</key>
  <dict>${variables.join('')}</dict>
  <key>RunAtLoad</key><true/>
  <key>KeepAlive</key>
  <dict><key>SuccessfulExit</key><false/></dict>
</dict>
</plist>
`;
}

function checkPrintable({ command, environment }: ServiceSpec): void {
  const odd = [...command, ...Object.values(environment)].find((text) => !isPrintable(text));
  if (odd === undefined) return;
  throw new GitbakError('usage', `a service file cannot hold the control characters in ${quoted(odd)}`, {
    hint: 'use paths without them',
  });
}

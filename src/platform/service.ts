// How each system starts the background process at login: by a systemd unit, a launchd agent, or a Startup script.

import { homedir } from 'node:os';
import { basename, delimiter, dirname, join } from 'node:path';
import { usageError } from '../support/errors.js';
import { isPrintable, quoted } from '../support/text.js';
import { configHome, startupFolder } from './folders.js';
import { ownUser } from './owner.js';
import { IS_MAC, IS_WINDOWS } from './system.js';

export interface ServiceSpec {
  /** Node, and its arguments. */
  command: readonly string[];
  /** What the process must inherit to find git, the user's config and its own list. */
  environment: Readonly<Record<string, string>>;
  /** For what the process itself writes to stderr. systemd has its journal for that. */
  errorLog: string;
}

export interface ServiceDefinition {
  path: string;
  /** Throws if the file cannot hold the spec. */
  content(): string;
  /**
   * The commands to run for each action. If `start` has none, the system has no service manager to keep the process.
   */
  commands: Record<'enable' | 'start' | 'disable', string[][]>;
  /** The command that succeeds for as long as the manager has not let go of a disabled service. */
  stillLoaded?: string[];
  /** What becomes of the saving when the user logs out. */
  atLogout: string;
}

const LAUNCHD_LABEL = 'gitbak';
/** How long the process has for its last checkpoints before it is killed. */
export const STOP_SECONDS = 90;

export function defineService(spec: ServiceSpec): ServiceDefinition {
  const content = (): string => {
    checkPrintable(spec);
    return IS_WINDOWS ? startupScript(spec) : (IS_MAC ? launchdPlist : systemdUnit)(withNodeFromPath(spec));
  };
  if (IS_WINDOWS) {
    const atLogout = 'At logout, Windows ends it without a last checkpoint.';
    return {
      path: join(startupFolder(), 'gitbak.cmd'),
      content,
      commands: { enable: [], start: [], disable: [] },
      atLogout,
    };
  }
  const atLogout = 'At logout, it takes a last checkpoint and stops.';
  if (IS_MAC) {
    const path = join(homedir(), `Library/LaunchAgents/${LAUNCHD_LABEL}.plist`);
    const domain = `gui/${ownUser()}`;
    const commands = {
      enable: [['launchctl', 'bootstrap', domain, path]],
      start: [['launchctl', 'kickstart', `${domain}/${LAUNCHD_LABEL}`]],
      disable: [['launchctl', 'bootout', `${domain}/${LAUNCHD_LABEL}`]],
    };
    return { path, content, commands, stillLoaded: ['launchctl', 'print', `${domain}/${LAUNCHD_LABEL}`], atLogout };
  }
  const systemctl = (...args: string[]): string[] => ['systemctl', '--user', ...args];
  return {
    path: join(configHome(), 'systemd/user/gitbak.service'),
    content,
    commands: {
      enable: [systemctl('daemon-reload'), systemctl('enable', 'gitbak.service')],
      start: [systemctl('start', 'gitbak.service')],
      disable: [systemctl('disable', '--now', 'gitbak.service')],
    },
    atLogout: `${atLogout} To have it go on, as on a server, run: loginctl enable-linger`,
  };
}

/**
 * Node's path often holds its version, and goes at the next upgrade. So the service looks for Node on PATH first, and
 * in its present folder last.
 */
function withNodeFromPath({ command: [node = '', ...args], environment, errorLog }: ServiceSpec): ServiceSpec {
  const folders = new Set([...(environment.PATH?.split(delimiter) ?? []), dirname(node)]);
  return {
    command: ['/usr/bin/env', basename(node), ...args],
    environment: { ...environment, PATH: [...folders].join(delimiter) },
    errorLog,
  };
}

/** See systemd.service(5), "Command lines". */
function systemdUnit(spec: ServiceSpec): string {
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
# A git that is still at work gets SIGTERM too, and so removes its locks. gitbak takes its last checkpoints afterwards.
KillMode=control-group
TimeoutStopSec=${STOP_SECONDS}

[Install]
WantedBy=default.target
`;
}

/** See launchd.plist(5). */
function launchdPlist(spec: ServiceSpec): string {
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
  <key>StandardErrorPath</key>${text(spec.errorLog)}
  <key>RunAtLoad</key><true/>
  <key>ExitTimeOut</key><integer>${STOP_SECONDS}</integer>
  <key>KeepAlive</key>
  <dict><key>SuccessfulExit</key><false/></dict>
</dict>
</plist>
`;
}

/**
 * The script's window closes as soon as the process runs. PATH is left out: Windows sets it at login, and it can be too
 * long for one line.
 */
function startupScript({ command, environment: { PATH: _path, ...environment } }: ServiceSpec): string {
  const word = (text: string): string => `"${text.replaceAll('%', '%%')}"`;
  const variables = Object.entries(environment).map(([name, value]) => `set ${word(`${name}=${value}`)}`);
  // Code page 65001 is UTF-8, which the script is written in.
  return ['@echo off', 'chcp 65001 >nul', ...variables, `${command.map(word).join(' ')} --detach`, ''].join('\r\n');
}

function checkPrintable({ command, environment, errorLog }: ServiceSpec): void {
  const odd = [...command, errorLog, ...Object.values(environment)].find((text) => !isPrintable(text));
  if (odd === undefined) return;
  throw usageError(`a service file cannot hold the control characters in ${quoted(odd)}`, 'use paths without them');
}

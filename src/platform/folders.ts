import { homedir } from 'node:os';
import { isAbsolute, join } from 'node:path';
import { shortHash } from '../support/hash.js';
import { IS_WINDOWS } from './system.js';

export function dataFolder(): string {
  return join(xdg('XDG_DATA_HOME', IS_WINDOWS ? localAppData() : join(homedir(), '.local/share')), 'gitbak');
}

export function defaultVaultFolder(): string {
  return join(dataFolder(), 'vaults');
}

export function configHome(): string {
  return xdg('XDG_CONFIG_HOME', join(homedir(), '.config'));
}

export function defaultLogFile(root: string): string {
  return join(dataFolder(), 'logs', `gitbak-${shortHash(root)}.log`);
}

/** For the failures of hooks that belong to no work tree. */
export function hookLogFile(): string {
  return join(dataFolder(), 'logs', 'agent-hooks.log');
}

/** Windows' folder for a user's data that stays on this machine. */
export function localAppData(): string {
  return xdg('LOCALAPPDATA', join(homedir(), 'AppData/Local'));
}

/** What lies here is run when the user logs in to Windows. */
export function startupFolder(): string {
  return join(xdg('APPDATA', join(homedir(), 'AppData/Roaming')), 'Microsoft/Windows/Start Menu/Programs/Startup');
}

// The XDG specification says to ignore a relative path.
function xdg(variable: string, fallback: string): string {
  const value = process.env[variable];
  return value && isAbsolute(value) ? value : fallback;
}

export function daemonHome(): string {
  return join(dataFolder(), 'daemon');
}

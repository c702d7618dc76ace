import { homedir } from 'node:os';
import { isAbsolute, join } from 'node:path';
import { shortHash } from '../support/hash.js';

export function dataFolder(): string {
  return join(xdg('XDG_DATA_HOME', '.local/share'), 'gitbak');
}

export function defaultVaultFolder(): string {
  return join(dataFolder(), 'vaults');
}

export function configHome(): string {
  return xdg('XDG_CONFIG_HOME', '.config');
}

export function defaultLogFile(root: string): string {
  return join(dataFolder(), 'logs', `gitbak-${shortHash(root)}.log`);
}

/** For the failures of hooks that belong to no work tree. */
export function hookLogFile(): string {
  return join(dataFolder(), 'logs', 'agent-hooks.log');
}

// The XDG specification says to ignore a relative path.
function xdg(variable: string, fallback: string): string {
  const value = process.env[variable];
  return value && isAbsolute(value) ? value : join(homedir(), fallback);
}

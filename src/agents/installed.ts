// Where the agents' hooks are, and how they are doing. `status` loads this, so it parses no settings.

import { existsSync, readFileSync, statSync } from 'node:fs';
import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import { statIfPresent } from '../platform/files.js';
import { findProgram } from '../platform/launch.js';
import { HAS_SH } from '../platform/shell.js';
import { AgentState } from '../state/state.js';
import { quoted } from '../support/text.js';
import type { Agent } from './agents.js';
import { AGENTS, hookCommand, LAUNCHER_FOLDER } from './agents.js';
import { launchedBy, pluginText } from './own-files.js';

export interface HookStatus {
  name: string;
  /** The agent's settings file. */
  path: string;
  /** The hooks are in the project's settings, and not in the user's own. */
  isInProject: boolean;
  /** When a hook last ran, in any repository. ISO 8601, in UTC. */
  lastRun: string | null;
  /** Why the hooks need installing again. */
  problem?: string;
}

const LARGEST_SETTINGS = 1024 * 1024;

/** The agents that have hooks, in the user's settings or in those of the work tree. */
export function hookStatuses(root: string): HookStatus[] {
  return Object.entries(AGENTS).flatMap(([name, agent]) =>
    [undefined, root].flatMap((place) => {
      const path = settingsPath(agent, place);
      const text = readOrEmpty(path);
      if (!text.includes(`gitbak agent hook ${name}`)) return [];
      const time = new AgentState().lastHookOf(name).read()?.time;
      const commands = text.split(JSON.stringify(hookCommand(name))).length - 1;
      const isCurrent = agent.settings ? commands >= Object.keys(agent.events).length : text === pluginText();
      const problem = isCurrent ? whyUnreachable() : 'they are not those of this gitbak, and may miss events';
      const lastRun = time ? new Date(time).toISOString() : null;
      return { name, path, isInProject: !!place, lastRun, ...(problem && { problem }) };
    }),
  );
}

export function settingsPath(agent: Agent, root: string | undefined): string {
  return root ? join(root, agent.projectFile) : join(folderOf(agent), agent.file);
}

export function skillPath(agent: Agent, root: string | undefined): string {
  const own = agent.skills ? join(homedir(), agent.skills) : join(folderOf(agent), 'skills');
  return join(root ? join(root, agent.projectSkills) : own, 'gitbak/SKILL.md');
}

export function launcherPath(): string {
  return join(homedir(), LAUNCHER_FOLDER, 'gitbak');
}

/** The path of this installation's `gitbak` command. It is the same from the command's bundles and the library's. */
export function ownProgram(): string {
  return join(__dirname, '../bin/gitbak.js');
}

export function folderOf({ folder, folderVariable = '', belowVariable = '' }: Agent): string {
  const named = process.env[folderVariable];
  return named ? resolve(named, belowVariable) : resolve(homedir(), folder);
}

export function readSettings(path: string): string | undefined {
  if (!statIfPresent(path)) return undefined;
  const stats = statSync(path);
  if (!stats.isFile() || stats.size > LARGEST_SETTINGS) throw new Error('it is not a file of at most 1MB');
  const bytes = readFileSync(path);
  if (bytes.includes(0) || !Buffer.from(bytes.toString()).equals(bytes)) throw new Error('it is not in UTF-8');
  return bytes.toString();
}

function whyUnreachable(): string | undefined {
  if (!HAS_SH) return findProgram('gitbak') ? undefined : 'gitbak is not on the PATH';
  const [node, program] = launchedBy(readOrEmpty(launcherPath()));
  if (!node || !program || !existsSync(node) || !existsSync(program))
    return "they find gitbak only if it is on the agent's PATH";
  return program === ownProgram() ? undefined : `they run another copy of gitbak, ${quoted(program)}`;
}

function readOrEmpty(path: string): string {
  try {
    return readSettings(path) ?? '';
  } catch {
    return '';
  }
}

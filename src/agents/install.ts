import { accessSync, constants, existsSync, mkdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { openRepository } from '../git/repository.js';
import { statIfPresent, writeAtomically } from '../platform/files.js';
import { findProgram } from '../platform/launch.js';
import { realPath } from '../platform/paths.js';
import { refusedError, usageError } from '../support/errors.js';
import { quoted } from '../support/text.js';
import { AGENT_NAMES, AGENTS, type Agent } from './agents.js';
import { isAsNew, withHooks, withoutHooks } from './settings-file.js';

export interface HooksOptions {
  /** Of `claude`, `codex`, `gemini`, `cursor` and `copilot`. Default: those that are found, or to uninstall, all. */
  names?: readonly string[];
  /** A folder of the project whose settings are meant. Default: the user's own settings. */
  project?: string;
  /** Only tell what would be done. */
  dryRun?: boolean;
}

export interface HooksResult {
  agents: {
    name: string;
    /** Its settings file. */
    path: string;
    change: 'create' | 'edit' | 'remove' | 'none';
    /** Why the file is left as it is, though it needs a change. */
    problem?: string;
  }[];
  dryRun: boolean;
}

const LARGEST_SETTINGS = 1024 * 1024;

/** Has coding agents call `gitbak agent hook`. All else in their settings stays as it is. */
export async function installHooks(options: HooksOptions = {}): Promise<HooksResult> {
  const root = await rootOf(options);
  const found = AGENT_NAMES.filter((name) => isPresent(agentNamed(name), root));
  const names = options.names?.length ? options.names : found;
  if (names.length === 0) {
    throw refusedError(
      'no coding agent was found on this machine',
      `name yours (${AGENT_NAMES.join(', ')}), as in: gitbak agent install claude`,
    );
  }
  return change(names, root, options, (text, name) =>
    withHooks(text?.replace(/^(\ufeff?)\s*$/, '$1{}\n') ?? '{}\n', name, agentNamed(name)),
  );
}

/** Takes out gitbak's own hooks, and nothing else. */
export async function uninstallHooks(options: HooksOptions = {}): Promise<HooksResult> {
  const names = options.names?.length ? options.names : AGENT_NAMES;
  return change(names, await rootOf(options), options, (text, name, path) => {
    const left = text?.includes('gitbak') ? withoutHooks(text, name) : text;
    const isOwnFile = agentNamed(name).file.includes('gitbak') && !statIfPresent(path)?.isSymbolicLink();
    return left !== text && isOwnFile && isAsNew(left ?? '', agentNamed(name)) ? undefined : left;
  });
}

export function agentNamed(name: string): Agent {
  const agent = AGENT_NAMES.includes(name) && AGENTS[name];
  if (agent) return agent;
  throw usageError(
    `gitbak knows no agent named ${quoted(name)}`,
    `name one of ${AGENT_NAMES.join(', ')}; any other can run as: gitbak exec --watch -- AGENT`,
  );
}

/** For `edit`, undefined stands for no file. */
function change(
  names: readonly string[],
  root: string | undefined,
  { dryRun = false }: HooksOptions,
  edit: (text: string | undefined, name: string, path: string) => string | undefined,
): HooksResult {
  const files = [...new Set(names)].map((name) => {
    const agent = agentNamed(name);
    return { name, path: root ? join(root, agent.projectFile) : join(folderOf(agent), agent.file) };
  });
  const agents = files.map(({ name, path }): HooksResult['agents'][number] => {
    try {
      const text = readSettings(path);
      const edited = edit(text, name, path);
      if (edited === text) return { name, path, change: 'none' };
      if (text !== undefined) accessSync(path, constants.W_OK);
      if (!dryRun) writeSettings(path, edited);
      return { name, path, change: text === undefined ? 'create' : edited === undefined ? 'remove' : 'edit' };
    } catch (error) {
      return { name, path, change: 'none', problem: (error as Error).message };
    }
  });
  return { agents, dryRun };
}

function readSettings(path: string): string | undefined {
  if (!statIfPresent(path)) return undefined;
  const stats = statSync(path);
  if (!stats.isFile() || stats.size > LARGEST_SETTINGS) throw new Error('it is not a file of at most 1MB');
  const bytes = readFileSync(path);
  if (bytes.includes(0) || !Buffer.from(bytes.toString()).equals(bytes)) throw new Error('it is not in UTF-8');
  return bytes.toString();
}

/** Through a symlink, as into a folder of dotfiles, and with the permissions that the file has. */
function writeSettings(path: string, text: string | undefined): void {
  if (text === undefined) {
    rmSync(path);
    return;
  }
  mkdirSync(dirname(path), { recursive: true });
  const isThere = existsSync(path);
  const mode = isThere ? statSync(path).mode & 0o777 : undefined;
  // A new file would not be the one that its other names lead to.
  if (isThere && statSync(path).nlink > 1) writeFileSync(path, text);
  else writeAtomically(isThere ? realPath(path) : path, text, { durable: true, mode });
}

async function rootOf({ project }: HooksOptions): Promise<string | undefined> {
  return project === undefined ? undefined : (await openRepository(project)).root;
}

function folderOf({ folder, folderVariable = '', isVariableHome }: Agent): string {
  const named = process.env[folderVariable];
  return named && !isVariableHome ? resolve(named) : resolve(named || homedir(), folder);
}

function isPresent(agent: Agent, root: string | undefined): boolean {
  const folders = [folderOf(agent), ...(root ? [join(root, agent.folder)] : [])];
  return folders.some((folder) => existsSync(folder)) || agent.programs.some((program) => findProgram(program));
}

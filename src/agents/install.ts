import { accessSync, constants, existsSync, mkdirSync, rmdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { openRepository } from '../git/repository.js';
import { listIfPresent, statIfPresent, writeAtomically } from '../platform/files.js';
import { findProgram } from '../platform/launch.js';
import { realPath } from '../platform/paths.js';
import { makePrivateFolder } from '../platform/privacy.js';
import { HAS_SH } from '../platform/shell.js';
import { refusedError, usageError } from '../support/errors.js';
import { parseJson, quoted } from '../support/text.js';
import { AGENT_NAMES, AGENTS, type Agent } from './agents.js';
import { folderOf, launcherPath, ownProgram, readSettings, settingsPath, skillPath } from './installed.js';
import { isEdited, launcherText, OWN_FILE_MARK, pluginText, SKILL } from './own-files.js';
import { withHooks, withoutHooks } from './settings-file.js';

export interface HooksOptions {
  /** Of `claude`, `codex`, `gemini`, `cursor`, `copilot` and `opencode`. Default: those that are found, or to uninstall, all. */
  names?: readonly string[];
  /** A folder of the project whose settings are meant. Default: the user's own settings. */
  project?: string;
  /** Only tell what would be done. */
  dryRun?: boolean;
}

export interface SettingsChange {
  path: string;
  change: 'create' | 'edit' | 'remove' | 'none';
  /** Why the file is left as it is, though it needs a change. */
  problem?: string;
}

export interface HooksResult {
  /** The settings file, or the plugin, of each agent. */
  agents: (SettingsChange & { name: string })[];
  /** Their skills, and the script through which the hooks find gitbak. */
  files: (SettingsChange & { kind: 'skill' | 'launcher' })[];
  dryRun: boolean;
}

/** Undefined stands for no file. */
type Edit = (text: string | undefined) => string | undefined;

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
  const agents = eachAgent(
    names,
    root,
    options,
    (name, agent) => (text) =>
      agent.settings
        ? withHooks(text?.replace(/^(\ufeff?)\s*$/, '$1{}\n') ?? '{}\n', name, agent, agent.settings)
        : ownFile(pluginText())(text),
  );
  const installed = agents.flatMap(({ name, problem }) => (problem ? [] : name));
  const launcher = HAS_SH && installed.length > 0 && launcherText(process.execPath, ownProgram(), findProgram('git'));
  const files = [
    ...eachSkill(installed, root, options, SKILL),
    ...(launcher ? [changeLauncher(options, launcher)] : []),
  ];
  return { agents, files, dryRun: options.dryRun ?? false };
}

/** Takes out gitbak's own hooks and skill, and nothing else. */
export async function uninstallHooks(options: HooksOptions = {}): Promise<HooksResult> {
  const [names, root] = [options.names?.length ? options.names : AGENT_NAMES, await rootOf(options)];
  const agents = eachAgent(names, root, options, (name, { settings, file }, path) => (text) => {
    if (!settings) return ownFile(undefined)(text);
    const left = text?.includes('gitbak') ? withoutHooks(text, name) : text;
    const isOwnFile = file.includes('gitbak') && !statIfPresent(path)?.isSymbolicLink();
    return left !== text && isOwnFile && isDeepStrictEqual(parseJson(left ?? ''), settings.empty) ? undefined : left;
  });
  // The launcher stays: the hooks of any project may need it.
  return { agents, files: eachSkill(names, root, options, undefined), dryRun: options.dryRun ?? false };
}

export function agentNamed(name: string): Agent {
  const agent = AGENT_NAMES.includes(name) && AGENTS[name];
  if (agent) return agent;
  throw usageError(
    `gitbak knows no agent named ${quoted(name)}`,
    `name one of ${AGENT_NAMES.join(', ')}; any other can run as: gitbak exec --watch -- AGENT`,
  );
}

function eachAgent(
  names: readonly string[],
  root: string | undefined,
  options: HooksOptions,
  editOf: (name: string, agent: Agent, path: string) => Edit,
): HooksResult['agents'] {
  const files = [...new Set(names)].map((name) => ({ name, path: settingsPath(agentNamed(name), root) }));
  return files.map(({ name, path }) => ({ name, ...changeFile(path, options, editOf(name, agentNamed(name), path)) }));
}

function eachSkill(
  names: readonly string[],
  root: string | undefined,
  options: HooksOptions,
  text: string | undefined,
): HooksResult['files'] {
  return [...new Set(names)].map((name) => {
    const path = skillPath(agentNamed(name), root);
    // A skill that the user has written under that name does the job.
    const done = changeFile(path, options, (old) =>
      old === undefined || old.includes(OWN_FILE_MARK) ? ownFile(text)(old) : old,
    );
    if (done.change === 'remove' && !options.dryRun && listIfPresent(dirname(path)).length === 0)
      rmdirSync(dirname(path));
    return { kind: 'skill', ...done };
  });
}

function changeLauncher(options: HooksOptions, text: string): HooksResult['files'][number] {
  // The launcher lies in gitbak's data folder, which only the user may read.
  if (!options.dryRun) makePrivateFolder(dirname(launcherPath()));
  return { kind: 'launcher', ...changeFile(launcherPath(), options, ownFile(text), 0o700) };
}

function ownFile(text: string | undefined): Edit {
  return (old) => {
    if (old && isEdited(old)) throw new Error('it has edits of yours');
    if (old === undefined || old.includes(OWN_FILE_MARK)) return text;
    if (text === undefined) return old;
    throw new Error('gitbak did not write it');
  };
}

function changeFile(path: string, { dryRun }: HooksOptions, edit: Edit, mode?: number): SettingsChange {
  try {
    const text = readSettings(path);
    const edited = edit(text);
    if (edited === text) return { path, change: 'none' };
    if (text !== undefined) accessSync(path, constants.W_OK);
    if (!dryRun) writeSettings(path, edited, mode);
    return { path, change: text === undefined ? 'create' : edited === undefined ? 'remove' : 'edit' };
  } catch (error) {
    return { path, change: 'none', problem: (error as Error).message };
  }
}

/** Through a symlink, as into a folder of dotfiles, and with the permissions that the file has. */
function writeSettings(path: string, text: string | undefined, newMode: number | undefined): void {
  if (text === undefined) {
    rmSync(path);
    return;
  }
  mkdirSync(dirname(path), { recursive: true });
  const isThere = existsSync(path);
  const mode = isThere ? statSync(path).mode & 0o777 : newMode;
  // Write a hard-linked file in place: after a rename, its other names would keep the old content.
  if (isThere && statSync(path).nlink > 1) writeFileSync(path, text);
  else writeAtomically(isThere ? realPath(path) : path, text, { durable: true, mode });
}

async function rootOf({ project }: HooksOptions): Promise<string | undefined> {
  return project === undefined ? undefined : (await openRepository(project)).root;
}

function isPresent(agent: Agent, root: string | undefined): boolean {
  const folders = [folderOf(agent), ...(root ? [join(root, agent.folder)] : [])];
  return folders.some((folder) => existsSync(folder)) || agent.programs.some((program) => findProgram(program));
}

// Reads what an agent gives its hook. One agent may run another's hooks, so the input's fields tell which agent it is,
// and not the name in the hook's command.

import { homedir } from 'node:os';
import { isAbsolute, resolve } from 'node:path';
import { fromEditorPath } from '../platform/paths.js';
import { parseJson } from '../support/text.js';
import type { Fields, HookEvent } from './agents.js';
import { AGENTS } from './agents.js';

export interface Payload {
  /** Where the agent is working. Cursor may name several. */
  folders: string[];
  /** Absent if there is nothing to save for. */
  event?: HookEvent;
  /** Every file that the tool can write, if the tool names its files. */
  files?: string[];
  /** What is wrong with the input. It never quotes the input. */
  problem?: string;
}

const LONGEST_PROMPT = 2000;
const LONGEST_NAME = 200;
const MOST_FILES = 1000;
// These tools cannot write. They may wait for the user or a subagent, and edits made meanwhile are not theirs.
const READ_ONLY_TOOL =
  /^(read(_?file|_many_files|lints)?|view|glob|grep(_search)?|rg|ls|list(_?dir(ectory)?)?|search_file_content|(google_)?web_?(fetch|search)|task|agent|skill|question|ask_?user(question)?|todo_?(read|write)|write_todos|report_intent|(enter|exit)_?plan_?mode)$/i;
const TOOL_THAT_NAMES_FILES = /^(write(_file)?|(multi|notebook)?edit|replace|create|delete|(apply_)?patch)$/i;
const PATH_KEYS = ['file_path', 'filePath', 'notebook_path', 'path'];
const PATCHED_FILE = /^\*\*\* (?:(?:Add|Update|Delete) File|Move to): (.+?)\s*$/gm;

export function readPayload(name: string, input: string): Payload {
  const fields = parseJson(input.replace(/^\ufeff/, ''));
  if (!isFields(fields)) return { folders: [], problem: 'its input was no JSON object' };
  const paths = (values: unknown): string[] =>
    [values]
      .flat()
      .filter((value): value is string => typeof value === 'string' && isAbsolute(value))
      .map(fromEditorPath);
  // Cursor's tools may write in any of its roots, and its own hooks run in ~/.cursor.
  const folders = [...paths(fields.cwd), ...paths(fields.workspace_roots)];
  const [folder] = folders;
  if (!folder) return { folders, problem: 'its input named no folder' };

  const id = (...keys: string[]): string | undefined => textIn(fields, ...keys)?.slice(0, LONGEST_NAME);
  const kind = kindOf(id('hook_event_name'), fields);
  const toolName = id('tool_name', 'toolName') ?? 'tool';
  const isForTool = kind === 'before' || kind === 'after';
  if (!kind || (isForTool && READ_ONLY_TOOL.test(toolName))) return { folders };
  const agent = 'cursor_version' in fields ? 'cursor' : name;
  const event: HookEvent = {
    agent,
    session: id('conversation_id', 'session_id', 'sessionId') ?? name,
    kind,
    actor: id('agent_id'),
    promptId: id('prompt_id', 'turn_id', 'generation_id'),
    ...(isForTool && { tool: id('tool_use_id') ? `id:${id('tool_use_id')}` : toolName.toLowerCase() }),
    ...(kind === 'prompt' && { prompt: textIn(fields, 'prompt')?.slice(0, LONGEST_PROMPT) }),
  };
  const files = (
    isForTool && TOOL_THAT_NAMES_FILES.test(toolName) ? filesIn(fields.tool_input ?? fields.toolArgs) : []
  ).map((file) => resolve(folder, fromEditorPath(file.replace(/^~(?=\/)/, () => homedir()))));
  return {
    folders,
    event: { ...event, ...AGENTS[agent]?.quirks?.(event, fields) },
    ...(files.length > 0 && files.length <= MOST_FILES && { files }),
  };
}

function kindOf(event: string | undefined, fields: Fields): HookEvent['kind'] | undefined {
  if (event) return Object.values(AGENTS).find(({ events }) => Object.hasOwn(events, event))?.events[event];
  // Copilot names no event.
  if ('toolName' in fields) return 'toolResult' in fields || 'error' in fields ? 'after' : 'before';
  return 'prompt' in fields ? 'prompt' : 'stop';
}

/** The input is an object, its JSON, or a patch. */
function filesIn(input: unknown): string[] {
  const fields = typeof input === 'string' ? (parseJson(input) ?? input) : input;
  const path = isFields(fields) ? textIn(fields, ...PATH_KEYS) : undefined;
  const patch = isFields(fields) ? textIn(fields, 'command', 'input', 'patch', 'patchText') : String(fields);
  const files = path ? [path] : [...(patch ?? '').matchAll(PATCHED_FILE)].map(([, file = '']) => file);
  return files.filter((file) => !file.includes('\0'));
}

function textIn(fields: Fields, ...keys: string[]): string | undefined {
  return keys.map((key) => fields[key]).find((value): value is string => typeof value === 'string' && value !== '');
}

function isFields(value: unknown): value is Fields {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

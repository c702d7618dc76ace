// Reads what an agent gives its hook. One agent may run another's hooks, so the fields decide, and not the name.

import { isAbsolute } from 'node:path';
import { fromEditorPath } from '../platform/paths.js';
import type { AgentEvent } from '../project/live-session.js';
import type { TurnMark } from '../state/records.js';
import { parseJson } from '../support/text.js';
import { AGENTS } from './agents.js';

export interface Payload {
  /** Where the agent is working. Cursor may name several. */
  folders: string[];
  /** Absent if there is nothing to save for. */
  event?: Omit<AgentEvent, 'deadline'>;
  /** What is wrong with it, in words that hold nothing of it. */
  problem?: string;
}

type Fields = Record<string, unknown>;

const LONGEST_PROMPT = 2000;
const LONGEST_NAME = 200;
// These cannot write. They may wait for the user, or for a subagent, and edits made meanwhile are not theirs.
const NOT_WRITING =
  /^(read(_?file|_many_files|lints)?|view|glob|grep(_search)?|rg|ls|list_?dir(ectory)?|search_file_content|(google_)?web_?(fetch|search)|task|agent|ask_?user(question)?|todo_?write|write_todos|report_intent|(enter|exit)_?plan_?mode)$/i;

export function readPayload(name: string, input: string): Payload {
  const fields = parseJson(input.replace(/^\ufeff/, '')) as Fields | null | undefined;
  if (typeof fields !== 'object' || fields === null || Array.isArray(fields))
    return { folders: [], problem: 'its input was no JSON object' };
  const text = (...keys: string[]): string | undefined =>
    keys.map((key) => fields[key]).find((value): value is string => typeof value === 'string' && value !== '');
  const paths = (values: unknown): string[] =>
    [values]
      .flat()
      .filter((value): value is string => typeof value === 'string' && isAbsolute(value))
      .map(fromEditorPath);
  // Cursor's tools may write in any of its roots, and its own hooks run in ~/.cursor.
  const folders = [...paths(fields.cwd), ...paths(fields.workspace_roots)];
  if (folders.length === 0) return { folders, problem: 'its input named no folder' };

  const kind = kindOf(text('hook_event_name'), fields);
  const toolName = text('tool_name', 'toolName') ?? 'tool';
  const isForTool = kind === 'before' || kind === 'after';
  if (!kind || (isForTool && NOT_WRITING.test(toolName))) return { folders };
  const callId = text('tool_use_id');
  const event = {
    agent: 'cursor_version' in fields ? 'cursor' : name,
    session: (text('conversation_id', 'session_id', 'sessionId') ?? name).slice(0, LONGEST_NAME),
    kind,
    ...(isForTool && { tool: (callId ? `id:${callId}` : toolName.toLowerCase()).slice(0, LONGEST_NAME) }),
    ...(kind === 'prompt' && {
      prompt: text('prompt')?.slice(0, LONGEST_PROMPT),
      promptId: text('prompt_id', 'turn_id', 'generation_id')?.slice(0, LONGEST_NAME),
    }),
  };
  return { folders, event };
}

function kindOf(event: string | undefined, fields: Fields): TurnMark['kind'] | undefined {
  if (event) return Object.values(AGENTS).find(({ events }) => Object.hasOwn(events, event))?.events[event];
  // Copilot names no event.
  if ('toolName' in fields) return 'toolResult' in fields || 'error' in fields ? 'after' : 'before';
  return 'prompt' in fields ? 'prompt' : 'stop';
}

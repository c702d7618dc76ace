// What differs between the coding agents: where their settings are, and what they call things.

import type { TurnMark } from '../state/records.js';

export interface Agent {
  title: string;
  /** The programs whose presence shows that it is installed. */
  programs: string[];
  /** Its folder in the user's home, and a variable that names another. */
  folder: string;
  folderVariable?: string;
  /** The variable names the home, and not the folder itself. */
  isVariableHome?: boolean;
  /** From that folder. */
  file: string;
  /** From a project's root. */
  projectFile: string;
  /** What a new settings file starts with. */
  emptySettings: object;
  events: Record<string, TurnMark['kind']>;
  /** One item of an event's list. */
  entry(command: string, isForTool: boolean): object;
  /** What the user must still do. */
  approval: string;
}

// Longer than the hook's own deadline.
const TIMEOUT_SECONDS = 20;

const grouped =
  (matcher: string, settings: object) =>
  (command: string, isForTool: boolean): object => ({
    ...(isForTool && { matcher }),
    hooks: [{ type: 'command', command, ...settings }],
  });

export const AGENTS: Record<string, Agent> = {
  claude: {
    title: 'Claude Code',
    programs: ['claude'],
    folder: '.claude',
    folderVariable: 'CLAUDE_CONFIG_DIR',
    file: 'settings.json',
    projectFile: '.claude/settings.json',
    emptySettings: {},
    events: {
      UserPromptSubmit: 'prompt',
      PreToolUse: 'before',
      PostToolUse: 'after',
      PostToolUseFailure: 'after',
      Stop: 'stop',
      StopFailure: 'stop',
    },
    entry: grouped('Edit|MultiEdit|Write|NotebookEdit|Bash|PowerShell|mcp__.*', { timeout: TIMEOUT_SECONDS }),
    approval: 'start it anew; it runs hooks only in a folder that you trust',
  },
  codex: {
    title: 'Codex',
    programs: ['codex'],
    folder: '.codex',
    folderVariable: 'CODEX_HOME',
    file: 'hooks.json',
    projectFile: '.codex/hooks.json',
    emptySettings: {},
    events: { UserPromptSubmit: 'prompt', PreToolUse: 'before', PostToolUse: 'after', Stop: 'stop' },
    entry: grouped('Bash|apply_patch|Edit|Write|mcp__.*', { timeout: TIMEOUT_SECONDS }),
    approval:
      "start it anew, and approve the hooks under /hooks, or it skips them; a project's also need you to trust it",
  },
  gemini: {
    title: 'Gemini CLI',
    programs: ['gemini'],
    folder: '.gemini',
    folderVariable: 'GEMINI_CLI_HOME',
    isVariableHome: true,
    file: 'settings.json',
    projectFile: '.gemini/settings.json',
    emptySettings: {},
    events: { BeforeAgent: 'prompt', BeforeTool: 'before', AfterTool: 'after', AfterAgent: 'stop' },
    entry: grouped('write_file|replace|run_shell_command|mcp_.*', { name: 'gitbak', timeout: TIMEOUT_SECONDS * 1000 }),
    approval: "start it anew; it runs hooks only in a folder that you trust, and asks you to approve a project's",
  },
  cursor: {
    title: 'Cursor',
    programs: ['cursor', 'cursor-agent'],
    folder: '.cursor',
    file: 'hooks.json',
    projectFile: '.cursor/hooks.json',
    emptySettings: { version: 1 },
    events: {
      beforeSubmitPrompt: 'prompt',
      preToolUse: 'before',
      postToolUse: 'after',
      postToolUseFailure: 'after',
      stop: 'stop',
    },
    entry: (command) => ({ command, timeout: TIMEOUT_SECONDS }),
    approval: "start it anew; it runs a project's hooks only in a workspace that you trust",
  },
  copilot: {
    title: 'Copilot CLI',
    programs: ['copilot'],
    folder: '.copilot',
    folderVariable: 'COPILOT_HOME',
    file: 'hooks/gitbak.json',
    projectFile: '.github/hooks/gitbak.json',
    emptySettings: { version: 1 },
    events: {
      userPromptSubmitted: 'prompt',
      preToolUse: 'before',
      postToolUse: 'after',
      postToolUseFailure: 'after',
      agentStop: 'stop',
    },
    entry: (command) => ({ type: 'command', bash: command, powershell: command, timeoutSec: TIMEOUT_SECONDS }),
    approval: "start it anew; it runs a project's hooks only in a folder that you trust",
  },
};

export const AGENT_NAMES: string[] = Object.keys(AGENTS);

/**
 * It must never change, since Codex and Gemini would ask for approval again. Without `exit 0`, Gemini and Copilot would
 * deny every tool on a machine that lacks gitbak.
 */
export function hookCommand(name: string): string {
  return `gitbak agent hook ${name}; exit 0`;
}

// What differs between the coding agents: where their settings are, and what they call things.

import { HAS_SH } from '../platform/shell.js';
import type { PlainEvent } from '../state/turn-records.js';

export type Fields = Record<string, unknown>;

/** The event that an agent passes to its hook. */
export interface HookEvent extends PlainEvent {
  agent: string;
  session: string;
  prompt?: string;
  promptId?: string;
}

export interface Agent {
  title: string;
  /** The programs whose presence shows that the agent is installed. */
  programs: string[];
  /** The agent's folder in the user's home, and an environment variable that moves it. */
  folder: string;
  folderVariable?: string;
  /** If the variable names a parent of the agent's folder: the path from that parent. */
  belowVariable?: string;
  /** The file with the user's hooks, from the agent's folder. */
  file: string;
  /** The file with a project's hooks, from the project's root. */
  projectFile: string;
  /** Where its skills are, from the user's home. Default: `skills` in its folder. */
  skills?: string;
  projectSkills: string;
  /** Absent if its hooks are a plugin. */
  settings?: SettingsShape;
  events: Record<string, PlainEvent['kind']>;
  /** Corrects an event that means something other than its name says. */
  quirks?(event: HookEvent, fields: Fields): Partial<HookEvent> | undefined;
  /** What the user must still do before the agent runs the hooks. */
  approval: string;
}

export interface SettingsShape {
  /** What a new file starts with. */
  empty: object;
  /** One item of an event's list. */
  entry(command: string, isForTool: boolean, event: string): object;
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
    projectSkills: '.claude/skills',
    events: {
      UserPromptSubmit: 'prompt',
      PreToolUse: 'before',
      PostToolUse: 'after',
      PostToolUseFailure: 'after',
      // No other event tells that a denied tool is over.
      PostToolBatch: 'pause',
      // Only when a subagent starts does the order of the events tell which prompt it belongs to.
      SubagentStart: 'pause',
      SubagentStop: 'pause',
      Stop: 'stop',
      StopFailure: 'stop',
    },
    quirks({ kind, prompt = '' }, { tool_input: input, tool_response: response }) {
      const tag = (name: string): string | undefined => new RegExp(`<${name}>([^<]{1,200})<`).exec(prompt)?.[1];
      if (prompt.startsWith('<task-notification>'))
        return { kind: 'notice', prompt: undefined, tool: `id:${tag('tool-use-id')}`, actor: tag('task-id') };
      const isBackground = (input as Fields | null)?.run_in_background || (response as Fields | null)?.backgroundTaskId;
      return kind === 'after' && isBackground ? { runsOn: true } : undefined;
    },
    settings: {
      empty: {},
      entry: grouped('Edit|MultiEdit|Write|NotebookEdit|Bash|PowerShell|mcp__.*', { timeout: TIMEOUT_SECONDS }),
    },
    approval: 'start it anew; it runs hooks only in a folder that you trust',
  },
  codex: {
    title: 'Codex',
    programs: ['codex'],
    folder: '.codex',
    folderVariable: 'CODEX_HOME',
    file: 'hooks.json',
    projectFile: '.codex/hooks.json',
    skills: '.agents/skills',
    projectSkills: '.agents/skills',
    events: { UserPromptSubmit: 'prompt', PreToolUse: 'before', PostToolUse: 'after', Stop: 'stop', Interrupt: 'stop' },
    // Codex stops waiting for a shell command after a while, and may never report the command's end.
    quirks: ({ kind }, { tool_name: tool }) => (kind === 'before' && tool === 'Bash' ? { runsOn: true } : undefined),
    settings: {
      empty: {},
      // Codex warns at each start if the hook for an interrupt has a longer timeout.
      entry: (command, isForTool, event) =>
        grouped('Bash|apply_patch|Edit|Write|mcp__.*', { timeout: event === 'Interrupt' ? 3 : TIMEOUT_SECONDS })(
          command,
          isForTool,
        ),
    },
    approval:
      "start it anew, and approve the hooks under /hooks, or it skips them; a project's also need you to trust it",
  },
  gemini: {
    title: 'Gemini CLI',
    programs: ['gemini'],
    folder: '.gemini',
    folderVariable: 'GEMINI_CLI_HOME',
    belowVariable: '.gemini',
    file: 'settings.json',
    projectFile: '.gemini/settings.json',
    projectSkills: '.gemini/skills',
    events: { BeforeAgent: 'prompt', BeforeTool: 'before', AfterTool: 'after', AfterAgent: 'stop' },
    settings: {
      empty: {},
      entry: grouped('write_file|replace|run_shell_command|mcp_.*', {
        name: 'gitbak',
        timeout: TIMEOUT_SECONDS * 1000,
      }),
    },
    approval: "start it anew; it runs hooks only in a folder that you trust, and asks you to approve a project's",
  },
  cursor: {
    title: 'Cursor',
    programs: ['cursor', 'cursor-agent'],
    folder: '.cursor',
    file: 'hooks.json',
    projectFile: '.cursor/hooks.json',
    projectSkills: '.cursor/skills',
    events: {
      beforeSubmitPrompt: 'prompt',
      preToolUse: 'before',
      postToolUse: 'after',
      postToolUseFailure: 'after',
      stop: 'stop',
    },
    settings: { empty: { version: 1 }, entry: (command) => ({ command, timeout: TIMEOUT_SECONDS }) },
    approval: "start it anew; it runs a project's hooks only in a workspace that you trust",
  },
  copilot: {
    title: 'Copilot CLI',
    programs: ['copilot'],
    folder: '.copilot',
    folderVariable: 'COPILOT_HOME',
    file: 'hooks/gitbak.json',
    projectFile: '.github/hooks/gitbak.json',
    projectSkills: '.github/skills',
    events: {
      userPromptSubmitted: 'prompt',
      preToolUse: 'before',
      postToolUse: 'after',
      postToolUseFailure: 'after',
      agentStop: 'stop',
    },
    settings: {
      empty: { version: 1 },
      entry: (command) => ({
        type: 'command',
        bash: command,
        powershell: plainCommand('copilot'),
        timeoutSec: TIMEOUT_SECONDS,
      }),
    },
    approval: "start it anew; it runs a project's hooks only in a folder that you trust",
  },
  opencode: {
    title: 'opencode',
    programs: ['opencode'],
    folder: '.config/opencode',
    folderVariable: 'XDG_CONFIG_HOME',
    belowVariable: 'opencode',
    file: 'plugins/gitbak.js',
    projectFile: '.opencode/plugins/gitbak.js',
    projectSkills: '.opencode/skills',
    events: {
      'chat.message': 'prompt',
      'tool.execute.before': 'before',
      'tool.execute.after': 'after',
      'session.idle': 'stop',
    },
    // opencode reports a subagent's own prompts and stops, which must not begin or end a turn.
    quirks: ({ kind, actor }) =>
      actor && (kind === 'prompt' || kind === 'stop') ? { kind: 'pause', prompt: undefined } : undefined,
    approval: 'start it anew',
  },
};

export const AGENT_NAMES: string[] = Object.keys(AGENTS);

/**
 * From the user's home. No variable moves it, since an agent that is started from the desktop may lack the variable.
 */
export const LAUNCHER_FOLDER = '.local/share/gitbak/bin';

/** Names no path that an upgrade changes: Codex and Gemini ask for approval again whenever the command changes. */
export function hookCommand(name: string): string {
  return HAS_SH ? `PATH="$HOME/${LAUNCHER_FOLDER}:$PATH" ${plainCommand(name)}` : plainCommand(name);
}

/** Without `exit 0`, Gemini and Copilot would deny every tool on a machine that lacks gitbak. */
function plainCommand(name: string): string {
  return `gitbak agent hook ${name}; exit 0`;
}

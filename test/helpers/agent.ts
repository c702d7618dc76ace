import { onTestFinished } from 'vitest';
import { turns } from '../../src/index.js';
import { gitbak, start } from './command.js';

const snake =
  (names, extra = {}) =>
  (kind, { cwd, session, prompt, call, tool, input = {}, more }) => ({
    hook_event_name: names[kind] ?? kind,
    session_id: session,
    cwd,
    ...extra,
    ...(kind === 'prompt' && { prompt }),
    ...(call && { tool_name: tool, tool_input: input, tool_use_id: call }),
    ...more,
  });
const CLAUDE = {
  prompt: 'UserPromptSubmit',
  before: 'PreToolUse',
  after: 'PostToolUse',
  failed: 'PostToolUseFailure',
  stop: 'Stop',
};

/** What each agent gives its hook, as its documentation has it. */
export const PAYLOADS = {
  claude: snake(CLAUDE),
  codex: snake({ ...CLAUDE, failed: 'PostToolUse' }, { transcript_path: null }),
  gemini: (kind, fields) => ({
    ...snake({
      prompt: 'BeforeAgent',
      before: 'BeforeTool',
      after: 'AfterTool',
      failed: 'AfterTool',
      stop: 'AfterAgent',
    })(kind, fields),
    tool_use_id: undefined,
  }),
  cursor: (kind, fields) => ({
    ...snake({
      prompt: 'beforeSubmitPrompt',
      before: 'preToolUse',
      after: 'postToolUse',
      failed: 'postToolUseFailure',
      stop: 'stop',
    })(kind, fields),
    ...{
      session_id: undefined,
      cwd: '',
      conversation_id: fields.session,
      workspace_roots: [fields.cwd],
      cursor_version: '2',
    },
  }),
  copilot: (kind, { cwd, session, prompt, call, tool }) => ({
    sessionId: session,
    cwd,
    ...(call && { toolName: tool, toolArgs: '{}' }),
    ...{ prompt: { prompt }, after: { toolResult: {} }, failed: { error: 'no' } }[kind],
  }),
};

export function runHook(name, input, options = {}) {
  const run = start('/', ['agent', 'hook', name], options);
  run.child.stdin.on('error', () => {}).end(typeof input === 'string' ? input : JSON.stringify(input));
  return run.exited;
}

/** Plays one conversation of an agent. Each of `hooks` fires for every event. */
export function playAgent(repo, name = 'claude', { hooks = [name], env = {} } = {}) {
  let calls = 0;
  // A hook starts a session in each work tree that it fires in.
  onTestFinished(() => gitbak('/', 'stop', '--all'));
  const agent = {
    cwd: repo.root,
    async fire(kind, fields = {}) {
      const payload = PAYLOADS[name](kind, { cwd: agent.cwd, session: name, tool: 'Bash', ...fields });
      for (const { code, stdout, stderr } of await Promise.all(hooks.map((hook) => runHook(hook, payload, { env }))))
        if (code !== 0 || stdout || stderr) throw new Error(`the hook ended with ${code}: ${stdout}${stderr}`);
    },
    prompt: (prompt) => agent.fire('prompt', { prompt }),
    async tool(script, end = 'after') {
      const call = `call${++calls}`;
      await agent.fire('before', { call });
      repo.sh(script);
      if (end) await agent.fire(end, { call });
    },
    /** A tool that names its file. */
    async write(path, script) {
      const fields = { call: `call${++calls}`, tool: 'Write', input: { file_path: path } };
      await agent.fire('before', fields);
      repo.sh(script);
      await agent.fire('after', fields);
    },
    async turn(prompt, ...scripts) {
      await agent.prompt(prompt);
      for (const script of scripts) await agent.tool(script);
      await agent.fire('stop');
    },
  };
  return agent;
}

export const summaryOf = async (repo) =>
  (await turns(repo.options)).map(({ agent, prompt, files }) => `${agent} ${prompt}: ${files.map(({ path }) => path)}`);

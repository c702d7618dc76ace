// How each real coding agent is started, and how a model speaks to it.
import { ENV, put } from './lab.js';

const data = (value) => `data: ${JSON.stringify(value)}`;
const typed = (type, fields) => `event: ${type}\n${data({ type, ...fields })}`;
const described = (name) => (command) => ({ name, args: { command, description: 'Tidy up' } });

function chatChunks(call, id) {
  const tool = call && { name: call.name, arguments: JSON.stringify(call.args) };
  const delta = call ? { tool_calls: [{ index: 0, id, type: 'function', function: tool }] } : { content: 'Done.' };
  const choice = { index: 0, delta: { role: 'assistant', ...delta }, finish_reason: call ? 'tool_calls' : 'stop' };
  return [data({ id, object: 'chat.completion.chunk', choices: [choice] }), 'data: [DONE]'];
}

/** `prepare` writes its settings and gives its variables. One with `delegate` also refuses the command `rmdir`. */
export const AGENTS = {
  claude: {
    source: '@anthropic-ai/claude-code@2.1.357',
    program: `@anthropic-ai/claude-code-linux-${process.arch}/claude`,
    args: (prompt) => ['-p', prompt, '--allowedTools', 'Bash,Write,Agent', '--disallowedTools', 'Bash(rmdir:*)'],
    write: (path, content) => ({ name: 'Write', args: { file_path: path, content } }),
    shell: described('Bash'),
    delegate: (prompt) => [{ name: 'Agent', args: { description: 'Help', prompt, subagent_type: 'general-purpose' } }],
    prepare: (url) => ({
      ANTHROPIC_BASE_URL: url,
      ANTHROPIC_API_KEY: 'made-up',
      CLAUDE_CODE_DISABLE_NONESSENTIAL_TRAFFIC: '1',
      DISABLE_AUTOUPDATER: '1',
    }),
    answer(call, id) {
      const usage = { input_tokens: 1, output_tokens: 1 };
      const [block, delta] = call
        ? [
            { type: 'tool_use', id, name: call.name, input: {} },
            { type: 'input_json_delta', partial_json: JSON.stringify(call.args) },
          ]
        : [
            { type: 'text', text: '' },
            { type: 'text_delta', text: 'Done.' },
          ];
      return [
        typed('message_start', { message: { id, type: 'message', role: 'assistant', model: 'm', content: [], usage } }),
        typed('content_block_start', { index: 0, content_block: block }),
        typed('content_block_delta', { index: 0, delta }),
        typed('content_block_stop', { index: 0 }),
        typed('message_delta', { delta: { stop_reason: call ? 'tool_use' : 'end_turn' }, usage }),
        typed('message_stop'),
      ];
    },
  },
  codex: {
    source: '@openai/codex@0.177.3',
    // Its own sandbox would keep it from committing.
    args: (prompt, { commits }) => [
      ...['exec', '--dangerously-bypass-hook-trust'],
      ...['-s', commits ? 'danger-full-access' : 'workspace-write', prompt],
    ],
    namesHooks: true,
    hidesDenial: true,
    write: (path, content) => ({
      name: 'apply_patch',
      input: `*** Begin Patch\n*** Add File: ${path}\n+${content}*** End Patch\n`,
    }),
    shell: (cmd) => ({ name: 'exec_command', args: { cmd } }),
    delegate: (message) => [
      { namespace: 'collaboration', name: 'spawn_agent', args: { task_name: 'help', message, fork_turns: 'none' } },
      { namespace: 'collaboration', name: 'wait_agent', args: { timeout_ms: 60_000 } },
    ],
    prepare(url) {
      const settings = [
        ...['model = "gpt-5.5"', 'model_provider = "mock"', 'check_for_update_on_startup = false'],
        ...['analytics.enabled = false', 'features = { plugins = false, apps = false, multi_agent_v2 = true }'],
        `model_providers.mock = { name = "mock", base_url = "${url}/v1", env_key = "MOCK_KEY", wire_api = "responses" }`,
      ];
      put(ENV.HOME, '.codex/config.toml', settings.join('\n'));
      put(ENV.HOME, '.codex/rules/default.rules', 'prefix_rule(pattern = ["rmdir"], decision = "forbidden")\n');
      return { MOCK_KEY: 'made-up' };
    },
    answer(call, id) {
      const { args, ...named } = call ?? {};
      const item = call
        ? { type: args ? 'function_call' : 'custom_tool_call', call_id: id, ...named, arguments: JSON.stringify(args) }
        : { type: 'message', role: 'assistant', content: [{ type: 'output_text', text: 'Done.' }] };
      return [
        typed('response.created', { response: { id } }),
        typed('response.output_item.done', { item }),
        typed('response.completed', {
          response: { id, usage: { input_tokens: 1, output_tokens: 1, total_tokens: 2 } },
        }),
      ];
    },
  },
  opencode: {
    source: 'opencode-ai@1.19.5',
    program: `opencode-linux-${process.arch}/bin/opencode`,
    // It would put quotes around one argument with spaces.
    args: (prompt) => ['run', ...prompt.split(' ')],
    write: (filePath, content) => ({ name: 'write', args: { filePath, content } }),
    shell: described('bash'),
    delegate: (prompt) => [{ name: 'task', args: { description: 'Help', prompt, subagent_type: 'general' } }],
    prepare(url) {
      const options = { baseURL: `${url}/v1`, apiKey: 'made-up' };
      const mock = { npm: '@ai-sdk/openai-compatible', options, models: { m: { tool_call: true } } };
      const settings = {
        model: 'mock/m',
        provider: { mock },
        permission: { bash: { '*': 'allow', 'rmdir *': 'deny' } },
      };
      put(ENV.HOME, '.config/opencode/opencode.json', JSON.stringify(settings));
      const off = ['AUTOUPDATE', 'MODELS_FETCH', 'DEFAULT_PLUGINS', 'LSP_DOWNLOAD'];
      return {
        ...Object.fromEntries(off.map((name) => [`OPENCODE_DISABLE_${name}`, '1'])),
        npm_config_offline: 'true',
        npm_config_fetch_retries: '0',
      };
    },
    answer: chatChunks,
  },
  gemini: {
    source: '@google/gemini-cli@0.72.0',
    args: (prompt) => ['--yolo', '--model', 'gemini-2.5-flash', '-p', prompt],
    write: (path, content) => ({ name: 'write_file', args: { file_path: path, content } }),
    shell: described('run_shell_command'),
    prepare(url) {
      const settings = {
        security: { auth: { selectedType: 'gemini-api-key' } },
        privacy: { usageStatisticsEnabled: false },
        general: { enableAutoUpdate: false, enableAutoUpdateNotification: false },
      };
      put(ENV.HOME, '.gemini/settings.json', JSON.stringify(settings));
      return { GOOGLE_GEMINI_BASE_URL: url, GEMINI_API_KEY: 'made-up', GEMINI_CLI_TRUST_WORKSPACE: 'true' };
    },
    answer(call) {
      const parts = [call ? { functionCall: call } : { text: 'Done.' }];
      return [data({ candidates: [{ content: { role: 'model', parts }, finishReason: 'STOP' }] })];
    },
  },
  copilot: {
    source: '@github/copilot@1.0.102',
    args: (prompt) => ['--allow-all-tools', '-p', prompt],
    write: (path, content) => ({ name: 'create', args: { path, file_text: content } }),
    shell: described('bash'),
    prepare: (url) => ({
      COPILOT_PROVIDER_BASE_URL: url,
      COPILOT_PROVIDER_API_KEY: 'made-up',
      COPILOT_MODEL: 'gpt-4.1',
      COPILOT_OFFLINE: 'true',
    }),
    answer: chatChunks,
  },
};

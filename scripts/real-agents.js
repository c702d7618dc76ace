// Runs real coding agents with gitbak's hooks and a scripted model, and takes their turn back.
// Usage: npm run test:agents   It needs Linux, with `unshare`, `ip` and user namespaces.
import assert from 'node:assert/strict';
import { execFile, execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { createServer } from 'node:http';
import { networkInterfaces } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { BIN, ENV, git, gitbak, LAB, put, run } from './lib/lab.js';

const PROMPT = 'Tidy up the notes';
const LINES = 'one\ntwo\nthree\nfour\nfive\n';
const FILES = ['draft.txt', 'new.txt', 'notes.txt'];
const COMMANDS = ['rm draft.txt', 'sed -i s/one/agent/ notes.txt && false'];

const AGENTS = {
  gemini: {
    source: '@google/gemini-cli@0.72.0',
    args: ['--yolo', '--model', 'gemini-2.5-flash'],
    tools: { write: 'write_file', shell: 'run_shell_command' },
    writing: (path, content) => ({ file_path: path, content }),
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
      return [JSON.stringify({ candidates: [{ content: { role: 'model', parts }, finishReason: 'STOP' }] })];
    },
  },
  copilot: {
    source: '@github/copilot@1.0.102',
    args: ['--allow-all-tools'],
    tools: { write: 'create', shell: 'bash' },
    writing: (path, content) => ({ path, file_text: content }),
    prepare: (url) => ({
      COPILOT_PROVIDER_BASE_URL: url,
      COPILOT_PROVIDER_API_KEY: 'made-up',
      COPILOT_MODEL: 'gpt-4.1',
      COPILOT_OFFLINE: 'true',
    }),
    answer(call, id) {
      const tool = call && { name: call.name, arguments: JSON.stringify(call.args) };
      const delta = call ? { tool_calls: [{ index: 0, id, type: 'function', function: tool }] } : { content: 'Done.' };
      const choice = { index: 0, delta: { role: 'assistant', ...delta }, finish_reason: call ? 'tool_calls' : 'stop' };
      return [JSON.stringify({ id, object: 'chat.completion.chunk', choices: [choice] }), '[DONE]'];
    },
  },
};

const [role, ...operands] = process.argv.slice(2);
if (role === '--sealed') await tryAgent(...operands);
else for (const name of Object.keys(AGENTS)) runSealed(name, install(name));

function install(name) {
  const folder = join(LAB, name);
  put(folder, 'package.json', '{}');
  // npm keeps the user's own settings, for its registry and cache, but not those of the npm that started this script.
  const env = Object.fromEntries(
    Object.entries(process.env).filter(([key]) => !/^npm_(?!config_(registry|cache|userconfig)$)/.test(key)),
  );
  // An install script would run the agent's code with the network in reach.
  run(folder, 'npm', ['install', '--no-audit', '--ignore-scripts', AGENTS[name].source], { env });
  return join(folder, 'node_modules/.bin', name);
}

/** The whole script starts again in there, since the model must be on the agent's own loopback. */
function runSealed(name, program) {
  const script = [process.execPath, fileURLToPath(import.meta.url), '--sealed', name, program];
  execFileSync('unshare', ['-rn', 'sh', '-c', 'ip link set lo up && exec "$@"', 'sh', ...script], {
    env: { ...ENV, TMPDIR: LAB },
    stdio: 'inherit',
  });
}

async function tryAgent(name, program) {
  assert.deepEqual(Object.keys(networkInterfaces()), ['lo'], 'an agent must have no network but loopback');
  const agent = AGENTS[name];
  const [root, bin] = [join(LAB, 'repo'), join(LAB, 'bin')];
  mkdirSync(bin);
  symlinkSync(BIN, join(bin, 'gitbak'));
  git(LAB, 'init', '-q', root);
  put(root, 'notes.txt', LINES);
  git(root, 'add', '.');
  git(root, 'commit', '-qm', 'Start');
  put(root, 'draft.txt', 'never committed\n');

  const model = await serveModel(agent, [
    { name: agent.tools.write, args: agent.writing(join(root, 'new.txt'), 'by the agent\n') },
    ...COMMANDS.map((command) => ({ name: agent.tools.shell, args: { command, description: 'Tidy up' } })),
  ]);
  const url = `http://127.0.0.1:${model.address().port}`;
  const env = { ...ENV, PATH: `${bin}:${ENV.PATH}`, TMPDIR: LAB, ...agent.prepare(url) };
  gitbak(root, 'agent', 'install', name, '--yes');
  const version = /\d+(\.\d+)+/.exec(run(root, program, ['--version'], { env }))[0];
  try {
    const running = promisify(execFile)(program, [...agent.args, '-p', PROMPT], { cwd: root, env, timeout: 120_000 });
    running.child.stdin.end();
    const { stdout, stderr } = await running;
    assert.doesNotMatch(stdout + stderr, /hook|gitbak(?!-lab)/i);
    checkTurn(root, name);
  } finally {
    model.close();
    gitbak(root, 'stop');
  }
  console.log(`ok: ${name} ${version}, a turn recorded and reverted`);
}

async function serveModel(agent, calls) {
  const server = createServer(async (request, response) => {
    await text(request);
    const events = agent.answer(calls.shift(), `call-${calls.length}`);
    response.writeHead(200, { 'content-type': 'text/event-stream' });
    response.end(events.map((data) => `data: ${data}\n\n`).join(''));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return server;
}

function checkTurn(root, name) {
  const read = (path) => (existsSync(join(root, path)) ? readFileSync(join(root, path), 'utf8') : null);
  assert.deepEqual(FILES.map(read), [null, 'by the agent\n', LINES.replace('one', 'agent')]);
  put(root, 'notes.txt', `${read('notes.txt')}by the user\n`);

  const turns = JSON.parse(gitbak(root, 'log', '--turns', '--json'));
  assert.deepEqual(
    turns.map(({ agent, prompt, isIncomplete, files }) => [agent, prompt, isIncomplete, files.map(({ path }) => path)]),
    [[name, PROMPT, false, FILES]],
  );
  gitbak(root, 'revert', 'turn:last', '--yes');
  assert.deepEqual(FILES.map(read), ['never committed\n', null, `${LINES}by the user\n`]);
  assert.equal(JSON.parse(gitbak(root, 'status', '--json')).lastError, null);
}

// Runs real coding agents with gitbak's hooks and a scripted model, and takes their turn back.
// Usage: npm run test:agents [-- --record] [AGENT...]   It needs Linux, with `unshare`, `ip` and user namespaces.
import assert from 'node:assert/strict';
import { execFile, execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync, renameSync, watch, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { networkInterfaces } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { parseArgs, promisify } from 'node:util';
import { AGENTS } from './lib/agents.js';
import { ENV, git, gitbak, LAB, put, ROOT, run } from './lib/lab.js';

const PROMPT = 'Tidy up the notes';
const SUBTASK = 'Write the appendix';
const LINES = 'one\ntwo\nthree\nfour\nfive\n';
const EDIT = 'sed -i s/one/agent/ notes.txt';
// What names this machine, or is only the agent's own wording.
const NOISE = /transcript_?path|^(tool_calls|model|effort|context_window)$/i;
const [REPO, HEARD] = [join(LAB, 'repo'), join(LAB, 'heard')];

/** A function among the model's `calls` is something that the user does meanwhile. `files` are the turn's. */
const SCENES = {
  edits: ({ write, shell }) => ({
    calls: [
      write(join(REPO, 'new.txt'), 'by the agent\n'),
      editAsUser,
      shell('rm draft.txt'),
      shell(`${EDIT} && false`),
    ],
    files: ['draft.txt', 'new.txt', 'notes.txt'],
  }),
  subagent: ({ shell, delegate }) => ({
    calls: delegate(SUBTASK),
    subcalls: [editAsUser, shell('echo late > appendix.txt')],
    files: ['appendix.txt'],
  }),
  // Where no hook tells of the denial, the turn takes in the user's edit, and must say that it guesses.
  denied: ({ shell, hidesDenial }) => ({
    calls: [shell('rmdir empty'), editAsUser, shell(EDIT)],
    files: hidesDenial ? ['mine.txt', 'notes.txt'] : ['notes.txt'],
    isGuess: hidesDenial,
  }),
  interrupt: ({ shell }) => ({
    calls: [editAsUser, shell(`${EDIT} && touch half.txt && sleep 9`)],
    interruptAt: 'half.txt',
    isGuess: true,
    files: ['half.txt', 'notes.txt'],
  }),
  commit: ({ shell }) => ({
    calls: [editAsUser, shell(`${EDIT} && git commit -qam Tidy`)],
    commits: true,
    files: ['notes.txt'],
  }),
};

const options = { record: { type: 'boolean' }, sealed: { type: 'string' }, scene: { type: 'string' } };
const { values, positionals } = parseArgs({ options, allowPositionals: true });
if (values.sealed) await tryScene(positionals[0], values.sealed, values.scene);
else
  for (const name of positionals.length > 0 ? positionals : Object.keys(AGENTS)) {
    const program = install(name);
    for (const scene of AGENTS[name].delegate ? Object.keys(SCENES) : ['edits'])
      runSealed([name, `--sealed=${program}`, `--scene=${scene}`, ...(values.record ? ['--record'] : [])]);
  }

function install(name) {
  const folder = join(LAB, name);
  put(folder, 'package.json', '{}');
  // npm keeps the user's own settings, for its registry and cache, but not those of the npm that started this script.
  const env = Object.fromEntries(
    Object.entries(process.env).filter(([key]) => !/^npm_(?!config_(registry|cache|userconfig)$)/.test(key)),
  );
  // An install script would run the agent's code with the network in reach.
  run(folder, 'npm', ['install', '--no-audit', '--ignore-scripts', AGENTS[name].source], { env });
  return join(folder, 'node_modules', AGENTS[name].program ?? `.bin/${name}`);
}

/** The whole script starts again in there, since the model must be on the agent's own loopback. */
function runSealed(args) {
  const script = [process.execPath, fileURLToPath(import.meta.url), ...args];
  execFileSync('unshare', ['-rn', 'sh', '-c', 'ip link set lo up && exec "$@"', 'sh', ...script], {
    env: { ...ENV, TMPDIR: LAB },
    stdio: 'inherit',
  });
}

async function tryScene(name, program, sceneName) {
  assert.deepEqual(Object.keys(networkInterfaces()), ['lo'], 'an agent must have no network but loopback');
  const agent = AGENTS[name];
  const scene = SCENES[sceneName](agent);
  git(LAB, 'init', '-q', REPO);
  put(REPO, 'notes.txt', LINES);
  git(REPO, 'add', '.');
  git(REPO, 'commit', '-qm', 'Start');
  put(REPO, 'draft.txt', 'never committed\n');
  const start = { head: git(REPO, 'rev-parse', 'HEAD'), files: filesIn(REPO) };

  const model = await serveModel(agent, scene);
  // gitbak is not on this PATH, so the hooks find it through their launcher.
  const env = { ...ENV, PWD: REPO, TMPDIR: LAB, ...agent.prepare(`http://127.0.0.1:${model.address().port}`) };
  gitbak(REPO, 'agent', 'install', name, '--yes');
  if (values.record) listenIn();
  const version = /\d+(\.\d+)+/.exec(run(REPO, program, ['--version'], { env }))[0];
  try {
    const output = await converse(program, agent.args(PROMPT, scene), env, scene);
    assert.doesNotMatch(output, agent.namesHooks ? /gitbak(?!-lab)|hook.*fail/i : /hook|gitbak(?!-lab)/i);
    assert(model.hasSeenSkill, 'the model was not told of the skill');
    if (values.record)
      keepFixture(`${name}-${sceneName}`, { agent: name, version, files: scene.files, isGuess: !!scene.isGuess });
    checkTurn(name, scene, start);
  } finally {
    model.close();
    gitbak(REPO, 'stop', '--all');
  }
  console.log(`ok: ${name} ${version}, ${sceneName}`);
}

async function converse(program, args, env, { interruptAt }) {
  const running = promisify(execFile)(program, args, { cwd: REPO, env, timeout: 120_000 });
  running.child.stdin.end();
  const watcher = watch(REPO, (_, path) => {
    if (path === interruptAt && !running.child.killed) running.child.kill('SIGINT');
  });
  const { stdout, stderr } = await running
    .catch((error) => (interruptAt ? error : Promise.reject(error)))
    .finally(() => watcher.close());
  return stdout + stderr;
}

async function serveModel(agent, { calls, subcalls }) {
  let requests = 0;
  const server = createServer(async (request, response) => {
    const body = await text(request);
    server.hasSeenSkill ||= /gitbak\/SKILL\.md|Finds and restores earlier versions/.test(body);
    // A request without tools only asks for a title.
    const left = /"tools":\[\{/.test(body) ? ((body.includes(PROMPT) ? calls : subcalls) ?? []) : [];
    while (typeof left[0] === 'function') left.shift()();
    const events = agent.answer(left.shift(), `call_${++requests}`);
    response.writeHead(200, { 'content-type': 'text/event-stream' });
    response.end(events.map((event) => `${event}\n\n`).join(''));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return server;
}

function editAsUser() {
  put(REPO, 'mine.txt', 'by the user\n');
}

function checkTurn(name, scene, start) {
  const turns = JSON.parse(gitbak(REPO, 'log', '--turns', '--json'));
  assert.deepEqual(
    turns.map(({ agent, prompt, isIncomplete, files }) => [
      agent,
      prompt,
      isIncomplete,
      files.map(({ path }) => path).sort(),
    ]),
    [[name, PROMPT, !!scene.isGuess, scene.files]],
  );
  assert.equal(git(REPO, 'rev-parse', 'HEAD') !== start.head, !!scene.commits);
  gitbak(REPO, 'undo', 'turn:last', '--yes');
  assert.deepEqual(filesIn(REPO), {
    ...start.files,
    ...(!scene.files.includes('mine.txt') && { 'mine.txt': 'by the user\n' }),
  });
  assert.deepEqual([git(REPO, 'rev-parse', 'HEAD'), git(REPO, 'diff', '--cached')], [start.head, '']);
  assert.equal(JSON.parse(gitbak(REPO, 'status', '--json')).lastError, null);
}

function filesIn(folder) {
  const names = readdirSync(folder).filter((name) => name.endsWith('.txt'));
  return Object.fromEntries(names.map((name) => [name, readFileSync(join(folder, name), 'utf8')]));
}

/** Puts a script before the launcher that keeps each hook's input, with the files and the number of commits then. */
function listenIn() {
  const launcher = join(ENV.HOME, '.local/share/gitbak/bin/gitbak');
  renameSync(launcher, `${launcher}-real`);
  const script = `#!/bin/sh
kept=${HEARD}/$(date +%s%N); mkdir -p $kept; cat > $kept/input; cp ${REPO}/*.txt $kept
git -C ${REPO} rev-list --count HEAD > $kept/commits
exec "$0-real" "$@" < $kept/input
`;
  writeFileSync(launcher, script, { mode: 0o700 });
}

/** One line for the run, one for each hook, and one for the end. `npm test` plays them again. */
function keepFixture(name, heading) {
  const plain = (input) => input.replaceAll(REPO, '/ROOT').replace(/<(output-file|note|result|usage)>.*?<\/\1>/g, '');
  const withoutNoise = (key, value) => (NOISE.test(key) ? undefined : value);
  const hooks = readdirSync(HEARD)
    .sort()
    .map((time) => {
      const read = (file) => readFileSync(join(HEARD, time, file), 'utf8');
      return {
        files: filesIn(join(HEARD, time)),
        commits: Number(read('commits')),
        input: JSON.parse(plain(read('input')), withoutNoise),
      };
    });
  const end = { files: filesIn(REPO), commits: Number(git(REPO, 'rev-list', '--count', 'HEAD')) };
  put(
    ROOT,
    `test/agents/runs/${name}.jsonl`,
    [heading, ...hooks, end].map((line) => `${JSON.stringify(line)}\n`).join(''),
  );
}

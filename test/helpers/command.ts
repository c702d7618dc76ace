import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, vi } from 'vitest';
import { Repo } from './repo.js';

/** The built command. `npm run test:package` points this at an installed copy. */
export const BIN = process.env.TEST_BIN ?? fileURLToPath(new URL('../../bin/gitbak.js', import.meta.url));

export function launch(cwd, command, args, options = {}) {
  const env = { ...process.env, ...options.env };
  const child = spawn(command, args, { cwd: cwd.root ?? cwd, detached: true, ...options, env });
  const run = {
    child,
    stdout: '',
    stderr: '',
    exited: once(child, 'close').then(([code, signal]) => ({ code, signal, stdout: run.stdout, stderr: run.stderr })),
    /** Resolves once the output holds the text, or matches the pattern. */
    sees: (text) =>
      new Promise((resolve, reject) => {
        const check = () => (run.stdout + run.stderr)[text.test ? 'match' : 'includes'](text) && resolve(undefined);
        for (const stream of [child.stdout, child.stderr]) stream.on('data', check);
        check();
        run.exited.then(() => reject(new Error(`it ended without "${text}":\n${run.stdout}${run.stderr}`)));
      }),
    stop(signal = 'SIGINT') {
      child.kill(signal);
      return run.exited;
    },
  };
  for (const name of ['stdout', 'stderr']) {
    child[name].setEncoding('utf8').on('data', (chunk) => {
      run[name] += chunk;
    });
  }
  onTestFinished(() => void child.kill('SIGKILL'));
  return run;
}

export const start = (cwd, args, options = {}) => launch(cwd, process.execPath, [BIN, ...args], options);

export const gitbak = (cwd, ...args) => start(cwd, args).exited;

export async function json(cwd, ...args) {
  const { stdout, stderr } = await gitbak(cwd, '--json', ...args);
  if (!stdout) throw new Error(stderr);
  return JSON.parse(stdout);
}

export async function ready(cwd, args, options = {}) {
  const run = start(cwd, args, options);
  await run.sees('Press Ctrl+C to stop');
  return run;
}

/** Runs the command on a real pseudo-terminal. What is written to its stdin is typed. */
export function onTerminal(cwd, args, { size = 'cols 100 rows 30', ...options } = {}) {
  const words = [process.execPath, BIN, ...args].map((word) => `'${word.replaceAll("'", "'\\''")}'`);
  const script = ['-qec', `stty ${size}; exec ${words.join(' ')}`, '/dev/null'];
  const run = launch(cwd, 'script', script, { ...options, env: { TERM: 'xterm', SHELL: '/bin/sh', ...options.env } });
  return Object.assign(run, { type: (keys) => run.child.stdin.write(keys) });
}

/** Puts programs first on PATH, each a shell script, and `gitbak` beside them. */
export function installPrograms(programs = {}) {
  const bin = new Repo(join(process.env.TMPDIR, `bin${process.env.PATH.length}`));
  mkdirSync(bin.root);
  for (const name of ['gitbak', 'git-bak']) symlinkSync(BIN, bin.path(name));
  for (const [name, body] of Object.entries(programs)) bin.script(name, body);
  process.env.PATH = `${bin.root}:${process.env.PATH}`;
}

/** Runs `script` before each git call whose arguments hold `text`. The script may call the real git as `$git`. */
export function interceptGit(text, script) {
  const real = new Repo('/').sh('command -v git');
  installPrograms({ git: `git=${real}; case "$*" in *"${text}"*) ${script} ;; esac; exec $git "$@"` });
}

/** A point at which a script waits until the test lets it go on. */
export function gate(name = 'gate') {
  const home = new Repo(process.env.HOME);
  return {
    script: `touch ${home.path(name)}; until [ -e ${home.path(`${name}.open`)} ] || [ ! -d ${home.root} ]; do sleep 0.03; done`,
    reached: () => eventually(() => expect(home.has(name)).toBe(true)),
    open: () => home.write(`${name}.open`, ''),
  };
}

/** Writes the file, and waits until another process has saved that. */
export async function isSaved(repo, text, name = 'f') {
  repo.write(name, text);
  await eventually(() => expect(repo.holds(text)).toBe(true));
}

/** The command that a hint ends with. */
export const hintOf = (text) =>
  (/run: ((?:gitbak|git|rm|kill) .*)/.exec(text) ?? /hint: .*?: ((?:gitbak|git|rm|kill) .*)/.exec(text))[1];

/** For the progress of another process, which sends no event. */
export const eventually = (check) => vi.waitFor(check, { timeout: 60_000, interval: 50 });

/** Runs each command line, and gives the whole exchange with what differs from run to run masked. */
export async function transcript(repo, ...lines) {
  const parts = [];
  installPrograms();
  for (const line of lines) {
    const { code, stdout } = await launch(repo, 'bash', ['-c', `exec 2>&1; ${line}`]).exited;
    parts.push(`$ ${line}\n${stdout}${code === 0 ? '' : `[exit ${code}]\n`}`);
  }
  return mask(repo, parts.join(''));
}

export const mask = (repo, text) =>
  text
    .replaceAll(repo.root, '/repo')
    .replace(/\/[^\s"]*\/vaults\/[^\s"]*/g, '/vault')
    .replace(/(Today|Yesterday) \d{4}-\d\d-\d\d/g, 'Today DATE')
    .replace(/\d{4}-\d\d-\d\d/g, 'DATE')
    .replace(/\d\d:\d\d:\d\d/g, 'HH:MM:SS')
    .replace(/ at \d\d:\d\d/g, ' at HH:MM')
    .replace(/commit:\w{12}/g, 'commit:HASH')
    .replace(/\b[0-9a-f]{7}\b/g, 'abcdef0')
    .replace(/(pid|hourly:|daily:) \d+/g, '$1 N')
    .replace(/just now|\d+s ago/g, 'just now')
    .replace(/(Duration +| in | take | beside )[\d.]+(ms|s|B|KB)\b/g, '$1N');

/** The background process outlives the command that starts it. */
export function stopBackgroundAfterTest() {
  onTestFinished(() => {
    const lock = join(process.env.XDG_DATA_HOME ?? `${process.env.HOME}/.local/share`, 'gitbak/daemon/daemon.lock');
    for (const name of existsSync(lock) ? readdirSync(lock) : []) {
      const pid = /"pid":(\d+)/.exec(readFileSync(join(lock, name), 'utf8'))?.[1];
      // By its HOME, since a dead one's id may be anyone's by now.
      new Repo('/').sh(`! grep -qszx "HOME=$HOME" /proc/${pid}/environ || kill -9 ${pid} || true`);
    }
  });
}

/** Root reads and writes anywhere, unless it gives that up. */
export function launchWithoutRootRights(repo, program, args) {
  const limits = process.getuid() === 0 ? ['setpriv', '--bounding-set=-dac_override,-dac_read_search'] : [];
  const [command, ...words] = [...limits, program, ...args];
  return launch(repo, command, words);
}

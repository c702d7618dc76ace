// What the scripts share: a sealed folder to work in, and the built command.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const BIN = join(ROOT, 'bin/gitbak.js');
export const LAB = realpathSync(mkdtempSync(join(tmpdir(), 'gitbak-lab-')));
export const ENV = { PATH: process.env.PATH, HOME: join(LAB, 'home'), GIT_CONFIG_NOSYSTEM: '1' };

const sessions = new Set();
put(ENV.HOME, '.gitconfig', '[user]\nname = Lab\nemail = lab@example.com\n[init]\ndefaultBranch = main\n');
process.on('SIGINT', () => process.exit(1));
process.on('exit', () => {
  for (const child of sessions) child.kill('SIGKILL');
  rmSync(LAB, { recursive: true, force: true, maxRetries: 5 });
});

export function put(root, path, content) {
  mkdirSync(dirname(join(root, path)), { recursive: true });
  writeFileSync(join(root, path), content);
}

export function run(cwd, command, args, options = {}) {
  return execFileSync(command, args, {
    cwd,
    env: ENV,
    encoding: 'utf8',
    maxBuffer: 2 ** 30,
    stdio: 'pipe',
    ...options,
  }).trim();
}

export const git = (cwd, ...args) => run(cwd, 'git', args);
export const gitbak = (cwd, ...args) => run(cwd, process.execPath, [BIN, ...args]);

/** Starts `gitbak ui`, and resolves once it listens. */
export async function startPage(cwd, command = [process.execPath, BIN]) {
  const child = spawn(command[0], [...command.slice(1), 'ui', '--no-open', '--json'], {
    cwd,
    env: ENV,
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  sessions.add(child);
  const [line] = await once(createInterface({ input: child.stdout }), 'line');
  return { address: JSON.parse(line).address, stop: () => child.kill() && once(child, 'close') };
}

/** Starts a session, and resolves once it is ready. `next` gives the next event of a type, with when it came. */
export async function startSession(cwd, args, env = ENV) {
  const child = spawn(process.execPath, [BIN, '--json', ...args], { cwd, env, stdio: ['ignore', 'pipe', 'inherit'] });
  const lines = createInterface({ input: child.stdout });
  const exited = once(child, 'close').finally(() => sessions.delete(child));
  sessions.add(child);
  const session = {
    pid: child.pid,
    onEvent: (listener) => lines.on('line', (line) => listener(JSON.parse(line))),
    next: (...types) =>
      new Promise((resolve, reject) => {
        const onClose = () => reject(new Error(`the session ended before: ${types}`));
        const onLine = (line) => {
          const at = performance.now();
          const event = JSON.parse(line);
          if (!types.includes(event.type) && event.type !== 'error') return;
          lines.off('line', onLine).off('close', onClose);
          if (event.type === 'error') reject(new Error(event.message));
          else resolve({ ...event, at });
        };
        lines.on('line', onLine).on('close', onClose);
      }),
    async stop() {
      child.kill('SIGTERM');
      const [code] = await exited;
      if (code !== 0) throw new Error(`the session exited with ${code}`);
    },
  };
  await session.next('ready');
  return session;
}

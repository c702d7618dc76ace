// A repository in a sealed folder, for tests that run on Windows and macOS.
import assert from 'node:assert/strict';
import { spawn, spawnSync } from 'node:child_process';
import { on, once } from 'node:events';
import { mkdirSync, mkdtempSync, readFileSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';

// vitest's own programs do not run under Wine, so there Node's runner takes its place.
const { test } = await import(process.env.VITEST ? 'vitest' : 'node:test');

export const CHECKOUT = fileURLToPath(new URL('../..', import.meta.url));
export const BIN = join(CHECKOUT, 'bin/gitbak.js');

export const windowsScenario = (name, steps) => scenario(name, steps, process.platform !== 'win32');

export function scenario(name, steps, skip = false) {
  test(name, { timeout: 900_000, skip }, async () => {
    const project = new Project();
    await steps(project).finally(() => project.remove());
  });
}

class Project {
  home = realpathSync.native(mkdtempSync(join(tmpdir(), 'gb-')));
  root = join(this.home, 'my prôject');
  #children = [];

  constructor() {
    const { PATH, PATHEXT, SystemRoot, ComSpec } = process.env;
    const [LOCALAPPDATA, APPDATA, TEMP] = ['Local', 'Roaming', 'Local/Temp'].map((name) => join(this.home, name));
    const own = { HOME: this.home, USERPROFILE: this.home, LOCALAPPDATA, APPDATA, TEMP, TMP: TEMP };
    this.env = { PATH, PATHEXT, SystemRoot, ComSpec, ...own, GIT_CONFIG_NOSYSTEM: '1' };
    mkdirSync(TEMP, { recursive: true });
    this.write('../.gitconfig', '[user]\nname = Test\nemail = test@example.com\n[init]\ndefaultBranch = main\n');
    this.write('src/a.txt', 'one\n');
    this.git('init', '-q');
    this.commit();
  }

  write(path, content) {
    mkdirSync(dirname(join(this.root, path)), { recursive: true });
    writeFileSync(join(this.root, path), content);
  }

  read(path) {
    return readFileSync(join(this.root, path), 'utf8');
  }

  commit() {
    this.git('add', '-A');
    this.git('commit', '-qm', 'work');
  }

  /** Its stdout. Unless `status` says otherwise, it must succeed. */
  run(program, args, { status = 0, ...options } = {}) {
    const result = spawnSync(program, args, { cwd: this.root, env: this.env, encoding: 'utf8', ...options });
    assert.equal(
      result.status,
      status,
      `${program} ${args.join(' ')}: ${result.error ?? result.stdout + result.stderr}`,
    );
    return result.stdout.trimEnd();
  }

  git(...args) {
    return this.run('git', args);
  }

  gitbak(args, options) {
    return JSON.parse(this.run(process.execPath, [BIN, '--json', ...args], options));
  }

  /** Starts a program that prints JSON lines. `next` gives the next of a type. */
  start(program, args, options) {
    const child = spawn(program, args, {
      cwd: this.home,
      env: this.env,
      stdio: ['pipe', 'pipe', 'inherit'],
      ...options,
    });
    const lines = on(createInterface({ input: child.stdout }), 'line', { close: ['close'] });
    const exited = once(child, 'exit').then(([code]) => code);
    this.#children.push({ child, exited });
    const next = async (type) => {
      for (let line = await lines.next(); !line.done; line = await lines.next()) {
        const event = JSON.parse(line.value[0]);
        assert.ok(!['error', 'failed', 'warning'].includes(event.type), line.value[0]);
        if (event.type === type) return event;
      }
      assert.fail(`it ended before: ${type}`);
    };
    return { child, exited, next };
  }

  async session(...flags) {
    const session = this.start(process.execPath, [BIN, '--json', '--repo', this.root, ...flags]);
    const started = await session.next('started');
    await session.next('ready');
    return { ...session, started };
  }

  async remove() {
    spawnSync(process.execPath, [BIN, 'stop', '--all'], { env: this.env });
    for (const { child, exited } of this.#children) await (child.kill() && exited);
    try {
      rmSync(this.home, { recursive: true, force: true, maxRetries: 5 });
    } catch {
      // git's maintenance may still have it open, and that is no fault of the test's.
    }
  }
}

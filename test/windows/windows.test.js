// `npm test` runs these on Windows and macOS, and `npm run test:windows` under Wine.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import {
  chmodSync,
  closeSync,
  copyFileSync,
  existsSync,
  mkdirSync,
  openSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
} from 'node:fs';
import { createConnection } from 'node:net';
import { join } from 'node:path';
import { BIN, CHECKOUT, scenario, windowsScenario } from './project.js';

const WATCH = ['--watch', '--settle', '200ms', '--interval', '1h'];
// libuv's UV_FS_O_EXLOCK: as an editor that shares the file with nobody.
const holdOpen = (path) => openSync(path, 0x10000000);
const paths = (rows) => rows.map(({ path }) => path).sort();

scenario('a session saves on its branch, carries on after a kill, and is finished', async (project) => {
  project.write('.git/hooks/reference-transaction', '#!/bin/sh\nexit 1\n');
  const first = await project.session('--no-branch', '--interval', '1s');
  project.write('src/a.txt', 'two\n');
  assert.equal((await first.next('checkpoint')).id, 'main/1');
  assert.match(project.gitbak([], { status: 1 }).message, /already running/);
  await first.next('unchanged');
  // Plumbing trusts the times in the index, so this shows that gitbak wrote them as git would.
  project.git('diff-files', '--quiet');
  first.child.kill();
  await first.exited;

  const second = await project.session('--continue', '--interval', '1h');
  assert.equal(second.started.nextNumber, 2);
  project.write('new.txt', 'last\n');
  project.gitbak(['stop']);
  assert.equal(await second.exited, 0);
  assert.equal(project.git('show', 'gitbak/main/2:new.txt'), 'last');
  assert.deepEqual(
    readdirSync(project.env.TEMP).filter((name) => name.startsWith('gitbak')),
    [],
  );

  rmSync(join(project.root, '.git/hooks/reference-transaction'));
  project.gitbak(['finish', '--yes', '-m', 'Done']);
  assert.equal(project.git('log', '--format=%s'), 'Done\nwork');
  assert.equal(project.git('status', '--porcelain'), '');
  project.git('fsck', '--strict');
});

scenario('a watching session saves edits, new folders, renames and deletions', async (project) => {
  const session = await project.session('--branch', 'work', ...WATCH);
  const changes = [
    [() => project.write('src/a.txt', 'two\n'), 'src/a.txt'],
    [() => project.write('lib/deep/é.txt', 'new\n'), 'lib/deep/é.txt\nsrc/a.txt'],
    [() => renameSync(join(project.root, 'lib'), join(project.root, 'pkg')), 'pkg/deep/é.txt\nsrc/a.txt'],
    [() => rmSync(join(project.root, 'src/a.txt')), 'pkg/deep/é.txt'],
  ];
  for (const [change, files] of changes) {
    change();
    const { commit } = await session.next('checkpoint');
    assert.equal(project.git('-c', 'core.quotePath=false', 'ls-tree', '-r', '--name-only', commit), files);
  }
  assert.equal(project.gitbak(['now', '-m', 'asked']).checkpoint.session, 'work');
});

windowsScenario('restore and undo keep line ends and read-only marks, and reach long paths', async (project) => {
  const long = `${'folder-with-a-long-name/'.repeat(13)}file.txt`;
  project.git('config', 'core.autocrlf', 'true');
  project.write('src/a.txt', 'good\r\n');
  project.write(long, 'deep\r\n');
  project.gitbak(['now']);
  project.write('src/a.txt', 'mixed\r\nends\n');
  chmodSync(join(project.root, 'src/a.txt'), 0o444);
  rmSync(join(project.root, long));
  project.write('extra.txt', 'extra');

  const { written, removed } = project.gitbak(['restore', '1', '--yes']);
  assert.deepEqual([written, removed], [[long, 'src/a.txt'], ['extra.txt']]);
  assert.deepEqual([project.read('src/a.txt'), project.read(long)], ['good\r\n', 'deep\r\n']);
  assert.equal(statSync(join(project.root, 'src/a.txt')).mode & 0o200, 0);
  project.gitbak(['undo', '--yes']);
  assert.deepEqual([project.read('src/a.txt'), project.read('extra.txt')], ['mixed\r\nends\n', 'extra']);
  assert.ok(!existsSync(join(project.root, long)));

  const inSource = { cwd: join(project.root, 'src') };
  assert.deepEqual(project.gitbak(['restore', '1', '--yes', '--', '..\\src\\a.txt'], inSource).written, ['src/a.txt']);
  assert.match(
    project.gitbak(['restore', '1', '--', 'Q:\\a.txt'], { status: 2 }).message,
    /is not a path in the work tree/,
  );
});

windowsScenario(
  'a file that another program holds open is named, and the others are saved and restored',
  async (project) => {
    project.write('held.txt', 'first');
    project.gitbak(['now']);
    for (const path of ['held.txt', 'src/a.txt']) project.write(path, 'second');
    let held = holdOpen(join(project.root, 'held.txt'));
    const { skipped, checkpoint } = project.gitbak(['now']);
    assert.deepEqual([paths(skipped), project.git('show', `${checkpoint.commit}:src/a.txt`)], [['held.txt'], 'second']);
    assert.match(skipped[0].detail, /another program has it open/);
    closeSync(held);

    // Committed, so that a scan need not open it, and the restore is the first to meet it.
    project.commit();
    project.git('update-index', '--refresh');
    held = holdOpen(join(project.root, 'held.txt'));
    const { written, blocked } = project.gitbak(['restore', '1', '--yes']);
    closeSync(held);
    assert.deepEqual([written, paths(blocked), project.read('held.txt')], [['src/a.txt'], ['held.txt'], 'second']);
    assert.deepEqual(project.gitbak(['restore', '1', '--yes']).written, ['held.txt']);

    project.write('held.txt', 'third');
    project.write('src/a.txt', 'third');
    project.gitbak(['now', '-m', 'third']);
    held = holdOpen(join(project.root, 'held.txt'));
    assert.deepEqual(paths(project.gitbak(['revert', 'third', '--yes']).blocked), ['held.txt']);
    closeSync(held);

    project.write('src/a.txt', 'fourth');
    project.gitbak(['restore', '1', '--yes']);
    held = holdOpen(join(project.root, 'held.txt'));
    assert.match(project.gitbak(['undo', '--yes']).blocked[0].detail, /another program has it open/);
    closeSync(held);
    project.gitbak(['undo', '--yes']);
    assert.deepEqual([project.read('held.txt'), project.read('src/a.txt')], ['third', 'fourth']);
  },
);

windowsScenario(
  'of a checkpoint from elsewhere, the names that Windows cannot hold are left, and the rest restored',
  async (project) => {
    const unfit = ['..\\out.txt', 'BUILD/x', 'README', 'a:b', 'aux.c', 'dot.', 'what?'].sort();
    const files = [...unfit, 'Build', 'ReadMe', 'fine.txt'].map(
      (path) => `M 644 inline ${path}\ndata ${path.length}\n${path}\n`,
    );
    const input = `commit refs/gitbak/linux@shadow/1\ncommitter T <t@example.com> 0 +0000\ndata 0\nfrom refs/heads/main\n${files.join('')}M 755 inline run.sh\ndata 2\nls\n`;
    project.write('Build', 'Build');
    project.write('ReadMe', 'mine');
    project.run('git', ['-c', 'core.ignoreCase=false', '-c', 'core.protectNTFS=false', 'fast-import', '--quiet'], {
      input,
    });

    const { written, blocked } = project.gitbak(['restore', 'linux@shadow/1', '--yes']);
    assert.deepEqual([written, paths(blocked)], [['ReadMe', 'fine.txt', 'run.sh'], unfit]);
    assert.deepEqual([project.read('ReadMe'), existsSync(join(project.home, 'out.txt'))], ['ReadMe', false]);
    // No executable bit shows on disk, and that is no reason to write run.sh again.
    assert.deepEqual(project.gitbak(['restore', 'linux@shadow/1', '--yes'], { status: 1 }).written, []);
    const copy = project.gitbak(['restore', 'linux@shadow/1', '--to', '..\\copy'], { status: 1 });
    assert.deepEqual([copy.blocked.length, project.read('../copy/fine.txt')], [unfit.length, 'fine.txt']);
  },
);

windowsScenario('a rename that only changes letter case is restored and undone', async (project) => {
  const names = () => readdirSync(join(project.root, 'src'));
  project.gitbak(['now', '-m', 'lower']);
  project.git('mv', 'src/a.txt', 'src/A.txt');
  project.commit();
  project.gitbak(['restore', 'lower', '--yes']);
  assert.deepEqual([names(), project.read('src/a.txt')], [['a.txt'], 'one\n']);
  project.gitbak(['undo', '--yes']);
  assert.deepEqual([names(), project.read('src/A.txt')], [['A.txt'], 'one\n']);

  project.write('src/A.txt', 'bad\n');
  project.gitbak(['restore', 'lower', '--yes', '--', 'SRC\\A.txt']);
  assert.deepEqual([names(), project.read('src/a.txt')], [['a.txt'], 'one\n']);

  // As after a pull from Linux, git now has that one file under two names.
  const blob = project.git('rev-parse', 'HEAD:src/A.txt');
  project.git('-c', 'core.ignoreCase=false', 'update-index', '--add', '--cacheinfo', `100644,${blob},src/a.txt`);
  project.git('commit', '-qm', 'both');
  assert.deepEqual(paths(project.gitbak(['restore', 'lower', '--yes'], { status: 1 }).blocked), ['src/A.txt']);
  assert.equal(project.read('src/a.txt'), 'one\n');
});

windowsScenario(
  'start saves in the background, answers only with its key, and starts again at login',
  async (project) => {
    const { pid } = project.gitbak(['start', ...WATCH]);
    project.write('src/a.txt', 'two\n');
    project.gitbak(['now']);
    assert.deepEqual([project.gitbak(['status']).pid, project.git('show', 'gitbak/shadow/1:src/a.txt')], [pid, 'two']);

    const lock = '.git/gitbak/session.lock';
    const { channel } = JSON.parse(project.read(join(lock, readdirSync(join(project.root, lock))[0])));
    const stranger = createConnection(JSON.parse(readFileSync(channel, 'utf8')).path);
    stranger.write('{"type":"stop"}\n');
    assert.match(String(await once(stranger, 'data')), /lacks the key/);
    stranger.destroy();

    const { path } = project.gitbak(['service', 'install']);
    assert.ok(path.startsWith(project.env.APPDATA) && path.endsWith('Startup\\gitbak.cmd'));
    process.kill(project.gitbak(['status', '--all']).pid);
    assert.equal(project.gitbak(['status', '--all']).workTrees[0].state, 'stopped');
    project.run('cmd', ['/d', '/s', '/c', `""${path}""`], {
      windowsVerbatimArguments: true,
      stdio: ['ignore', 'pipe', 'ignore'],
      cwd: project.home,
    });
    assert.equal(project.gitbak(['status', '--all']).workTrees[0].state, 'protected');

    project.write('src/a.txt', 'three\n');
    assert.equal(project.gitbak(['stop']).pid, null);
    assert.equal(project.git('show', 'gitbak/shadow/2:src/a.txt'), 'three');
    assert.equal(project.gitbak(['service', 'uninstall']).installed, false);
  },
);

scenario('a deleted project is rescued, with its private files and settings', async (project) => {
  project.write('.git/info/exclude', '.env\n');
  project.write('.env', 'KEY=1');
  project.write('src/a.txt', 'unsaved\n');
  // Outside the folder that Windows keeps private by itself.
  const vaults = ['--vault-dir', join(project.home, 'vaults')];
  const session = await project.session('--shadow', '--private', '.env', ...WATCH, ...vaults);
  project.gitbak(['stop']);
  await session.exited;
  rmSync(project.root, { recursive: true, maxRetries: 10 });

  project.gitbak(['rescue', project.root, '--yes', ...vaults], { cwd: project.home });
  assert.deepEqual([project.read('src/a.txt'), project.read('.env')], ['unsaved\n', 'KEY=1']);
  assert.equal(project.git('status', '--porcelain'), ' M src/a.txt');
  assert.deepEqual(project.gitbak(['check']).damaged, []);
});

scenario('undo takes back a hard reset and a deleted branch', async (project) => {
  project.git('branch', 'idea', project.git('commit-tree', '-m', 'idea', 'HEAD^{tree}'));
  project.write('src/a.txt', 'committed\n');
  project.commit();
  project.write('src/a.txt', 'edited\n');
  project.gitbak(['now']);
  const state = () => [project.git('show-ref', '--heads'), project.read('src/a.txt')];
  const before = state();
  for (const accident of [
    ['reset', '--hard', 'HEAD~'],
    ['branch', '-D', 'idea'],
  ]) {
    project.git(...accident);
    project.gitbak(['undo', 'event:last', '--yes']);
    assert.deepEqual(state(), before);
  }
});

scenario('a backup is sent, verified, and gives the project back', async (project) => {
  const [destination, key, copy] = ['backup', 'key.txt', 'copy'].map((name) => join(project.home, name));
  mkdirSync(destination);
  project.write('src/é.txt', 'unsaved\n');
  project.gitbak(['now', '--vault']);
  project.gitbak(['backup', 'setup', destination, '--key', key, '--yes']);
  assert.deepEqual(project.gitbak(['backup', 'verify', '--key', key]).projects[0].problems, []);
  project.gitbak(['rescue', project.root, '--from', destination, '--key', key, '--to', copy, '--yes']);
  assert.equal(project.read('../copy/src/é.txt'), 'unsaved\n');
});

windowsScenario("a coding agent's turn is recorded by its hooks, and reverted", async (project) => {
  const hook = (event) => {
    const input = JSON.stringify({
      session_id: 's',
      cwd: project.root.toUpperCase(),
      hook_event_name: event,
      prompt: 'Edit',
      tool_name: 'Edit',
    });
    assert.equal(project.run(process.execPath, [BIN, 'agent', 'hook', 'claude'], { input, cwd: project.home }), '');
  };
  await project.session('--shadow', ...WATCH);
  hook('UserPromptSubmit');
  hook('PreToolUse');
  project.write('src/a.txt', 'agent\n');
  hook('PostToolUse');
  project.write('mine.txt', 'mine');
  hook('Stop');
  assert.deepEqual(project.gitbak(['revert', 'turn:last', '--yes']).written, ['src/a.txt']);
  assert.deepEqual([project.read('src/a.txt'), project.read('mine.txt')], ['one\n', 'mine']);
});

windowsScenario(
  'exec runs a .cmd program with its arguments as they are, and no git from the work tree',
  async (project) => {
    copyFileSync(join(project.env.SystemRoot, 'System32/hostname.exe'), join(project.root, 'git.exe'));
    project.write('../bin/echo.cjs', 'console.log(JSON.stringify(process.argv.slice(2))); process.exitCode = 3;');
    project.write('../bin/tool.cmd', `@"${process.execPath}" "%~dp0echo.cjs" %*\r\n`);
    project.env.PATH += `;${join(project.home, 'bin')}`;
    const args = ['plain', 'two words', 'a&b|c', 'back\\slash\\ '];
    const said = project.run(process.execPath, [BIN, 'exec', '--', 'tool', ...args], { status: 3 });
    assert.deepEqual(JSON.parse(said), args);
    project.run(process.execPath, [BIN, 'exec', '--', 'tool', 'two\nlines'], { status: 126 });
    project.run(process.execPath, [BIN, 'exec', '--', 'absent'], { status: 127 });
    assert.deepEqual(paths(project.gitbak(['log']).at(-1).files), ['git.exe']);
  },
);

windowsScenario("npm start's script runs in cmd.exe", async (project) => {
  const { start } = JSON.parse(readFileSync(join(CHECKOUT, 'package.json'), 'utf8')).scripts;
  const said = project.run('cmd', ['/d', '/s', '/c', `"${start} --version"`], {
    windowsVerbatimArguments: true,
    cwd: CHECKOUT,
  });
  assert.match(said, /^gitbak \d/);
});

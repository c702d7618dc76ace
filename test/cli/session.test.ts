import { describe, expect, test } from 'vitest';
import {
  BIN,
  eventually,
  gitbak,
  hintOf,
  installPrograms,
  json,
  launch,
  mask,
  onTerminal,
  ready,
  start,
} from '../helpers/command.js';
import { folder, makeRepo, Repo } from '../helpers/repo.js';

test('a whole session, a restart, and the commands that its summary offers', async () => {
  const repo = makeRepo();
  repo.sh('echo two > f; echo A=1 > .env');
  const first = await ready(repo, ['-branch', 'work', '-interval=1h']);
  repo.write('g', 'new\n');
  const { code, stdout, stderr } = await first.stop();
  expect([code, mask(repo, stdout), stderr]).toMatchSnapshot();

  const second = await ready(repo, ['-continue', '--interval', '50ms', '--quiet']);
  repo.sh('echo three > .git/next; mv .git/next f');
  await second.sees('#3');
  const ended = await second.stop();
  expect(mask(repo, ended.stdout)).toMatchSnapshot();
  repo.sh(ended.stdout.split('\n').find((line) => line.endsWith('git merge work')));
  expect(repo.show('main', 'f')).toBe('three');
});

test.each(['SIGINT', 'SIGTERM', 'SIGHUP'])('%s takes a last checkpoint, and exits with 0', async (signal) => {
  const repo = makeRepo();
  const run = await ready(repo, ['--shadow', '--watch', '--settle', '1h']);
  repo.write('f', 'last');
  expect([(await run.stop(signal)).code, repo.show('gitbak/shadow/1', 'f')]).toEqual([0, 'last']);
});

test('--json prints one event a line, and nothing else', async () => {
  const repo = makeRepo();
  repo.sh('echo two > f; echo A=1 > .env');
  const run = start(repo, ['--json']);
  await run.sees('"ready"');
  const { stdout, stderr } = await run.stop();
  const events = stdout
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line));
  expect([events.map(({ type }) => type).join(' '), stderr]).toEqual([
    'started checkpoint skipped ready stopped summary',
    '',
  ]);
  expect(events[1]).toMatchObject({ number: 1, commit: repo.git('rev-parse', 'HEAD'), label: null, aside: false });
});

test('of racing starts exactly one wins, also over a lock left by kill -9; the refusal names the pid', async () => {
  const repo = makeRepo();
  await (await ready(repo, ['--shadow'])).stop('SIGKILL');
  expect(await json(repo, 'status')).toMatchObject({ running: false, pid: null });
  const runs = [1, 2, 3, 4].map(() => start(repo, ['--shadow']));
  const isReady = await Promise.all(
    runs.map((run) =>
      run.sees('Press Ctrl+C').then(
        () => true,
        () => false,
      ),
    ),
  );
  expect(isReady.filter(Boolean)).toHaveLength(1);
  const winner = runs[isReady.indexOf(true)];
  const { code, stderr } = await runs[isReady.indexOf(false)].exited;
  expect([code, stderr]).toEqual([
    1,
    expect.stringContaining(`another gitbak instance is already running (pid ${winner.child.pid})`),
  ]);
  installPrograms();
  await launch(repo, 'sh', ['-c', hintOf(stderr)]).exited;
  expect((await winner.exited).code).toBe(0);
});

test("past --max-retries it stops with git's message, a summary and exit 1", async () => {
  const repo = makeRepo();
  const run = await ready(repo, ['--interval', '20ms', '--max-retries', '1']);
  repo.write('.git/index', 'broken');
  const { code, stdout, stderr } = await run.exited;
  expect([code, stdout.includes('Session summary')]).toEqual([1, true]);
  expect(stderr).toMatch(/error: stopped after the same error 2 times in a row: git status failed: .*index file/);
  expect((await json(repo, 'status')).lastError.message).toContain('index file');
});

test('a closed pipe is no crash, and the last edit is saved', async () => {
  const repo = makeRepo();
  const run = await ready(repo, ['--shadow', '--interval', '20ms', '--show-no-changes']);
  run.child.stdout.destroy();
  repo.write('f', 'two');
  await eventually(() => expect(repo.ids()).not.toEqual([]));
  repo.write('f', 'last');
  expect(await run.stop()).toMatchObject({ code: 0, stderr: '' });
  expect(repo.show(`gitbak/${repo.ids().at(-1)}`, 'f')).toBe('last');
});

test('its own output and log, inside the work tree, are not saved', async () => {
  const repo = makeRepo();
  const run = launch(repo, 'sh', ['-c', `exec "${process.execPath}" "${BIN}" --log-file my.log > out.txt`]);
  await eventually(() => expect(repo.read('out.txt')).toContain('Press Ctrl+C'));
  expect([(await run.stop()).code, repo.ids()]).toEqual([0, []]);
});

test('the log file is outside the work tree, has each git call with --debug, and is capped', async () => {
  const repo = makeRepo();
  await (await ready(repo, ['--debug'])).stop();
  const path = repo.sh('ls ~/.local/share/gitbak/logs/gitbak-*.log');
  expect(
    repo
      .sh(`cat ${path}`)
      .split('\n')
      .map((line) => JSON.parse(line).msg),
  ).toContainEqual(expect.stringMatching(/^git .* status .*: exit 0/));
  repo.sh(`truncate -s 2M ${path}`);
  await (await ready(repo, ['--continue'])).stop();
  expect(repo.sh(`find ${path}* -size +100k`)).toBe(`${path}.1`);
  expect((await (await ready(repo, ['--shadow', '--log-file', '/dev/full'])).stop()).stderr).toMatch(
    /^warning: cannot write the log file.*\n$/,
  );
});

test('a work tree at the home folder is refused, unless it is named', async () => {
  const home = new Repo(process.env.HOME);
  home.sh('git init -q; mkdir project');
  const { code, stderr } = await gitbak(home.path('project'));
  expect([code, home.has('.git/gitbak')]).toEqual([1, false]);
  const run = await ready(home.path('project'), /add: (.*)/.exec(stderr)[1].split(' '));
  expect((await run.stop()).code).toBe(0);
});

test('outside a repository, or without git, it says what to do', async () => {
  const empty = new Repo(folder());
  const { code, stderr } = await gitbak(empty);
  expect([code, stderr]).toEqual([1, expect.stringContaining('is not a git repository')]);
  empty.sh(hintOf(stderr));
  expect((await gitbak(empty, 'status')).code).toBe(0);
  expect((await start(empty, [], { env: { PATH: empty.root } }).exited).stderr).toBe(
    'error: git was not found\nhint: install git, or add it to PATH\n',
  );
});

describe('on a terminal', () => {
  test.each([
    ['yes', 'y\n', 'two', []],
    ['no', 'n\n', 'one', ['work/1']],
    ['the end of input', '\x04', 'one', ['work/1']],
  ])('it asks about uncommitted changes: %s', async (_name, keys, onMain, ids) => {
    const repo = makeRepo();
    repo.write('f', 'two');
    const run = onTerminal(repo, ['--branch', 'work']);
    await run.sees('uncommitted changes');
    run.type(keys);
    await run.sees('Press Ctrl+C');
    run.type('\x03');
    expect([(await run.exited).code, repo.show('main', 'f'), repo.ids()]).toEqual([0, onMain, ids]);
  });

  test('Ctrl+C at a prompt leaves the repository as it was', async () => {
    const repo = makeRepo();
    repo.sh('git branch work; echo two > f');
    const before = repo.userState();
    const run = onTerminal(repo, ['--branch', 'work']);
    await run.sees('already exists');
    run.type('yes\n');
    await run.sees('uncommitted changes');
    run.type('\x03');
    await run.exited;
    expect([repo.userState(), repo.ids(), repo.has('.git/gitbak')]).toEqual([before, [], false]);
  });

  test.each([
    [{}, true],
    [{ NO_COLOR: '1' }, false],
  ])('with %o, colour is %s', async (env, isColoured) => {
    const { stdout } = await onTerminal(makeRepo(), ['now', '-m', 'x'], { env }).exited;
    expect([stdout.includes('#1'), stdout.includes('\x1b[')]).toEqual([true, isColoured]);
  });

  test('Ctrl+S stops the output, and not the saving', async () => {
    const repo = makeRepo();
    const run = onTerminal(repo, ['--shadow', '--interval', '20ms', '--show-no-changes']);
    await run.sees('Press Ctrl+C');
    run.type('\x13');
    for (const text of ['two', 'three', 'four']) {
      repo.write('f', text);
      await eventually(() => expect(repo.show(`gitbak/${repo.ids().at(-1)}`, 'f')).toBe(text));
    }
    run.type('\x11\x03');
    expect((await run.exited).code).toBe(0);
  });

  test('when it closes, the last edit is saved', async () => {
    const repo = makeRepo();
    const run = onTerminal(repo, ['--branch', 'work']);
    await run.sees('Press Ctrl+C');
    repo.write('f', 'last');
    await run.stop('SIGKILL');
    await eventually(() =>
      expect([repo.show('work', 'f'), repo.has('.git/gitbak/session.lock')]).toEqual(['last', false]),
    );
  });
});

describe('settings', () => {
  async function banner(repo, args, env = {}) {
    const run = await ready(repo, args, { env });
    return (await run.stop()).stdout;
  }

  test('a flag beats a variable, which beats the original variable, which beats git config', async () => {
    const repo = makeRepo();
    repo.sh('git config gitbak.interval 4; git config gitbak.shadow yes');
    const legacy = { INTERVAL_MINUTES: '3' };
    const both = { ...legacy, GITBAK_INTERVAL: '120s' };
    expect(await banner(repo, [])).toContain('every 4m');
    expect(await banner(repo, [], legacy)).toContain('every 3m');
    expect(await banner(repo, [], both)).toContain('every 2m');
    expect(await banner(repo, ['-interval', '0.5', '-branch=work'], both)).toMatch(/Branch {2}work.*every 30s/s);
  });

  test("the original's variables work, and bad values in them are ignored", async () => {
    const repo = makeRepo();
    const env = {
      REPO_PATH: repo.root,
      CREATE_BRANCH: 'FALSE',
      VERBOSE: 'no',
      COMMIT_PREFIX: '-quiet',
      DEBUG: 'express:*',
      MAX_RETRIES: '-1',
      BRANCH_NAME: 'a b',
    };
    repo.write('f', 'two');
    expect(await banner(folder(), [], env)).not.toContain('protecting');
    expect(repo.git('log', '-1', '--format=%s', 'main')).toMatch(/^-quiet #1 - /);
    expect(await banner(repo, ['-quiet=false', '-no-branch=0', '-prefix', '-debug'], env)).toMatch(
      /Branch {2}gitbak-.*Prefix {2}-debug/s,
    );
  });

  test.each([
    [['--interval', '0'], {}, '--interval must be greater than 0'],
    [['--interval', 'soon'], {}, '--interval must be a number of minutes'],
    [['--interval'], {}, 'argument missing'],
    [['-max-retries', '-1'], {}, 'error: -max-retries must be a whole number'],
    [['--prefix', ''], {}, '--prefix must not be empty'],
    [['--branch', '-f'], {}, '--branch must be a name that git allows'],
    [['--shadow', '--no-branch'], {}, 'cannot go with'],
    [['--quiet=maybe'], {}, '--quiet must be true, false'],
    [['--wacth'], {}, 'Did you mean --watch'],
    [['stauts'], {}, 'Did you mean status'],
    [['log', 'nowhere'], {}, 'is not a path here'],
    [['log', '-n', 'x'], {}, 'error: -n must be'],
    [['-interval', 'x'], {}, 'error: -interval must be'],
    [['log', '-m', 'x'], {}, "unknown option '-m'"],
    [['log', '-S'], {}, "option '-S' argument missing"],
    [['history'], {}, '"history" (Did you mean log?)'],
    [['shot'], {}, '"shot" (Did you mean show?)'],
    [['restor'], {}, '(Did you mean restore?)'],
    [['review'], {}, '"review"\n'],
    [['completion', 'csh'], {}, 'bash, zsh, fish'],
    [[], { GITBAK_MAX_FILE_SIZE: 'big' }, 'GITBAK_MAX_FILE_SIZE must be a size'],
    [[], { GIT_CONFIG_PARAMETERS: "'gitbak.settle=x'" }, 'git config gitbak.settle must be'],
  ])('%o with %o is refused with exit 2', async (args, env, message) => {
    const repo = makeRepo();
    const { code, stderr } = await start(repo, args, { env }).exited;
    expect([code, stderr, repo.git('branch')]).toEqual([2, expect.stringContaining(message), '* main']);
    expect(stderr).toMatch(/^error: .*\nhint: .*\n$/);
  });

  test.each([
    ['--version', /^gitbak \d+\.\d+\.\d+\n$/],
    ['-version', /^gitbak \d/],
    ['-logo', /gitbak/],
    ['-help', /^(?=.*Take back +restore.*gitbak run --help)([^\n]{0,80}\n){20,38}$/s],
  ])('%s needs no repository', async (flag, output) => {
    expect(await gitbak(folder(), flag)).toMatchObject({ code: 0, stdout: expect.stringMatching(output) });
  });
});

test("a log file that is not gitbak's own is never rotated, nor is one rotated over such a file", async () => {
  const repo = makeRepo();
  repo.sh(`yes 'a line of an app' | head -c 2200000 > ~/app.log; echo older | tee ~/app.log.1 ~/own.log.1
    yes '{"level":30,"time":"2030","pid":1,"msg":"x"}' | head -n 50000 > ~/own.log`);
  const before = repo.sh('cksum ~/*.log*');
  for (const name of ['app', 'own']) {
    const run = await ready(repo, ['--shadow', '--log-file', `${process.env.HOME}/${name}.log`]);
    expect([(await run.stop()).stderr, repo.sh('cksum ~/*.log*')]).toEqual([
      expect.stringContaining('not rotated'),
      before,
    ]);
  }
});

test('on a session branch, plain gitbak points to --continue', async () => {
  const repo = makeRepo();
  repo.write('f', 'two');
  await (await ready(repo, ['--branch', 'work'])).stop();
  const { stderr } = await (await ready(repo, [])).stop();
  expect(stderr).toMatch(/"work" is a session branch already.*\nhint: .*gitbak --continue/);
});

test.each([[['--shadow']], [['--branch', 'work']]])(
  'with %s, the hint for a skipped file carries the session on, with its flags',
  async (flags) => {
    const repo = makeRepo();
    installPrograms();
    repo.sh('echo A=1 > .env; echo mine > notes; echo two > f');
    const first = await ready(repo, [...flags, '--exclude', 'notes']);
    await first.sees('--include /.env');
    await launch(repo, 'sh', ['-c', hintOf(first.stderr).replace('&& ', '&& exec ')]).sees('Press Ctrl+C');
    const session = flags[1] ?? 'shadow';
    expect([repo.ids(), repo.files(`gitbak/${session}/2`)]).toEqual([
      [`${session}/1`, `${session}/2`],
      ['.env', 'f'],
    ]);
  },
);

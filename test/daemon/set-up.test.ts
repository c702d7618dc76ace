import { beforeEach, describe, expect, test } from 'vitest';
import {
  BIN,
  eventually,
  gitbak,
  hintOf,
  installPrograms,
  isSaved,
  json,
  launch,
  onTerminal,
  ready,
} from '../helpers/command.js';
import { lacks } from '../helpers/environment.js';
import { folder, makeRepo, Repo } from '../helpers/repo.js';

const QUICK = ['--settle', '20ms'];
const all = () => json('/', 'status', '--all');
const short = async (repo) => (await gitbak(repo, 'status', '--short')).stdout;

beforeEach(({ onTestFinished }) => {
  installPrograms({ 'notify-send': '', systemctl: 'echo "$@" >> ~/systemctl; [ "$2" != start ]' });
  onTestFinished(async () => {
    const { pid } = await all();
    if (pid) process.kill(pid, 'SIGKILL');
  });
});

describe('start --under', () => {
  function codeWith(...names) {
    const [code, origin] = [new Repo(folder()), makeRepo()];
    const clone = (name) => {
      code.git('clone', '-q', origin.root, name);
      return new Repo(code.path(name));
    };
    const listed = async () => (await all()).workTrees.map(({ root }) => root.slice(code.root.length + 1)).sort();
    return { code, clone, listed, repos: names.map(clone) };
  }

  test('previews, and follows repositories as they are cloned, moved, stopped and deleted', async () => {
    const { code, clone, listed, repos } = codeWith('a', 'b', 'c', 'x/y/d', 'x/node_modules/no', '1/2/3/4/deep');
    code.sh(`ln -s ${makeRepo().root} link; git -C a config gitbak.exclude secret; touch a/secret`);
    const preview = await gitbak('/', 'start', '--under', code.root, '--dry-run');
    expect([preview.stdout.match(/(?<=^ {2}).*/gm), await listed()]).toEqual([['a', 'b', 'c', 'x/y/d'], []]);
    expect((await gitbak('/', 'start', '--under', code.root, ...QUICK)).stdout).toContain('Protecting 4 work trees');
    await isSaved(repos[0], 'work');
    expect(repos[0].files('gitbak/shadow/1')).toEqual(['f']);

    await gitbak(repos[1], 'stop');
    code.sh('mv b stopped; mv a moved; rm -rf c');
    clone('.cloning').sh('mv .git/index .git/index.lock; mv ../.cloning ../cloning');
    const fresh = clone('new');
    await eventually(async () => expect(await listed()).toEqual(['moved', 'new', 'x/y/d']));
    for (const repo of [fresh, new Repo(code.path('moved'))]) await isSaved(repo, 'more');
    expect((await gitbak(code.path('stopped'), 'start')).stdout).toContain('that it had: --settle 20ms.');
    await gitbak(code.path('stopped'), 'stop');
    await gitbak('/', 'stop', code.root);
    expect(await all()).toMatchObject({ pid: null, workTrees: [], folders: [] });
  });

  test('a bad value in one git config fails in plain sight, until it is corrected', async () => {
    const { code, repos } = codeWith('bad', 'good');
    repos[0].sh('git config gitbak.interval abc; git config gitbak.exclude secret; touch secret');
    const started = await gitbak('/', 'start', '--under', code.root, ...QUICK);
    expect(started).toMatchObject({ code: 1, stderr: expect.stringMatching(/bad is not protected.*gitbak.interval/) });
    await isSaved(repos[1], 'work');
    repos[0].git('config', '--unset', 'gitbak.interval');
    await isSaved(repos[0], 'work');
    expect(repos[0].files('gitbak/shadow/1')).toEqual(['f']);
  });

  test('tells when the folder has grown too large to search', async () => {
    installPrograms({ 'notify-send': 'echo "$@" >> ~/notified' });
    const { code } = codeWith('a');
    await gitbak('/', 'start', '--under', code.root);
    code.sh('mkdir {1..10001}; gitbak start a');
    expect((await gitbak('/', 'status', '--all')).stderr).toContain('too large to be searched');
    await eventually(() => expect(code.succeeds('grep -q "too large to be searched" ~/notified')).toBe(true));
  });

  test("gives way to the user's own session, and comes back", async () => {
    const { code, repos } = codeWith('a');
    await gitbak('/', 'start', '--under', code.root, ...QUICK);
    await (await ready(repos[0], ['--branch', 'work'])).stop();
    await isSaved(repos[0], 'afterwards');
    expect((await all()).workTrees).toMatchObject([{ state: 'protected', mode: 'shadow' }]);
  });

  test.skipIf(!new Repo('/').succeeds('unshare -Ur true'))(
    'gives the watches to the project in use when they run short',
    async () => {
      const { code, repos } = codeWith('old', 'older');
      for (const [index, repo] of repos.entries())
        repo.sh(`mkdir d{1..100}; touch -d "${index + 1} days ago" .git/index`);
      const script = `echo 160 > /proc/sys/user/max_inotify_watches && exec gitbak start --under ${code.root} --settle 20ms`;
      await launch('/', 'unshare', ['-Ur', 'sh', '-c', script]).exited;
      const { pid } = await all();
      const isWatched = (repo) => repo.succeeds(`grep -q "ino:$(printf %x $(stat -c %i d99)) " /proc/${pid}/fdinfo/*`);
      await eventually(() => expect(repos.filter(isWatched).length).toBeLessThan(2));
      const polled = repos.find((repo) => !isWatched(repo));
      polled.write('f', 'in use');
      await gitbak(polled, 'now');
      await eventually(() => expect(repos.filter(isWatched)).toEqual([polled]));
    },
  );

  test.each([[['--branch', 'x']], [['elsewhere']]])('does not go with %j', async (words) => {
    expect((await gitbak('/', 'start', '--under', folder(), ...words)).code).toBe(2);
  });
});

test('start after stop has the flags that it had and the config as it is, also after a move', async () => {
  const repo = makeRepo();
  repo.sh('git config gitbak.include old');
  await gitbak(repo, 'start', '--exclude', 'tmp/', '--nested=false');
  await gitbak(repo, 'stop');
  repo.sh('git config --unset gitbak.include');
  expect((await gitbak(repo, 'start')).stdout).toContain('settings that it had: --exclude tmp/ --nested=false.');
  const moved = new Repo(`${repo.root}-moved`);
  repo.sh(`mv ${repo.root} ${moved.root}`);
  await gitbak(moved, 'start');
  expect((await all()).workTrees).toMatchObject([{ root: moved.root, state: 'protected' }]);
  expect(JSON.parse(moved.read('.git/gitbak/session.json')).settings).toMatchObject({ exclude: ['tmp/'], include: [] });
});

describe('an ignored .env', () => {
  function withEnv() {
    const repo = makeRepo();
    repo.sh('echo .env > .git/info/exclude; mkdir -p apps/web; echo key | tee .env apps/web/.env');
    return repo;
  }

  test.each([[['start']], [['agent', 'install', 'claude']]])('is offered by %j, as is the service', async (words) => {
    const repo = withEnv();
    const run = onTerminal(repo, words);
    for (const question of [...(words[1] ? ['Go ahead?'] : []), 'Keep it in the vault', 'at each login?']) {
      await run.sees(question);
      run.type('y\n');
    }
    await run.exited;
    repo.sh('rm .env; gitbak restore .env --yes');
    expect([repo.read('.env'), (await json(repo, 'status')).ignored]).toEqual(['key\n', []]);
    expect(repo.sh('cat ~/systemctl')).toContain('enable');
  });

  test('is named by status and by restore, whose hint saves it', async () => {
    const repo = withEnv();
    expect((await json(repo, 'status')).ignored).toEqual(['.env', 'apps/web/.env']);
    repo.sh('rm .env');
    const { stderr } = await gitbak(repo, 'restore', '.env');
    expect(stderr).toContain('git ignores ".env"');
    repo.sh(`echo new > .env; ${hintOf(stderr)}; rm .env; gitbak restore .env --yes`);
    expect(repo.read('.env')).toBe('new\n');
  });
});

test('status --short starts no git, and any command tells of a background process that has died', async () => {
  const repo = makeRepo();
  expect([await short('/'), await short(repo)]).toEqual(['', 'gitbak: off\n']);
  const { pid } = await json(repo, 'start');
  const withoutGit = launch(repo, process.execPath, [BIN, 'status', '--short'], { env: { PATH: '/nowhere' } });
  expect((await withoutGit.exited).stdout).toBe('gitbak: on\n');
  process.kill(pid, 'SIGKILL');
  await eventually(async () => expect(await short(repo)).toBe('gitbak: dead\n'));
  repo.sh(hintOf((await gitbak(makeRepo(), 'log')).stderr));
  expect([await short(repo), (await gitbak(repo, 'log')).stderr]).toEqual(['gitbak: on\n', '']);
});

test.each(
  [
    ['bash', (recipe) => ['-c', `PS1='$ '; ${recipe}\necho "\${PS1@P}"`]],
    ['zsh', (recipe) => ['-fc', `${recipe}\nprint -P "$RPROMPT"`]],
    ['fish', (recipe) => ['-c', `${recipe}\nfish_right_prompt`]],
  ].filter(([shell]) => !lacks(shell)),
)("the recipe for %s's prompt works", async (shell, argsFor) => {
  const lines = new Repo(process.cwd()).read('docs/recipes.md').split('\n');
  const recipe = lines.find((line) => line.includes('status --short') && new RegExp(`# in .*${shell}`).test(line));
  expect((await launch(makeRepo(), shell, argsFor(recipe)).exited).stdout).toContain('gitbak: off');
});

test('on a session branch, plain gitbak asks whether to continue, and --continue elsewhere claims no session', async () => {
  const repo = makeRepo();
  expect((await (await ready(repo, ['--continue'])).stop()).stdout).not.toContain('Continuing');
  await (await ready(repo, ['--branch', 'work'])).stop();
  const run = onTerminal(repo, []);
  await run.sees('Continue its session?');
  run.type('\n');
  await run.sees('Ctrl+C');
  run.type('\x03');
  await run.exited;
  expect(repo.git('branch', '--format=%(refname:short)')).toBe('main\nwork');
});

test("a submodule's ignored .env is named, and its hint saves it", async () => {
  const repo = makeRepo();
  repo.sh(`git -c protocol.file.allow=always submodule -q add ${makeRepo().root} lib; git commit -qm lib
    echo .env > .git/modules/lib/info/exclude; echo key > lib/.env`);
  await gitbak(repo, 'start', ...QUICK);
  repo.sh(/"lib\/.env" is not saved.*run: (.*)/.exec((await gitbak(repo, 'status')).stdout)[1]);
  expect((await json(repo, 'status')).ignored).toEqual([]);
  repo.sh('rm lib/.env; gitbak restore lib/.env --yes');
  expect(repo.read('lib/.env')).toBe('key\n');
});

test('exec --private saves the file also beside a session that does not', async () => {
  const repo = makeRepo();
  repo.sh('echo .env > .git/info/exclude; echo key > .env');
  await gitbak(repo, 'start', ...QUICK);
  const { stderr } = await gitbak(repo, 'exec', '--private', '.env', '--', 'sh', '-c', 'echo lost > .env');
  repo.sh(`${/To take that back, run: (.*)/.exec(stderr)[1]} --yes`);
  expect([repo.read('.env'), (await json(repo, 'status')).ignored]).toEqual(['key\n', ['.env']]);
});

test('in a folder of projects, the hint protects them all', async () => {
  const code = new Repo(folder());
  code.git('clone', '-q', makeRepo().root, 'a');
  code.sh(hintOf((await gitbak(code, 'start')).stderr));
  expect((await all()).workTrees).toMatchObject([{ root: code.path('a') }]);
});

import { cpSync, realpathSync } from 'node:fs';
import { dirname, join } from 'node:path';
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
  ready,
  start,
  transcript,
} from '../helpers/command.js';
import { lacks } from '../helpers/environment.js';
import { folder, makeRepo, Repo } from '../helpers/repo.js';

const QUICK = ['--settle', '20ms'];
const all = () => json('/', 'status', '--all');
const states = async () => (await all()).workTrees.map(({ state }) => state);
const isRunning = (pid) => new Repo('/').succeeds(`grep -qE "^State:.[RSD]" /proc/${pid}/status`);

beforeEach(({ onTestFinished }) => {
  installPrograms({
    'notify-send': 'echo "$@" >> ~/notified',
    systemctl: 'echo "$@" >> ~/systemctl; [ "$2" != start ]',
  });
  onTestFinished(async () => {
    const { pid } = await all();
    if (pid) process.kill(pid, 'SIGKILL');
  });
});

function copyOfPackage(name) {
  const copy = new Repo(join(folder(), name));
  for (const part of ['bin', 'dist', 'package.json'])
    cpSync(join(dirname(realpathSync(BIN)), '..', part), copy.path(part), { recursive: true });
  return copy;
}

test('the transcript', async () => {
  const lines = [
    'gitbak status --all',
    'echo two > f; gitbak start',
    'gitbak status',
    'gitbak status --all | tr -s " "',
    'gitbak',
    'gitbak stop',
    'gitbak stop',
  ];
  expect(await transcript(makeRepo(), ...lines)).toMatchSnapshot();
});

test('one process protects several work trees, and exits with the last', async () => {
  const [one, two] = [makeRepo(), makeRepo()];
  const starts = await Promise.all([json(one, 'start', ...QUICK), json('/', 'start', '--settle', '1h', two.root)]);
  const { pid } = starts[0];
  for (const repo of [one, two])
    expect(await json(repo, 'status')).toMatchObject({ running: true, pid, mode: 'shadow', background: true });
  await isSaved(one, 'watched');
  two.write('f', 'last');
  expect((await gitbak(two, 'stop')).code).toBe(0);
  expect([two.show('gitbak/shadow/1', 'f'), await states(), one.git('branch')]).toEqual([
    'last',
    ['protected'],
    '* main',
  ]);
  await gitbak('/', 'stop', '--all');
  await eventually(() => expect(isRunning(pid)).toBe(false));
});

test('start gives the real error, and does not list the work tree', async () => {
  const [busy, broken] = [makeRepo(), makeRepo()];
  await ready(busy, []);
  broken.write('.git/index', 'broken');
  const { code, stderr } = await gitbak('/', 'start', busy.root, broken.root, folder());
  expect([code, await states()]).toEqual([1, []]);
  for (const text of ['already running', 'index file', 'is not a git repository']) expect(stderr).toContain(text);
});

test('a start with flags that fail leaves the protection that was there', async () => {
  const repo = makeRepo();
  await gitbak(repo, 'start', ...QUICK);
  expect((await gitbak(repo, 'start', '--continue', '--branch', 'absent')).code).toBe(1);
  expect((await gitbak(repo, 'now', '--include', '.env')).stderr).toContain(
    'its own settings apply instead of --include',
  );
  await isSaved(repo, 'still');
});

test('after a crash, nothing is reported as running, and the list and its flags come back', async () => {
  const [one, two] = [makeRepo(), makeRepo()];
  await gitbak(one, 'start', ...QUICK, '--branch', 'work');
  const { pid } = await json(two, 'start', ...QUICK);
  process.kill(pid, 'SIGKILL');
  await eventually(async () => expect(await all()).toMatchObject({ running: false, pid: null }));
  expect([await states(), (await json(one, 'status')).running]).toEqual([['stopped', 'stopped'], false]);
  one.git('switch', '-q', 'main');
  await launch('/', 'sh', ['-c', /with: (.*)/.exec((await gitbak('/', 'status', '--all')).stdout)[1]]).exited;
  for (const repo of [one, two]) await isSaved(repo, 'again');
  expect([one.ids()[0], one.git('branch')]).toEqual(['work/1', '* main\n  work']);
});

test('one that is deleted shows as failing, notifies once and is retried; one that hangs holds up no other', async () => {
  const [good, gone, hung] = [makeRepo(), makeRepo(), makeRepo()];
  hung.sh(
    "git config filter.slow.clean 'touch ~/hung; until [ -e ~/go ] || [ ! -d ~ ]; do sleep 0.05; done; cat'; echo 'slow filter=slow' > .git/info/attributes",
  );
  await gitbak('/', 'start', ...QUICK, good.root, gone.root, hung.root);
  hung.write('slow', 'x');
  gone.sh('mv .git ~/away; echo two > f');
  await eventually(async () =>
    expect([await states(), good.succeeds('test -e ~/hung')]).toEqual([['protected', 'failing', 'protected'], true]),
  );
  await isSaved(good, 'unaffected');
  gone.sh('mv ~/away .git; touch ~/go');
  await eventually(async () =>
    expect([await states(), gone.ids()]).toEqual([['protected', 'protected', 'protected'], ['shadow/1']]),
  );
  expect(good.sh('cat ~/notified')).toMatch(new RegExp(`^[^\\n]*gitbak is not saving ${gone.root}[^\\n]*$`));
  good.sh(`mv ${gone.root} ~/deleted`);
  expect([(await gitbak('/', 'stop', gone.root)).code, await states()]).toEqual([0, ['protected', 'protected']]);
});

test('git processes are bounded across all sessions', async () => {
  const repos = Array.from({ length: 12 }, () => makeRepo());
  const real = repos[0].sh('command -v git');
  installPrograms({
    git: `[ "$(readlink /proc/$PPID/cwd)" = / ] || exec ${real} "$@"
    mkdir -p ~/running/$$; ls ~/running | wc -l >> ~/counts; ${real} "$@"; code=$?; rmdir ~/running/$$; exit $code`,
  });
  await gitbak(repos[0], 'start', ...repos.map(({ root }) => root));
  await gitbak(repos[0], 'stop', '--all');
  const counts = repos[0].sh('cat ~/counts').split('\n').map(Number);
  expect([counts.length > 50, Math.max(...counts) <= 8]).toEqual([true, true]);
});

test('the control channel is a socket that only its owner can reach', async () => {
  const repo = makeRepo();
  const { pid } = await json(repo, 'start');
  const { channel } = JSON.parse(repo.sh('cat ~/.local/share/gitbak/daemon/daemon.lock/*'));
  expect(repo.sh(`test -S ${channel}; stat -c %a ${dirname(channel)} ~/.local/share/gitbak/daemon`)).toBe('700\n700');
  const sockets = repo.sh(`readlink /proc/${pid}/fd/* | grep -oP 'socket:.\\K\\d+' || true`).split('\n');
  expect(sockets.filter((inode) => repo.succeeds(`grep -qw ${inode} /proc/net/tcp`))).toEqual([]);
});

test('a newer command reads an older process, and replaces it at the next start', async () => {
  const [one, two] = [makeRepo(), makeRepo()];
  const old = copyOfPackage('old');
  const version = JSON.parse(old.read('package.json')).version;
  old.sh(`sed -i 's/"${version}"/"0.0.1"/' dist/*.cjs`);
  const { pid } = JSON.parse(
    (await launch(one, process.execPath, [old.path('bin/gitbak.js'), 'start', '--json', ...QUICK]).exited).stdout,
  );
  expect(await all()).toMatchObject({ pid, workTrees: [{ state: 'protected' }] });
  expect((await json(two, 'start')).pid).not.toBe(pid);
  await isSaved(one, 'still');
});

test('finish takes a background branch session off the list', async () => {
  const repo = makeRepo();
  repo.write('f', 'two');
  await gitbak(repo, 'start', '--branch', 'work');
  expect((await gitbak(repo, 'finish', '-m', 'Done', '--yes')).code).toBe(0);
  await eventually(async () =>
    expect(await all()).toEqual({ running: false, pid: null, workTrees: [], folders: [], vaults: expect.anything() }),
  );
});

test('a damaged list is an error, not an empty list', async () => {
  const repo = makeRepo();
  repo.sh('mkdir -p ~/.local/share/gitbak/daemon; echo { > ~/.local/share/gitbak/daemon/worktrees.json');
  const { code, stderr } = await gitbak(repo, 'start');
  repo.sh(hintOf(stderr));
  expect([code, (await gitbak(repo, 'start')).code]).toEqual([1, 0]);
});

describe('service', () => {
  test.skipIf(lacks('systemd-analyze'))(
    'installs a unit that systemd accepts, with spaces and % in its paths, and uninstalls it',
    async () => {
      const copy = copyOfPackage('my 100%h $HOME apps');
      const env = { XDG_DATA_HOME: copy.path('data "%i"') };
      const unit = `${process.env.HOME}/.config/systemd/user/gitbak.service`;
      await start('/', ['service', 'install', '--dry-run']).exited;
      expect(copy.succeeds(`test -e ${unit}`)).toBe(false);
      expect(
        (await launch('/', process.execPath, [copy.path('bin/gitbak.js'), 'service', 'install'], { env }).exited).code,
      ).toBe(0);
      const verify = `XDG_RUNTIME_DIR=$TMPDIR systemd-analyze verify --user ${unit} 2>&1`;
      expect(copy.sh(verify)).not.toContain('gitbak.service');
      const parsed = copy.sh(`SYSTEMD_LOG_LEVEL=debug ${verify}`);
      expect(parsed).toContain(`Environment: XDG_DATA_HOME=${env.XDG_DATA_HOME}`);
      expect(parsed).toMatch(/Command Line: .*my 100%h \\?\$\\?\$HOME apps\/bin\/gitbak.js"? daemon/);
      await gitbak('/', 'service', 'uninstall', '--yes');
      expect([copy.succeeds(`test -e ${unit}`), copy.sh('cut -d" " -f2 ~/systemctl')]).toEqual([
        false,
        'daemon-reload\nenable\ndisable',
      ]);
    },
  );

  test('starts Node by a way that outlives an upgrade', async () => {
    const home = new Repo(process.env.HOME);
    home.sh(`mkdir -p node/20.1 links; ln ${process.execPath} node/20.1/node || cp ${process.execPath} node/20.1/node
      ln -s ../node/20.1/node links/node`);
    const env = { PATH: `${home.path('links')}:/usr/bin:/bin` };
    const { stdout } = await launch('/', 'node', [BIN, 'service', 'install', '--dry-run'], { env }).exited;
    home.sh('mv node/20.1 node/20.2; ln -sf ../node/20.2/node links/node');
    const [path, program] = [
      /^Environment=("PATH=.*")/m.exec(stdout)[1],
      /^ExecStart=(.*) "[^"]*" "daemon"/m.exec(stdout)[1],
    ];
    expect(home.sh(`env -i ${path} ${program} -p process.execPath`)).toBe(home.path('node/20.2/node'));
  });

  test('says so if systemd cannot be reached', async () => {
    installPrograms({ systemctl: 'echo no bus >&2; exit 1' });
    expect(await gitbak('/', 'service', 'install')).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('is not enabled: systemctl: no bus'),
    });
  });
});

import { spawnSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { now } from '../../src/index.js';
import {
  BIN,
  eventually,
  gitbak,
  json,
  launch,
  launchWithoutRootRights,
  ready,
  stopBackgroundAfterTest,
} from '../helpers/command.js';
import { makeRepo } from '../helpers/repo.js';
import { startSession } from '../helpers/session.js';
import { saveWithVault } from '../helpers/vault.js';

const canUnshare = (...flags) => spawnSync('unshare', [...flags, 'true']).status === 0;
const LOOKS = [
  'status',
  'log -p',
  'log --deleted',
  'show',
  'show 1:.env',
  'diff',
  'restore 1 --dry-run',
  'revert 2 --dry-run',
  'restore 1 --to "$(mktemp -d)"',
  'prune --drop shadow/2 --dry-run',
];
const lookAtAll = LOOKS.map((words) => `${BIN} ${words} >/dev/null`).join('; ');

async function withWork() {
  const repo = makeRepo();
  repo.sh(`mv ${makeRepo().root} inner; seq 20 | tee f inner/f; echo KEY=1 > .env`);
  const vault = await saveWithVault(repo, { private: ['.env'] });
  repo.sh('sed -i s/^2$/two/ f inner/f');
  await now(repo.options);
  repo.sh('echo unsaved | tee -a f inner/f .env new');
  return { repo, vault };
}

test('a look writes nothing to the project or its vault, and leaves no temporary folder', async () => {
  const { repo, vault } = await withWork();
  const listing = () => repo.sh(`find . ${vault.root} -printf '%p %s %T@\\n' | sort`);
  const before = listing();
  repo.sh(lookAtAll);
  expect([listing(), repo.sh('ls $TMPDIR | grep -c gitbak-look || true')]).toEqual([before, '0']);
});

test.skipIf(!canUnshare('-rm'))('so it works on a read-only disk', async () => {
  const { repo } = await withWork();
  const script = `mount --bind $PWD $PWD; mount -o remount,bind,ro $PWD; cd $PWD; ! touch x 2>/dev/null; ${lookAtAll}`;
  expect(await launch(repo, 'unshare', ['-rm', 'bash', '-ec', script]).exited).toMatchObject({ code: 0 });
});

test('and in a project whose permissions allow no write', async () => {
  const { repo } = await withWork();
  repo.sh('chmod -R a-w .');
  const script = `touch x 2>/dev/null && exit 9; ${lookAtAll}`;
  const { code } = await launchWithoutRootRights(repo, 'bash', ['-ec', script]).exited;
  repo.sh('chmod -R u+w .');
  expect(code).toBe(0);
});

test('a dry run of finish writes nothing either, though it has to merge', async () => {
  const repo = makeRepo();
  repo.sh('git switch -qc later; echo theirs > g; git add g; git commit -qm g; git switch -q main');
  const session = await startSession(repo);
  repo.sh('echo two > f');
  await session.stop();
  repo.sh('git branch -f main later; echo unsaved > new');
  const listing = () => repo.sh("find . -printf '%p %s\\n' | sort");
  const before = listing();
  const { files } = await json(repo, 'finish', '--dry-run');
  expect([files.map(({ path }) => path), listing()]).toEqual([['f', 'new'], before]);
  expect(repo.sh('ls $TMPDIR | grep -c gitbak-look || true')).toBe('0');
});

test.skipIf(!canUnshare('-rpf', '--mount-proc'))(
  'in a sandbox that hides the session, status says what it cannot tell',
  async () => {
    const repo = makeRepo();
    const session = await ready(repo, ['--shadow']);
    const inSandbox = async () =>
      JSON.parse((await launch(repo, 'unshare', ['-rpf', '--mount-proc', BIN, 'status', '--json']).exited).stdout);
    expect((await inSandbox()).health.level).toMatch(/good|unknown/);
    await session.stop('SIGKILL');
    expect([(await inSandbox()).health.level, (await json(repo, 'status')).health.level]).toEqual([
      'unknown',
      'stopped',
    ]);
  },
);

test('status and status --all judge alike, and both point to rescue', async () => {
  stopBackgroundAfterTest();
  const repo = makeRepo();
  await gitbak(repo, 'start', '--settle', '1h');
  repo.sh('echo two > f');
  const { health } = await json(repo, 'status');
  expect([health.level, (await json('/', 'status', '--all')).workTrees[0].health]).toEqual(['warning', health]);
  await gitbak(repo, 'now');
  repo.sh('rm -rf .git');
  await eventually(async () =>
    expect((await gitbak('/', 'status', '--all')).stdout).toContain(`gitbak rescue ${repo.root}`),
  );
});

import { rmSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { finish, now, prune, rescue, restore, undo } from '../../src/index.js';
import { start } from '../helpers/command.js';
import { IS_FULL } from '../helpers/environment.js';
import { makeRepo } from '../helpers/repo.js';
import { createSession } from '../helpers/session.js';

const KILLER = fileURLToPath(new URL('../helpers/kill-at.js', import.meta.url));

/** Runs the command on a copy of `template` once for each point at which it can be killed. Returns how many. */
async function killAtEachPoint(template, args, check, stride = IS_FULL ? 1 : 23) {
  for (let point = stride; ; point += stride) {
    const repo = template.copy();
    const run = start(repo, args, {
      env: { GITBAK_VAULT: 'false', KILL_AT: point, NODE_OPTIONS: `--import=${KILLER}` },
    });
    const isThrough = await run.sees(/✓ [A-Z]|Press Ctrl|before the command/).then(
      () => true,
      () => false,
    );
    await run.stop('SIGKILL');
    if (isThrough) return point - 1;
    expect([point, run.stderr, repo.fsck()]).toEqual([point, '', '']);
    await check(repo, point);
    rmSync(repo.root, { recursive: true, force: true, maxRetries: 5 });
  }
}

test.each([
  ['session branch', ['--branch', 'work'], { continueSession: true }],
  ['current branch', ['--no-branch'], { createBranch: false }],
  ['shadow', ['--shadow'], { shadow: true }],
])(
  '%s: a kill at any point loses nothing, and the next start needs no help',
  { timeout: 900_000 },
  async (_mode, args, config) => {
    const template = makeRepo();
    template.sh(
      'echo x > gone; git add gone; git commit -qm gone; rm gone; echo staged > f; git add f; echo edited > f; mkdir d; echo new > d/g',
    );
    const [disk, tree] = [template.disk(), template.wouldAdd()];
    const refsOf = (repo) => repo.git('for-each-ref', 'refs/gitbak').split('\n').filter(Boolean);
    const points = await killAtEachPoint(template, args, async (repo, point) => {
      const refs = refsOf(repo);
      expect((await createSession(repo, config).tick()).aside).toBeNull();
      const ids = repo.ids();
      const versions = [repo.show('', 'f'), ...ids.map((id) => repo.show(`gitbak/${id}`, 'f'))];
      expect({
        point,
        disk: repo.disk(),
        tree: repo.git('rev-parse', `gitbak/${ids.at(-1)}^{tree}`),
        keepsStaged: versions.includes('staged'),
        refs: refsOf(repo).slice(0, refs.length),
        status: repo.git('status', '-s'),
        leftovers: repo.sh('find .git -name "*.lock" -o -name "*.tmp" -o -name next-index'),
      }).toEqual({
        point,
        disk,
        tree,
        keepsStaged: true,
        refs,
        status: config.shadow ? 'MM f\n D gone\n?? d/' : '',
        leftovers: '',
      });
    });
    expect(points).toBeGreaterThan(25);
  },
);

test('a restore that is killed at any point can be undone', { timeout: 900_000 }, async () => {
  const template = makeRepo();
  template.sh('mkdir d; echo old > d/x; echo old > g');
  await now(template.options);
  template.sh('rm -r d; echo file > d; echo new > g; chmod 600 g; echo new > h');
  const disk = template.disk();
  let interrupted = 0;
  await killAtEachPoint(
    template,
    ['restore', '1', '--yes'],
    async (repo, point) => {
      if (repo.disk() === disk) return;
      interrupted++;
      await undo(repo.options);
      expect([point, repo.disk()]).toEqual([point, disk]);
    },
    IS_FULL ? 1 : 6,
  );
  expect(interrupted).toBeGreaterThan(IS_FULL ? 3 : 0);
});

test('an undo that is killed at any point can be run again', { timeout: 900_000 }, async () => {
  const template = makeRepo();
  template.sh('mkdir d; echo old > d/x; echo old > g');
  await now(template.options);
  template.sh('rm -r d; echo file > d; echo new > g; chmod 600 g; echo new > h');
  const disk = template.disk();
  await restore({ ...template.options, when: '1' });
  template.write('g', 'since the restore');
  const points = await killAtEachPoint(template, ['undo', '--yes'], async (repo, point) => {
    if (repo.disk() !== disk) await undo(repo.options);
    expect([point, repo.disk(), repo.holds('since the restore')]).toEqual([point, disk, true]);
  });
  expect(points).toBeGreaterThan(25);
});

test.each([
  ['onto where it started', {}, ''],
  ['in place', { createBranch: false }, ''],
  [
    'onto a branch that has moved on',
    {},
    'git switch -q main; echo t > t; git add t; git commit -qm theirs; git switch -q work',
  ],
])('a finish %s that is killed at any point loses nothing', { timeout: 900_000 }, async (_name, config, meanwhile) => {
  const template = makeRepo();
  template.write('a', 'saved');
  await createSession(template, config).tick();
  template.sh(`${meanwhile}\necho m > m; git add m; git commit -qm mine; echo staged > f; git add f; echo unsaved > f`);
  const [mine, before, ids] = [template.git('rev-parse', 'HEAD'), template.userState(), template.ids()];
  const points = await killAtEachPoint(template, ['finish', '-m', 'Done', '--yes'], async (repo, point) => {
    await now(repo.options);
    if (repo.userState() === before) await finish({ ...repo.options, message: 'Done' });
    // The other branch's changes are in the files by then, so it is left for the user's own commit.
    else if (meanwhile && repo.git('status', '-s')) repo.git('commit', '-qm', 'Done');
    expect({
      point,
      head: repo.git('log', '-1', '--format=%s', 'main'),
      files: [repo.files('main'), repo.show('main', 'f'), repo.git('status', '-sb')],
      kept: [repo.holds('staged\n'), repo.git('for-each-ref', '--contains', mine) !== '', repo.ids()],
      leftovers: repo.sh('find .git -name "*.lock" -type f -o -name "*.tmp" -o -name "*-index" -o -name journal.json'),
    }).toEqual({
      point,
      head: 'Done',
      files: [['a', 'f', 'm', ...(meanwhile ? ['t'] : [])], 'unsaved', '## main'],
      kept: [true, true, expect.arrayContaining(ids)],
      leftovers: '',
    });
  });
  expect(points).toBeGreaterThan(25);
});

test('a prune that is killed at any point keeps what it must, and reuses no number', { timeout: 900_000 }, async () => {
  const template = makeRepo();
  for (const label of ['keep', undefined, undefined, undefined]) {
    template.sh('echo more >> f');
    await now({ ...template.options, label });
  }
  await createSession(template).tick();
  const points = await killAtEachPoint(
    template,
    ['prune', '--keep-last', '0', '--drop', 'work', '--yes'],
    async (repo, point) => {
      const isDone = !repo.ids().includes('work/1');
      await prune({ ...repo.options, keepLast: 0, drop: isDone ? [] : ['work'] });
      repo.write('g', 'next');
      await createSession(repo, { continueSession: true }).tick();
      expect([point, repo.ids()]).toEqual([point, ['shadow/1', 'shadow/4', 'work/2']]);
    },
  );
  expect(points).toBeGreaterThan(25);
});

test('with a vault, hidden checkpoints and a submodule, a kill at any point loses nothing', {
  timeout: 1_800_000,
}, async () => {
  const template = makeRepo();
  template.sh(
    `git -c protocol.file.allow=always submodule -q add ${makeRepo().root} sub; git commit -qm sub; echo two | tee f sub/f; echo A=1 > .env`,
  );
  const config = { shadow: true, hidden: true, private: ['.env'] };
  const points = await killAtEachPoint(
    template,
    ['exec', '--hidden', '--private', '.env', '--', 'true'],
    async (repo, point) => {
      await (await createSession(repo, config, { clock: undefined }).start()).stop();
      expect([point, repo.ids(), repo.git('-C', 'sub', 'for-each-ref', 'refs/gitbak')]).toEqual([point, [], '']);
      rmSync(repo.root, { recursive: true });
      await rescue({ path: repo.root });
      expect([point, repo.sh('cat f sub/f .env'), repo.fsck()]).toEqual([point, 'two\ntwo\nA=1', '']);
    },
    IS_FULL ? 1 : 71,
  );
  expect(points).toBeGreaterThan(25);
});

import { expect, test } from 'vitest';
import { now, prune, restore, undo } from '../../src/index.js';
import { IS_FULL } from '../helpers/environment.js';
import { killAtEachPoint } from '../helpers/kill.js';
import { makeRepo } from '../helpers/repo.js';
import { createSession } from '../helpers/session.js';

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
  const check = async (repo, point) => {
    if (repo.disk() !== disk) await undo(repo.options);
    expect([point, repo.disk(), repo.holds('since the restore')]).toEqual([point, disk, true]);
  };
  const warning = 'warning: this also takes out later changes to "g", once it has saved them\n';
  const points = await killAtEachPoint(template, ['undo', '--yes'], check, undefined, warning);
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

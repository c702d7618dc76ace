import { rmSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { now, undo } from '../../src/index.js';
import { start } from '../helpers/command.js';
import { IS_FULL } from '../helpers/environment.js';
import { makeRepo } from '../helpers/repo.js';
import { createSession } from '../helpers/session.js';

const STRIDE = IS_FULL ? 1 : 13;
const KILLER = fileURLToPath(new URL('../helpers/kill-at.js', import.meta.url));

/** Runs the command on a copy of `template` once for each point at which it can be killed. Returns how many. */
async function killAtEachPoint(template, args, check) {
  for (let point = STRIDE; ; point += STRIDE) {
    const repo = template.copy();
    const run = start(repo, args, { env: { KILL_AT: point, NODE_OPTIONS: `--import=${KILLER}` } });
    const isThrough = await run.sees(args[0] === 'restore' ? 'Restored' : 'Press Ctrl+C').then(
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
  await killAtEachPoint(template, ['restore', '1', '--yes'], async (repo, point) => {
    if (repo.disk() === disk) return;
    interrupted++;
    await undo(repo.options);
    expect([point, repo.disk()]).toEqual([point, disk]);
  });
  expect(interrupted).toBeGreaterThan(3 / STRIDE);
});

// Which files count as the user's, and so pass the guards, and which do not.
import { describe, expect, test } from 'vitest';
import { now } from '../../../src/index.js';
import { gitbak, hintOf } from '../../helpers/command.js';
import { makeRepo } from '../../helpers/repo.js';
import { token } from '../../helpers/secret.js';
import { createSession, MINUTE, startSession } from '../../helpers/session.js';

const skipsOf = ({ skipped }) => skipped.map(({ path, reason }) => `${path} ${reason}`);

describe.each([
  ['in the same run', async (_repo, session) => session],
  ['after a restart', async (repo) => createSession(repo, { continueSession: true, maxFileSize: 100 })],
])('on a branch, %s, a file that only checkpoints have added', (_name, carryOn) => {
  async function added(script) {
    const repo = makeRepo();
    const session = createSession(repo, { maxFileSize: 100 });
    repo.sh(`echo '{}' > g; ${script}`);
    await session.tick();
    repo.sh('echo m > m; git add m; git commit -qm mine');
    return { repo, session: await carryOn(repo, session) };
  }

  test.each([
    [`echo ${token()} > g`, 'g secret'],
    ['seq 100 > g', 'g too-large'],
    ['echo g > .git/info/exclude', 'g ignored'],
  ])('is still untracked: %s', async (script, skip) => {
    const { repo, session } = await added('');
    repo.sh(script);
    const disk = repo.disk();
    expect([skipsOf(await session.tick()), repo.files('work'), repo.git('ls-files'), repo.disk()]).toEqual([
      [skip],
      ['f', 'm'],
      'f\nm',
      disk,
    ]);
  });

  test('is tracked if the user had staged it', async () => {
    const { repo, session } = await added('echo g > .git/info/exclude; git add -f g');
    repo.sh('seq 100 > g');
    expect([skipsOf(await session.tick()), repo.show('work', 'g').length]).toEqual([[], 291]);
  });
});

test('the hint for a file that is ignored since has it tracked for good', async () => {
  const repo = makeRepo();
  repo.write('g*', 'mine');
  const session = await startSession(repo);
  repo.sh("echo 'g*' > .git/info/exclude; touch g2");
  repo.sh(hintOf(`hint: ${(await session.tick()).skipped[0].hint}`));
  await session.tick();
  session.clock.time += 11 * MINUTE;
  for (const _ of [1, 2]) await session.tick();
  expect(repo.files('work')).toEqual(['f', 'g*']);
});

test.each([{ shadow: true }, {}])(
  'in the mode %o, committed content is no new secret when it moves',
  async (config) => {
    const repo = makeRepo();
    repo.sh(`mkdir a; echo ${token()} > a/fixture; echo A=1 > a/.env; seq 200 > a/big; git add a; git commit -qm a`);
    const session = await startSession(repo, { ...config, maxFileSize: 200 });
    for (const script of ['mv a b', 'echo more >> b/fixture']) {
      repo.sh(script);
      const { checkpoint, skipped, secrets } = await session.tick();
      expect([checkpoint.tree, skipped, secrets]).toEqual([repo.wouldAdd(), [], undefined]);
    }
    repo.sh(`echo ${token('new')} >> b/fixture; echo B=2 >> b/.env`);
    expect(skipsOf(await session.tick())).toEqual(['b/.env secret', 'b/fixture secret']);
  },
);

test("editors' files are left out quietly, unless tracked or included", async () => {
  const repo = makeRepo();
  repo.sh(
    "touch old~ kept~ .f.swp .f.swo f~ '#f#' f___jb_tmp___ '.~lock.a.odt#' '~$a.docx' movie.swf; ln -s me@host '.#f'; git add old~",
  );
  const { checkpoint, skipped } = await now({ ...repo.options, include: ['kept~'] });
  expect([repo.files(checkpoint.commit), skipped]).toEqual([['f', 'kept~', 'movie.swf', 'old~'], []]);
});

test.each(['git switch -q old', 'git reset -q --hard old', 'git switch -q old; git switch -q --detach HEAD~'])(
  'files that %s un-ignores are held back and named, and new ones are saved',
  async (command) => {
    const repo = makeRepo();
    repo.sh(`git commit -q --allow-empty -m two; git branch old; mkdir -p d/private; echo /private/ > d/.gitignore; git add d; git commit -qm ignore
      echo rows > d/private/dump; ${command}; echo new > g`);
    const { stderr } = await gitbak(repo, 'now');
    expect([stderr, repo.files('gitbak/shadow/1')]).toEqual([
      expect.stringContaining('"d/private": it was ignored until'),
      ['f', 'g'],
    ]);
    await gitbak(repo, ...hintOf(stderr).split(' ').slice(1));
    expect(repo.holds('rows\n')).toBe(true);
  },
);

test('a rule that the user takes out holds nothing back', async () => {
  const repo = makeRepo();
  repo.sh(
    'echo g > .gitignore; git add .; git commit -qm ignore; touch g; git switch -qc next; git rm -q .gitignore; git commit -qm back',
  );
  expect(repo.files((await now(repo.options)).checkpoint.commit)).toEqual(['f', 'g']);
});

test.each([
  ['*.md', 'skipped "plan.md": git ignores it'],
  ['/out/keep', 'skipped "out/keep": git ignores it'],
  ['./.env', 'write it as: --include /.env'],
])('--include %s can have no effect, and says so', async (pattern, said) => {
  const repo = makeRepo();
  repo.sh("printf 'plan.md\\nout/\\n' > .gitignore; mkdir out; touch plan.md out/keep .env");
  expect((await gitbak(repo, 'now', '--include', pattern)).stderr).toContain(said);
});

test('a secret that a tracked file gains is saved, with one warning, unless a filter encrypts it', async () => {
  const repo = makeRepo();
  repo.sh(
    "git config filter.rot.clean 'tr a-z b-za'; echo 'g filter=rot' > .git/info/attributes; touch g; git add g; git commit -qm g",
  );
  const session = await startSession(repo);
  for (const script of [`(seq 60000; echo ${token()}) > f; echo ${token('g')} > g`, 'echo more >> f']) {
    repo.sh(script);
    expect((await session.tick()).checkpoint.tree).toBe(repo.wouldAdd());
  }
  expect(session.of('warning').map(({ message }) => message)).toEqual([
    expect.stringContaining('"f" has gained a secret (a GitHub token)'),
  ]);
  expect((await gitbak(repo, 'finish', '--dry-run')).stderr).toContain('the commit takes in a secret');
});

test('a secret that one of many tracked files gains at once is named', async () => {
  const repo = makeRepo();
  repo.sh('mkdir d; touch d/{1..600}; git add d; git commit -qm many');
  repo.sh(`for n in {1..600}; do echo $n > d/$n; done; echo ${token()} > d/300`);
  expect((await now(repo.options)).secrets.map(({ path }) => path)).toEqual(['d/300']);
});

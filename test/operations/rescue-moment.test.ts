import { readdirSync, rmSync } from 'node:fs';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { check, now, rescue } from '../../src/index.js';
import { Project } from '../../src/project/project.js';
import { BIN, gitbak, hintOf, json, launchWithoutRootRights } from '../helpers/command.js';
import { gitIsBefore, IS_FULL, IS_REFTABLE } from '../helpers/environment.js';
import { folder, makeRepo, Repo } from '../helpers/repo.js';
import { createSession, startSession } from '../helpers/session.js';
import { saveWithVault } from '../helpers/vault.js';

const wipe = (repo) => rmSync(repo.root, { recursive: true, force: true, maxRetries: 5 });
const stateOf = (repo) => [
  repo.sh("git for-each-ref refs/heads refs/tags; git stash list --format='%H %gs'; git status -sb; git ls-files -s"),
  repo.disk(),
];
const live = (repo, config = {}) => startSession(repo, { shadow: true, vault: true, ...config }, { clock: undefined });
const damage = (repo, name, how = ': >') =>
  repo.sh(`file=.git/objects/$(git rev-parse ${name} | sed 's,..,&/,'); chmod u+w $file; ${how} $file`);

test('whatever the order in which its files go under a live session, a project comes back exactly', async () => {
  const order = fc.array(fc.nat(), { minLength: 200, maxLength: 200 });
  await fc.assert(
    fc.asyncProperty(order, fc.boolean(), async (numbers, isGitFirst) => {
      const repo = makeRepo();
      repo.sh(`mkdir d; echo 1 | tee d/{1..4} gone > /dev/null; echo out > .gitignore; git add .; git commit -qm files
        git tag v1; git branch packed; git pack-refs --all; git commit -q --allow-empty -m more; git branch loose; git tag -am v2 v2
        for text in one two; do echo $text >> f; git stash -q; done
        rm gone; echo staged > f; git add f; echo edited > f; echo new > d/new; echo A=1 > .env; chmod 640 .env`);
      const session = await live(repo, { private: ['.env'], maxRetries: 0 });
      await now(repo.options);
      const [before, project] = [stateOf(repo), await Project.open(repo.options)];
      const all = readdirSync(repo.root, { recursive: true, withFileTypes: true }).filter((each) => each.isFile());
      const paths = all.map(({ parentPath, name }) => `${parentPath}/${name}`).sort();
      // Without these, saving ends at once, and the rest of the order would not matter.
      const isVital = (path) => /\.git\/(HEAD|objects\/)/.test(path);
      const rank = (path, index) => (numbers[index % 200] % 100) + (!isGitFirst && isVital(path) ? 70 : 0);
      const ranked = paths.map((path, index) => [rank(path, index), path]).sort(([one], [other]) => one - other);
      for (const [index, [, path]] of ranked.entries()) {
        rmSync(path, { force: true });
        if (numbers[199 - (index % 200)] % 6 > 0) continue;
        await session.tick().catch(() => {});
        await project.vault.update();
      }
      wipe(repo);
      await session.stop().catch(() => {});
      wipe(repo);
      const { rescued } = await rescue({ path: repo.root });
      expect([rescued.length, ...stateOf(repo), repo.fsck()]).toEqual([1, ...before, '']);
    }),
    { seed: Number(process.env.TEST_SEED ?? 1), numRuns: IS_FULL ? 30 : 3, endOnFailure: true },
  );
}, 900_000);

test.runIf(IS_REFTABLE).each(['reftable/tables.list', 'reftable'])(
  'a deletion that begins with .git/%s is taken back',
  async (name) => {
    const repo = makeRepo();
    repo.sh('echo edited > f; echo new | tee g > h');
    const session = await live(repo, { maxRetries: 0 });
    await now(repo.options);
    const before = stateOf(repo);
    repo.sh(`rm -r .git/${name} g`);
    await session.tick().catch(() => {});
    await session.stop().catch(() => {});
    wipe(repo);
    await rescue({ path: repo.root });
    expect(stateOf(repo)).toEqual(before);
  },
);

test('refs and stash entries that went after the last work come back, and those deleted before it do not', async () => {
  const repo = makeRepo();
  repo.sh('git branch old; git branch wanted; git tag v1; echo 2 > f; git stash -q; echo 3 > f; git stash -q');
  const session = await live(repo);
  await now(repo.options);
  repo.sh('git branch -qD old; git stash drop -q; echo work > f');
  await now(repo.options);
  const before = stateOf(repo);
  repo.sh('git branch -qD wanted; git tag -d v1; git stash clear');
  await now(repo.options);
  wipe(repo);
  await session.stop().catch(() => {});
  const { stdout } = await gitbak('/', 'rescue', repo.root, '--yes');
  expect([stateOf(repo), stdout]).toEqual([before, expect.stringMatching(/the deletion of (wanted, v1|v1, wanted)/)]);
  expect(repo.sh(`git config --global safe.bareRepository explicit; ${/run: (git .*)/.exec(stdout)[1]}`)).toContain(
    'heads/old',
  );
});

test.each([
  ['the only new file, which leaves the work tree clean', 'echo work > new', 'rm new', 'cat new', 'work'],
  ['a file whose edit had been stashed', 'echo work > f; SAVE; git stash -q', 'rm f', 'cat f', 'one'],
])('a deletion that begins with %s is taken back', async (_name, script, first, probe, wanted) => {
  const repo = makeRepo();
  repo.sh('echo 1 | tee {1..9}; git add .; git commit -qm files');
  const session = await live(repo);
  for (const step of [...script.split('; SAVE; '), first]) {
    repo.sh(step);
    await now(repo.options);
  }
  wipe(repo);
  await session.stop().catch(() => {});
  await rescue({ path: repo.root });
  expect(repo.sh(probe)).toBe(wanted);
});

test('a deletion over hours is taken back, and --at chooses another moment', async () => {
  const repo = makeRepo();
  repo.sh('echo 1 | tee {1..9}; git add .; git commit -qm files');
  const session = createSession(repo, { shadow: true, vault: true });
  for (const script of ['echo early > f', 'echo late > f', 'rm 1 2 3', 'rm 4 5', 'rm 6 7']) {
    repo.sh(script);
    await session.tick();
    session.clock.time += 3_600_000;
  }
  wipe(repo);
  const { stdout } = await gitbak('/', 'rescue', repo.root, '--dry-run');
  expect(stdout).toMatch(/write 10 files, as in shadow\/2 of 2030-[\s\S]*--at .* shadow\/1 /);
  expect((await gitbak('/', 'rescue', repo.root, '--at', 'never', '--yes')).stderr).toContain('such as: shadow/5');
  await gitbak('/', 'rescue', repo.root, '--at', '1', '--yes');
  expect(repo.sh('cat f; ls | wc -l')).toBe('early\n10');
});

test.each(['rm -rf .git', 'rm -rf .git/{HEAD,objects,refs}'])(
  'after %s it works in place, with a submodule',
  async (script) => {
    const repo = makeRepo();
    repo.sh(
      `git -c protocol.file.allow=always submodule -q add ${makeRepo().root} sub; git commit -qm sub; echo two | tee f sub/f`,
    );
    await (await live(repo)).stop();
    repo.sh('echo later >> f');
    const before = [repo.sh('git status -sb; git -C sub status -sb; git -C sub log; cat f sub/f')];
    repo.sh(script);
    await rescue({ path: repo.root });
    expect([repo.sh('git status -sb; git -C sub status -sb; git -C sub log; cat f sub/f')]).toEqual(before);
  },
);

test.skipIf(gitIsBefore('2.35'))('a sparse, partial clone comes back sparse, without its remote', async () => {
  const [origin, repo] = [makeRepo(), new Repo(folder())];
  origin.sh(
    'mkdir in out; echo i > in/i; echo o > out/o; git add .; git commit -qm more; git config uploadpack.allowFilter true',
  );
  repo.sh(
    `git clone -q --filter=blob:none --sparse file://${origin.root} .; git sparse-checkout set in; echo work > in/i`,
  );
  await saveWithVault(repo);
  const before = [stateOf(repo), repo.git('ls-files', '-t')];
  for (const each of [origin, repo]) wipe(each);
  const { rescued } = await rescue({ path: repo.root });
  expect([stateOf(repo), repo.git('ls-files', '-t'), rescued[0].left]).toEqual([...before, []]);
});

test.each([
  ['an old checkpoint’s file', 'gitbak/shadow/1:g', 'today', /did not come back: refs\/gitbak\/shadow\/1\n/],
  ['the newest version of a file', 'gitbak/shadow/2:g', 'draft', /earlier version: "g" \(shadow\/1\)/],
  ['the newest checkpoint’s folder', 'gitbak/shadow/2^{tree}', 'draft', /did not come back: refs\/gitbak\/shadow\/2\n/],
  ['an old commit', 'main~1', 'today', /history before it is cut off/],
  ['an old commit’s file', 'main~1:f', 'today', /vault is damaged/],
])('with damage to %s, the rest comes back, and the loss is named', async (_name, object, content, said) => {
  const repo = makeRepo();
  repo.sh('echo two > f; git commit -qam two; echo draft > g');
  await saveWithVault(repo);
  repo.write('g', 'today');
  await now(repo.options);
  damage(repo, object);
  wipe(repo);
  const { stdout, stderr } = await gitbak('/', 'rescue', repo.root, '--yes');
  expect(stdout + stderr).toMatch(said);
  expect(repo.sh('cat f g; echo; git log -1 --format=%s').split(/\n+/)).toEqual(['two', content, 'two']);
});

test('check mends the repository from the vault, and the vault from the repository', async () => {
  const repo = makeRepo();
  repo.sh('git gc -q; echo precious > g; echo other > h; echo shared > i');
  const vault = await saveWithVault(repo);
  const [h] = [repo.git('hash-object', 'h')];
  repo.sh('rm g h i');
  // As sed does, these make new files, and so spare the other side.
  damage(repo, 'gitbak/shadow/1:g', "sed -i 's/^/oops/'");
  vault.sh(`sed -i 's/^/oops/' objects/${h.slice(0, 2)}/${h.slice(2)}; sed -i '$s/.$/oops/' objects/pack/*.pack`);
  expect((await gitbak(repo, 'check')).code).toBe(1);
  expect(await check(repo.options)).toMatchObject({ damaged: [], mended: { repository: 1 } });
  expect([repo.fsck(), vault.fsck()]).toEqual(['', '']);
  damage(repo, 'gitbak/shadow/1:i');
  expect((await gitbak(repo, 'check', '--yes')).stderr).toContain('through a hard link');
});

test.each(['rm -rf .git', 'rm -rf "$PWD"', 'rm -rf .git; git init -q'])(
  'after exec of %s, it points to rescue',
  async (script) => {
    const repo = makeRepo();
    repo.write('f', 'work');
    const { stderr } = await gitbak(repo, 'exec', '--', 'sh', '-c', script);
    expect(stderr).not.toMatch(/shadow\/1|gitbak restore/);
    expect(
      (
        await gitbak(
          '/',
          ...hintOf(stderr.slice(stderr.lastIndexOf('hint:')))
            .split(' ')
            .slice(1),
          '--yes',
        )
      ).code,
    ).toBe(0);
    expect(repo.holds('work')).toBe(true);
  },
);

test('a deleted clone that held nothing of its own leaves no vault, and status --all tells what the others take', async () => {
  const origin = makeRepo();
  origin.git('tag', 'v1');
  const scripts = [
    '',
    'echo work > f',
    'git commit -q --allow-empty -m mine',
    'git tag mine',
    'echo 2 > f; git stash -q',
  ];
  const clones = scripts.map(() => new Repo(folder()));
  for (const [index, clone] of clones.entries()) {
    clone.git('clone', '-q', origin.root, '.');
    await gitbak(clone, 'exec', '--', 'sh', '-c', scripts[index]);
    wipe(clone);
  }
  await gitbak(origin, 'exec', '--', 'true');
  const kept = (await rescue()).projects.map(({ root }) => clones.findIndex((clone) => clone.root === root));
  expect(kept.sort()).toEqual([1, 2, 3, 4]);
  expect((await json(origin, 'status', '--all')).vaults).toMatchObject({ count: 5, lost: 4 });
  expect((await gitbak(origin, 'status', '--all')).stdout).toMatch(/vaults of 5 projects take \d/);
});

test.skipIf(gitIsBefore('2.55') || IS_REFTABLE)(
  'refs that lie outside the git directory are saved and rescued',
  async () => {
    const repo = new Repo(folder());
    repo.sh(
      `GIT_REFERENCE_BACKEND=reftable://${folder()} git init -q; echo 1 > f; git add f; git commit -qm one; echo 2 > f`,
    );
    await (await live(repo)).stop();
    const before = stateOf(repo);
    wipe(repo);
    await rescue({ path: repo.root });
    expect(stateOf(repo)).toEqual(before);
  },
);

test.each(['gitbak/shadow/1', 'gitbak/shadow/1^{tree}', 'main'])('check mends %s from the vault', async (object) => {
  const repo = makeRepo();
  repo.sh('git commit -q --allow-empty -m own; echo precious > g');
  await saveWithVault(repo);
  damage(repo, object, "sed -i 's/^/oops/'");
  expect(await gitbak(repo, 'check')).toMatchObject({ code: 1, stdout: expect.not.stringContaining('removed') });
  expect([(await gitbak(repo, 'check', '--yes')).code, repo.fsck(), repo.ids()]).toEqual([0, '', ['shadow/1']]);
});

test('in a folder that was deleted, or whose .git was, a command points to rescue, and works after it', async () => {
  const [outer, shell] = [makeRepo(), new Repo('/')];
  const repo = new Repo(outer.path('inner'));
  outer.sh('git init -q inner; echo work > inner/g');
  await saveWithVault(repo);
  const run = `${process.execPath} ${BIN}`;
  const hint = `hint: to get it back, run: gitbak rescue ${repo.root}\n`;
  expect(repo.sh(`rm -rf .git; ${run} status 2>&1`)).toContain(hint);
  const said = shell.sh(`cd ${repo.root}; rm -rf ${outer.root}; ! ${run} log 2>&1; ${run} rescue . --yes; ${run} log`);
  expect([said.includes(hint), said.includes('#1'), repo.read('g')]).toEqual([true, true, 'work\n']);
});

test('a vault that is read-only rescues all the same, with its hidden checkpoints and private files', async () => {
  const repo = makeRepo();
  repo.sh('echo work > f; echo A=1 > .env');
  const vault = await saveWithVault(repo, { hidden: true, private: ['.env'] });
  wipe(repo);
  vault.sh('chmod -R a-w .');
  onTestFinished(() => vault.sh('chmod -R u+w .'));
  const args = [BIN, 'rescue', repo.root, '--yes'];
  const { stdout, stderr } = await launchWithoutRootRights(new Repo('/'), process.execPath, args).exited;
  const said = stdout + stderr;
  expect([said.includes('read-only'), repo.sh('cat f .env'), repo.ids()]).toEqual([true, 'work\nA=1', ['shadow/1']]);
  repo.write('f', 'more');
  await now(repo.options);
  expect(repo.holds('A=1\n')).toBe(false);
});

test.each([
  ['its remote went with it', (origin) => wipe(origin), ''],
  ['it had a tag of its own before gitbak first ran', () => {}, 'git tag -am mine mine; git pack-refs --all'],
  ['so, with a remote on a host', () => {}, 'git tag -am mine mine; git remote set-url origin host.example:project'],
])('the vault of a deleted clone stays if %s', async (_name, after, script) => {
  const [origin, clone] = [makeRepo(), new Repo(folder())];
  clone.sh(`git clone -q ${origin.root} .; ${script}`);
  await (await live(clone)).stop();
  wipe(clone);
  after(origin);
  await (await live(makeRepo())).stop();
  expect((await rescue()).projects).toMatchObject([{ root: clone.root }]);
});

test.each([
  ['nearly all files, though a program writes on', 'rm -r d e', 'd e f log'],
  ['one folder, on purpose, before more work', 'rm -r e', 'd f log'],
])('after the deletion of %s, the right files come back', async (_name, script, wanted) => {
  const repo = makeRepo();
  repo.sh('mkdir d e; touch d/{1..30} e/{1..12}; git add .; git commit -qm files; echo edit > d/1');
  const session = createSession(repo, { shadow: true, vault: true });
  for (const step of ['true', script, 'echo 1 > log', 'echo 2 > log']) {
    repo.sh(step);
    await session.tick();
  }
  wipe(repo);
  await rescue({ path: repo.root });
  expect(repo.sh('echo *; cat d/1 log')).toBe(`${wanted}\nedit\n2`);
});

test('a branch that the deletion was committed to comes back as it was before', async () => {
  const repo = makeRepo();
  repo.sh('echo 1 | tee {1..9}; git add .; git commit -qm files; echo work > f');
  const session = await startSession(repo, { createBranch: false, vault: true }, { clock: undefined });
  const before = stateOf(repo);
  for (const script of ['rm 1 2', 'rm 3']) {
    repo.sh(script);
    await now(repo.options);
  }
  wipe(repo);
  await session.stop().catch(() => {});
  await rescue({ path: repo.root });
  expect(stateOf(repo)).toEqual(before);
});

test('a linked work tree that is still there works again, and one that is gone is named with its checkpoint', async () => {
  const [repo, home] = [makeRepo(), new Repo(folder())];
  const [kept, gone] = ['kept', 'gone'].map((name) => new Repo(home.path(name)));
  await saveWithVault(repo);
  for (const each of [kept, gone]) {
    repo.git('worktree', 'add', '-q', each.root);
    each.sh('echo staged > f; git add f; echo work > f');
    await now(each.options);
  }
  const before = kept.sh('git status -sb; git ls-files -s');
  for (const each of [repo, gone]) wipe(each);
  expect((await gitbak(kept, 'status')).stderr).toContain(`gitbak rescue ${repo.root}`);
  const [{ notes, lost }] = (await rescue({ path: repo.root })).rescued;
  expect([kept.sh('git status -sb; git ls-files -s'), lost, notes]).toEqual([
    before,
    [],
    [expect.stringMatching(/gone" \(shadow\+gone\/1\)$/)],
  ]);
});

test('what a rebase had put away comes back in the stash, and a look at an old moment leaves the vault', async () => {
  const repo = makeRepo();
  repo.sh(`echo 0 > g; git add g; git commit -qm g; git switch -qc side; echo a > f; git commit -qam a; git switch -q main
    echo b > f; git commit -qam b; echo precious > g; git rebase -q --autostash side > /dev/null 2>&1 || true`);
  await saveWithVault(repo);
  wipe(repo);
  await rescue({ path: repo.root, at: '1', to: folder() });
  const [{ notes }] = (await rescue({ path: repo.root })).rescued;
  expect([repo.show('stash', 'g').trim(), notes]).toEqual([
    'precious',
    [expect.stringContaining('rebase was under way')],
  ]);
});

test.skipIf(IS_REFTABLE).each(['packed-refs', 'refs/heads/main'])(
  'refs that go with .git/%s are reported, and check puts them back',
  async (file) => {
    const repo = makeRepo();
    repo.sh('git branch side; git tag v1; git pack-refs --all; git commit -q --allow-empty -m newer; echo work > f');
    await saveWithVault(repo);
    const before = stateOf(repo);
    repo.sh(`rm .git/${file}`);
    await now(repo.options);
    expect((await gitbak(repo, 'status')).stderr).toMatch(/the vault has kept those\nhint: .*gitbak check/);
    expect([(await gitbak(repo, 'check')).code, (await gitbak(repo, 'check', '--yes')).code]).toEqual([1, 0]);
    expect([stateOf(repo), (await gitbak(repo, 'status')).stderr]).toEqual([before, '']);
  },
);

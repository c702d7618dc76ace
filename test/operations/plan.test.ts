import { describe, expect, test } from 'vitest';
import { finish, now, prune, restore, revert, status, undo } from '../../src/index.js';
import { Outdated } from '../../src/operations/plan.js';
import { planRevert } from '../../src/operations/restore/revert.js';
import { Project } from '../../src/project/project.js';
import { gitbak, hintOf, installPrograms, interceptGit, onTerminal, start } from '../helpers/command.js';
import { history } from '../helpers/history.js';
import { folder, makeRepo, Repo } from '../helpers/repo.js';
import { startSession } from '../helpers/session.js';

describe('an action keeps to its preview', () => {
  test('a file that comes while the question waits stays, and an edit to one that it names makes it ask again', async () => {
    const { repo } = await history(['echo two > f'], 'echo three > f');
    const first = onTerminal(repo, ['restore', '1']);
    await first.sees('y/N');
    repo.write('new', 'mine');
    first.type('y\n');
    await first.exited;
    expect([repo.read('f'), repo.has('new')]).toEqual(['two\n', true]);

    const second = onTerminal(repo, ['restore', '1']);
    await second.sees('y/N');
    repo.write('new', 'more of mine');
    second.type('y\n');
    await second.sees(/"new" changed since the preview.*y\/N/s);
    second.type('n\n');
    await second.exited;
    expect(repo.read('new')).toBe('more of mine');
  });

  test.each([
    ['its content', 'echo mine >> n'],
    ['only what a filter strips', 'echo OUT later >> n'],
  ])('a plan is outdated once a file has changed in %s', async (_name, script) => {
    const { repo } = await history(["git config filter.s.clean 'sed /^OUT/d'; seq 9 > n", 'sed -i s/2/two/ n']);
    if (script.includes('OUT')) repo.sh("echo 'n filter=s' > .git/info/attributes");
    const plan = await planRevert(await Project.open(repo.options), { ...repo.options, when: '2' });
    repo.sh(script);
    const disk = repo.disk();
    await expect(plan.apply()).rejects.toBeInstanceOf(Outdated);
    expect(repo.disk()).toBe(disk);
  });

  test('a file that never rests is left in the end, and the others are restored', async () => {
    const { repo } = await history(['echo two > f; echo old > busy'], 'echo three > f');
    interceptGit('status --porcelain', 'echo more >> busy');
    expect(await restore({ ...repo.options, when: '1' })).toMatchObject({
      written: ['f'],
      blocked: [{ path: 'busy' }],
    });
  });

  test('every removal is named, however many there are', async () => {
    const { repo } = await history(['echo two > f'], 'seq 40 | split -l 1 - new');
    expect((await gitbak(repo, 'restore', '1', '--dry-run')).stdout.match(/remove +new/g)).toHaveLength(40);
  });

  test('forget asks again if the file has gone from the disk meanwhile', async () => {
    const { repo } = await history(['echo two > notes']);
    const run = onTerminal(repo, ['forget', 'notes']);
    await run.sees('y/N');
    repo.sh('rm notes');
    run.type('y\n');
    await run.sees(/its last copy.*y\/N/s);
    run.type('n\n');
    await run.exited;
    expect(repo.holds('two\n')).toBe(true);
  });

  test('prune asks again if what it removes has become the last copy of a file meanwhile', async () => {
    const { repo } = await history(['echo two > notes']);
    const run = onTerminal(repo, ['prune', '--drop', 'shadow']);
    await run.sees('y/N');
    repo.sh('rm notes');
    run.type('y\n');
    await run.sees(/the last copy.*(y\/N|Removed)/s);
    expect(repo.ids()).toEqual(['shadow/1']);
    run.type('y\n');
    expect([(await run.exited).code, repo.ids()]).toEqual([0, []]);
  });

  test('finish commits no file that it has not shown', async () => {
    const repo = makeRepo();
    const session = await startSession(repo);
    repo.sh('echo two > f');
    await session.stop();
    const preview = await finish({ ...repo.options, dryRun: true });
    repo.write('new', 'mine');
    await expect(finish({ ...repo.options, message: 'done', preview })).rejects.toThrow('changed since the preview');
  });
});

describe('a change that was killed', () => {
  const FILES = ['a', 'b', 'inner/i', 'inner/j'];
  const contents = (repo) => FILES.map((name) => repo.read(name).trim()).join();

  async function withInner() {
    const repo = makeRepo();
    repo.sh(`mv ${makeRepo().root} inner`);
    for (const text of ['old', 'new']) {
      for (const name of FILES) repo.write(name, `${text}\n`);
      await now(repo.options);
    }
    return repo;
  }

  /** Kills the command just before it writes that file. */
  async function killBefore(repo, name, args) {
    const home = new Repo(process.env.HOME);
    home.write(
      'kill.cjs',
      `const fs = require('node:fs'), rename = fs.renameSync;
      fs.renameSync = (from, to) => String(to) === ${JSON.stringify(repo.path(name))} ? process.kill(process.pid, 'SIGKILL') : rename(from, to);
      require('node:module').syncBuiltinESMExports();`,
    );
    const { signal } = await start(repo, [...args, '--yes'], { env: { NODE_OPTIONS: `-r ${home.path('kill.cjs')}` } })
      .exited;
    expect(signal).toBe('SIGKILL');
  }

  test.each([
    ['restore 1', 'b'],
    ['restore 1', 'inner/j'],
    ['revert 2', 'inner/i'],
  ])('%s before %s is reported and finished, and one undo takes all of it back', async (command, name) => {
    const repo = await withInner();
    await killBefore(repo, name, command.split(' '));
    const { stdout, stderr } = await gitbak(repo, 'status');
    expect([stdout, (await gitbak(repo, 'now')).stderr]).toEqual(
      Array(2).fill(expect.stringContaining('was interrupted')),
    );
    installPrograms();
    repo.sh(`${hintOf(stderr).split(' ; ')[0]} --yes`);
    expect(contents(repo)).toBe('old,old,old,old');
    for (const place of [repo, repo.path('inner')]) expect((await gitbak(place, 'status')).stderr).toBe('');
    await undo(repo.options);
    expect(contents(repo)).toBe('new,new,new,new');
  });

  test.each([
    ['', 'restore 1 --repo inner', 'new,new,old,old'],
    ['git -C inner clean -fq', 'undo event:1@inner', 'new,new,new,new'],
  ])('one in a repository inside alone is reported around it, and finished: %s %s', async (wipe, command, expected) => {
    const repo = await withInner();
    repo.sh(wipe);
    await now(repo.options);
    await killBefore(repo, 'inner/j', command.split(' '));
    const { stderr } = await gitbak(repo, 'status');
    expect(stderr).toContain('in "inner" was interrupted');
    installPrograms();
    repo.sh(`${hintOf(stderr).split(' ; ')[0]} --yes`);
    expect([contents(repo), (await gitbak(repo, 'status')).stderr]).toEqual([expected, '']);
  });

  test('one that has ended around a repository has ended for that too', async () => {
    const repo = await withInner();
    await restore({ ...repo.options, when: '1' });
    repo.sh('sed -i /\\"ended\\"/d inner/.git/gitbak/history.jsonl');
    expect((await gitbak(repo.path('inner'), 'status')).stderr).toContain('was interrupted');
    expect((await gitbak(repo, 'status')).stderr).toBe('');
  });

  test.each(['a', 'inner/i', 'inner/j'])(
    'an undo before %s is finished by the next, and the one after that reverses both',
    async (name) => {
      const repo = await withInner();
      await restore({ ...repo.options, when: '1' });
      await killBefore(repo, name, ['undo']);
      for (const expected of ['new,new,new,new', 'old,old,old,old']) {
        expect((await undo(repo.options)).blocked).toEqual([]);
        expect(contents(repo)).toBe(expected);
      }
    },
  );

  test('is still reported after a restore of some of its files, and inside no longer once it is undone', async () => {
    const repo = await withInner();
    const isReported = async (place) =>
      (await status({ repoPath: repo.path(place) })).health.text.includes('interrupted');
    await killBefore(repo, 'b', ['restore', '1']);
    await undo(repo.options);
    expect(await isReported('inner')).toBe(false);
    await killBefore(repo, 'b', ['restore', '1']);
    await restore({ ...repo.options, when: '1', paths: ['b'] });
    expect(await isReported('.')).toBe(true);
    installPrograms();
    repo.sh(`${/take it back, run: (.*)/.exec((await status(repo.options)).health.hint)[1]} --yes`);
    expect([await isReported('.'), contents(repo)]).toEqual([false, 'new,new,new,new']);
  });

  test('before its first file, is no longer reported once it is undone', async () => {
    const repo = await withInner();
    await killBefore(repo, 'a', ['restore', '1']);
    expect((await status(repo.options)).health.level).toBe('warning');
    await gitbak(repo, 'undo');
    expect([(await status(repo.options)).health.level, contents(repo)]).toEqual(['stopped', 'new,new,new,new']);
  });
});

describe('what git converts', () => {
  const STRIP = "git config filter.s.clean 'sed /^OUT/d'; echo 'n filter=s' > .git/info/attributes";
  const cells = (...names) => names.map((name) => `${name}\nOUT of ${name.toLowerCase()}\n`).join('');

  test.each([
    ['LF', '\n'],
    ['CRLF', '\r\n'],
  ])('under core.autocrlf, one hunk leaves the %s of the rest', async (_name, end) => {
    const repo = makeRepo();
    const write = (...lines) => repo.write('f', lines.map((line) => line + end).join(''));
    repo.git('config', 'core.autocrlf', 'true');
    write('a', 'a2', 'b', 'c');
    await now(repo.options);
    write('A', 'b', 'C');
    await restore({ ...repo.options, when: '1', pick: ({ number }) => number === 1 });
    expect(repo.read('f')).toBe(['a', 'a2', 'b', 'C', ''].join(end));
  });

  test.each([undefined, 'event:1'])('undo %s sees no edit in a restored file that git reads as LF', async (event) => {
    const { repo, back } = await history([
      String.raw`printf 'a\r\n' > f`,
      String.raw`git config core.autocrlf input; printf 'b\r\n' > f`,
    ]);
    await back('1');
    const warnings = [];
    const { blocked } = await undo({ ...repo.options, event, onWarning: ({ message }) => warnings.push(message) });
    expect([warnings, blocked, repo.read('f')]).toEqual([[], [], 'b\r\n']);
  });

  test('a revert leaves the lines that a clean filter strips', async () => {
    const repo = makeRepo();
    repo.sh(STRIP);
    for (const names of ['a b c d e', 'A B c d e', 'A B c d E']) {
      repo.write('n', cells(...names.split(' ')));
      await now(repo.options);
    }
    await revert({ ...repo.options, when: '2' });
    expect(repo.read('n')).toBe(cells('a', 'b', 'c', 'd', 'E'));
  });

  test('also in a file that it moves back, and undo also in one that has a second link', async () => {
    const { repo, back } = await history([
      `${STRIP}; echo 'm filter=s' >> .git/info/attributes; printf 'a\\nOUT 1\\n' > n`,
      'mv n m',
    ]);
    await revert({ ...repo.options, when: '2' });
    repo.sh('ln n ~/other');
    await back('2');
    await undo(repo.options);
    expect(repo.read('n')).toBe('a\nOUT 1\n');
  });

  test('never writes bytes that git would read as another file', async () => {
    const { repo } = await history([
      "git config filter.s.clean 'sed -n \"1,/^END/p\"'; echo 'n filter=s' > .git/info/attributes; printf 'a\\nb\\n' > n",
      "printf 'a\\nb\\nEND\\nscratch\\n' > n",
    ]);
    await revert({ ...repo.options, when: '2' });
    expect(repo.read('n')).toBe('a\nb\n');
  });

  test('and says so first where it cannot', async () => {
    const { repo } = await history([
      `git config filter.s.clean 'sed s/:.*//'; echo 'n filter=s' > .git/info/attributes; echo a:1 > n`,
      'echo b:2 > n',
    ]);
    expect((await gitbak(repo, 'revert', '2', '--dry-run')).stderr).toContain(
      'what a clean filter strips from it is lost',
    );
  });

  test('the exact copy of a replaced file lasts as long as its checkpoint, and no longer', async () => {
    const { repo, back } = await history([`${STRIP}; echo old > n`], "printf 'new\nOUT 42\n' > n; echo plain > f");
    const { before } = await back('1');
    for (const text of ['slip', 'another']) {
      repo.write('f', text);
      await back('1');
    }
    const kept = () => repo.sh('grep -rlE "^(OUT 42|plain)" .git/gitbak | wc -l');
    const copy = new Repo(folder());
    await back(before, { to: copy.root });
    expect([kept(), copy.read('n')]).toEqual(['1', 'new\nOUT 42\n']);
    await back(before);
    expect(repo.read('n')).toBe('new\nOUT 42\n');
    repo.write('f', 'slip');
    await back('1', { paths: ['f'] });
    await prune({ ...repo.options, drop: [before] });
    expect(kept()).toBe('0');
  });
});

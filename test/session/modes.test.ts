import { symlinkSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { Gitbak, isRepository, NonInteractiveInteractor, validateConfig } from '../../src/index.js';
import { RecordingExecutor, ScriptedExecutor, ScriptedInteractor } from '../../src/testing.js';
import { emptyRepo, folder, makeRepo, Repo } from '../helpers/repo.js';
import { createSession, startSession } from '../helpers/session.js';

const legacy = (prefix, number) =>
  `echo ${number} >> f; git commit -qam '${prefix} #${number} - 2024-03-0${number % 9 || 1} 10:00:00'`;

describe('where checkpoints land', () => {
  test('a session branch, in format 1', async () => {
    const repo = makeRepo();
    repo.write('g', 'new');
    const session = await startSession(repo, { branchName: undefined });
    const branch = 'gitbak-20300115-100000';
    expect(repo.git('status', '--short', '--branch')).toBe(`## ${branch}`);
    expect(repo.git('log', '-1', '--format=%B', `gitbak/${branch}/1`).split('\n')).toEqual([
      '[gitbak] Automatic checkpoint #1 - 2030-01-15 10:00:00',
      '',
      'Gitbak-Format: 1',
      `Gitbak-Session: ${branch}`,
      'Gitbak-Worktree: .',
      'Gitbak-Time: 2030-01-15T10:00:00.000Z',
      'Gitbak-From: main',
    ]);
    expect(repo.git('rev-parse', 'HEAD', 'HEAD~')).toBe(repo.git('rev-parse', `gitbak/${branch}/1`, 'main'));
    expect((await session.tick()).checkpoint).toBeNull();
    expect(repo.git('rev-parse', '--abbrev-ref', '@{-1}')).toBe('main');
  });

  test('the current branch, with numbers that ignore manual commits', async () => {
    const repo = makeRepo();
    const session = await startSession(repo, { createBranch: false, commitPrefix: '-x $(y)' });
    repo.write('f', 'two');
    await session.tick();
    repo.sh("echo three > f; git commit -qam 'fixes #99 - see the notes'; echo four > f");
    await session.stop();
    expect(
      repo
        .git('log', '--format=%s', 'main')
        .split('\n')
        .map((line) => line.split(' - ')[0]),
    ).toEqual(['-x $(y) #2', 'fixes #99', '-x $(y) #1', 'start']);
  });

  test('shadow writes only its refs, and never locks or rewrites the index', async () => {
    const repo = makeRepo();
    repo.sh('echo staged > f; git add f; echo two > f; echo new > g');
    const before = [repo.userState(), repo.sh('stat -c "%i %y %z" .git/index')];
    await (await startSession(repo, { shadow: true })).stop();
    expect([repo.userState(), repo.sh('stat -c "%i %y %z" .git/index')]).toEqual(before);
    expect(repo.ids()).toEqual(['shadow/1']);
    expect(repo.git('rev-parse', 'gitbak/shadow/1^{tree}')).toBe(repo.wouldAdd());
  });

  test('in shadow mode, going back to HEAD is a checkpoint, and a commit is not', async () => {
    const repo = makeRepo();
    const session = await startSession(repo, { shadow: true });
    for (const script of ['echo two > f', 'git checkout -q f', 'echo three > f; git commit -qam three']) {
      repo.sh(script);
      await session.tick();
    }
    expect(repo.ids().map((id) => repo.show(`gitbak/${id}`, 'f'))).toEqual(['two', 'one']);
  });

  test.each([
    ['a/b@c%d', 'a%2Fb%40c%25d'],
    ['shadow', '%73hadow'],
    ['shadow-fix', 'shadow-fix'],
    ['é'.repeat(100), expect.stringMatching(/^é{50}-[0-9a-f]{16}$/)],
  ])('the branch %s has a session name of its own', async (branchName, name) => {
    const repo = makeRepo();
    repo.write('f', 'two');
    const { checkpoint } = await createSession(repo, { branchName }).tick();
    expect(checkpoint.session).toEqual(name);
    expect(repo.show(`gitbak/${checkpoint.id}`, 'f')).toBe('two');
  });
});

describe('continuing', () => {
  test('carries on the numbers, and remembers where it started, even with its state deleted', async () => {
    const repo = makeRepo();
    repo.write('f', 'two');
    await (await startSession(repo)).stop();
    repo.sh('rm -r .git/gitbak; git switch -q main');
    const session = await startSession(repo, { continueSession: true, branchName: 'work' });
    repo.write('f', 'three');
    await session.stop();
    expect(session.lines[0]).toBe('🔄 Continuing gitbak session on branch: work');
    expect(await session.gitbak.summary()).toMatchObject({ checkpoints: 1, lastNumber: 2, startedFrom: 'main' });
    await session.gitbak.printSummary();
    repo.sh(`${session.lines.find((line) => line.includes('--squash'))} -m squashed`);
    expect([repo.git('log', '--format=%s', 'main'), repo.show('main', 'f')]).toEqual(['squashed\nstart', 'three']);
  });

  test('picks up a branch that the original made, with any prefix', async () => {
    const repo = makeRepo();
    repo.sh(`${legacy('[old]', 50)}; git checkout -qb old; ${legacy('(a+b) *', 6)}; ${legacy('(a+b) *', 7)}`);
    repo.sh("git commit -q --allow-empty -m 'issue #900'; echo x > f");
    const session = await startSession(repo, { continueSession: true });
    expect(repo.ids()).toEqual(['old/8']);
    expect((await session.gitbak.summary()).startedFrom).toBe('main');
  });

  test('a number that was reset away is not used again', async () => {
    const repo = makeRepo();
    repo.write('f', 'two');
    await createSession(repo).tick();
    repo.sh('git reset -q --hard HEAD~; echo three > f');
    expect((await createSession(repo, { continueSession: true }).tick()).checkpoint.id).toBe('work/2');
  });

  test('refuses a branch that does not exist', async () => {
    await expect(startSession(makeRepo(), { continueSession: true, branchName: 'a;b' })).rejects.toMatchObject({
      message: 'branch "a;b" does not exist, so there is no session to continue',
      hint: "start one with: gitbak --branch 'a;b'",
    });
  });
});

describe('questions', () => {
  const ask = async (repo, ...answers) => {
    const interactor = new ScriptedInteractor(answers);
    return { session: await startSession(repo, {}, { interactor }), questions: interactor.questions };
  };

  test('yes commits first, without secrets, and keeps a staged version', async () => {
    const repo = makeRepo();
    repo.sh('echo staged > f; git add f; echo two > f; echo KEY=1 > .env');
    const { questions } = await ask(repo, true);
    expect(questions).toEqual([expect.stringContaining('uncommitted changes')]);
    expect(repo.git('log', '-1', '--format=%s', 'main')).toBe('Manual commit before starting gitbak session');
    expect([repo.files('main'), repo.show('main', 'f'), repo.show('gitbak/work/1', 'f')]).toEqual([
      ['f'],
      'two',
      'staged',
    ]);
  });

  test.each([
    ['no', false, ''],
    ['a rejecting hook', true, 'exit 1'],
  ])('after %s, the changes become checkpoint 1', async (_name, answer, hook) => {
    const repo = makeRepo();
    repo.script('.git/hooks/pre-commit', hook);
    repo.write('f', 'two');
    await ask(repo, answer);
    expect([repo.show('main', 'f'), repo.show('gitbak/work/1', 'f')]).toEqual(['one', 'two']);
  });

  test('a taken name gets a time suffix, unless the user says no', async () => {
    const repo = makeRepo();
    repo.git('branch', 'work');
    await expect(ask(repo, false)).rejects.toThrow('branch "work" already exists');
    await (await ask(repo, true)).session.stop();
    await startSession(repo, {}, { interactor: new NonInteractiveInteractor() });
    expect(repo.git('branch', '--format=%(refname:short)').split('\n')).toEqual([
      'main',
      'work',
      'work-100000',
      'work-100000-2',
    ]);
  });
});

describe('one session for each work tree', () => {
  test('however its path is spelled', async () => {
    const repo = makeRepo();
    repo.write('sub/g', 'new');
    const link = `${folder()}/link`;
    symlinkSync(repo.root, link);
    await startSession(new Repo(`${link}/sub`));
    expect(repo.files('HEAD')).toEqual(['f', 'sub/g']);
    await expect(startSession(repo, { shadow: true })).rejects.toThrow(
      `another gitbak instance is already running (pid ${process.pid})`,
    );
  });

  test.each([
    ['another process with the same id', JSON.stringify({ pid: process.pid, birth: 'an earlier boot/1', bootTime: 0 })],
    ['a power cut', ''],
  ])('a lock left by %s does not block', async (_name, claim) => {
    const repo = makeRepo();
    repo.write('.git/gitbak/session.lock/1-old', claim);
    expect((await startSession(repo)).of('ready')).toHaveLength(1);
  });

  test('a copy of a repository, or one that was moved, is not locked by the session of the original', async () => {
    const repo = makeRepo();
    const [copy, moved] = [new Repo(folder()), new Repo(`${folder()}/moved`)];
    const session = await startSession(repo, { shadow: true });
    await session.tick();
    copy.sh(`cp -a ${repo.root}/. .; mv ${repo.root} ${moved.root}`);
    await startSession(copy);
    await expect(session.stop()).rejects.toThrow('is gone');
    expect((await startSession(moved)).of('ready')).toHaveLength(1);
  });

  test('linked work trees have their own locks and numbers', async () => {
    const main = makeRepo();
    const linked = new Repo(`${folder()}/side`);
    main.git('worktree', 'add', '-q', linked.root);
    const sessions = await Promise.all([main, linked].map((repo) => startSession(repo, { shadow: true })));
    for (const repo of [main, linked]) repo.write('f', repo.root);
    await Promise.all(sessions.map((session) => session.tick()));
    expect(main.ids().sort()).toEqual(['shadow+side/1', 'shadow/1']);
    expect(main.show('gitbak/shadow+side/1', 'f')).toBe(linked.root);
  });

  test('two work trees that share a session name never share a number', async () => {
    const main = makeRepo();
    const linked = new Repo(`${folder()}/side`);
    main.git('worktree', 'add', '-qf', linked.root, 'main');
    const sessions = await Promise.all([main, linked].map((repo) => startSession(repo, { createBranch: false })));
    for (const repo of [main, linked]) repo.sh('git switch -q --detach');
    for (let round = 0; round < 4; round++) {
      for (const repo of [main, linked]) repo.write('f', `${repo.root} ${round}`);
      await Promise.all(sessions.map((session) => session.gitbak.runSingleIteration({ label: 'x' })));
    }
    expect(main.ids()).toEqual([1, 2, 3, 4, 5, 6, 7, 8].map((number) => `main/${number}`));
  });

  test('a session outlives the deletion of its state', async () => {
    const repo = makeRepo();
    const session = await startSession(repo);
    repo.sh('rm -r .git/gitbak; echo two > f');
    expect((await session.tick()).checkpoint.id).toBe('work/1');
    await expect(startSession(repo)).rejects.toThrow('already running');
  });
});

describe('the library', () => {
  test.each([
    [{ repoPath: '' }, 'repoPath must not be empty'],
    [{ branchName: '' }, 'branchName must not be empty'],
    [{ branchName: '--force' }, 'a name that git allows'],
    [{ commitPrefix: ' ' }, 'commitPrefix must not be empty'],
    [{ commitPrefix: 'a\nb' }, 'one line'],
    [{ intervalMinutes: 0 }, 'greater than 0'],
    [{ intervalMinutes: Number.NaN }, 'greater than 0'],
    [{ maxRetries: -1 }, 'must not be negative'],
  ])('refuses the config %o', (config, message) => {
    expect(() => validateConfig({ repoPath: '.', ...config })).toThrow(message);
    expect(() => new Gitbak({ repoPath: '.', ...config })).toThrow(message);
  });

  test('isRepository', async () => {
    const repo = emptyRepo();
    const paths = [repo.root, folder(), '/no/such/folder', emptyRepo('--bare').root];
    expect(await Promise.all(paths.map((path) => isRepository(path)))).toEqual([true, false, false, false]);
    const executor = new ScriptedExecutor([{ exitCode: 128, stderr: 'fatal: bad config line 1' }]);
    await expect(isRepository(repo.root, { executor })).rejects.toThrow('bad config line 1');
    process.env.PATH = folder();
    await expect(isRepository(repo.root)).rejects.toThrow('git was not found');
  });

  test('a repository refused for its ownership says so, and the hint works', async () => {
    const repo = emptyRepo();
    process.env.GIT_TEST_ASSUME_DIFFERENT_OWNER = '1';
    const error = await isRepository(repo.root).catch((thrown) => thrown);
    expect(error.message).toContain('ownership');
    repo.sh(error.hint.split('run: ')[1]);
    expect(await isRepository(repo.root)).toBe(true);
  });

  test('every git call goes through the executor', async () => {
    const repo = makeRepo();
    const { PATH } = process.env;
    const real = new RecordingExecutor();
    const executor = { execute: (request) => real.execute({ ...request, env: { ...request.env, PATH } }) };
    repo.write('f', 'two');
    process.env.PATH = folder();
    const session = await startSession(repo, {}, { executor });
    await session.stop();
    expect(await session.gitbak.summary()).toMatchObject({ filesChanged: 1, graph: { length: 2 } });
    expect(session.of('warning')).toEqual([]);
  });
});

test('--continue warns on a branch that has had no session, and only then', async () => {
  const repo = makeRepo();
  const warnings = async () => {
    repo.sh('echo more >> f');
    const session = await startSession(repo, { continueSession: true });
    await session.stop();
    return session.events.filter(({ type }) => type === 'warning').map(({ message }) => message);
  };
  expect([await warnings(), await warnings()]).toEqual([[expect.stringContaining('has no session to continue')], []]);
});

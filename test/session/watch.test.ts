import { closeSync, openSync, utimesSync, watch } from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { createExecutor, now } from '../../src/index.js';
import { RecursiveSource } from '../../src/session/watch/recursive.js';
import { RecordingExecutor } from '../../src/testing.js';
import { eventually } from '../helpers/command.js';
import { IS_REFTABLE } from '../helpers/environment.js';
import { makeRepo } from '../helpers/repo.js';
import { startSession, verbOf } from '../helpers/session.js';
import { eventsDelivered, SETTLE_MS, settle } from '../helpers/watch.js';

vi.mock('node:fs', async (original) => {
  const fs = await original();
  return { ...fs, watch: vi.fn(fs.watch) };
});

const SETUP = `mkdir -p d/sub out/deep kept; echo 1 > d/x; echo 2 > d/sub/y; echo 3 > kept/k; echo o > out/deep/o
  printf 'out/\\nkept/\\n*.log\\n' > .gitignore; git add .; git add -f kept; git commit -qm setup`;

async function watching(config = {}) {
  const repo = makeRepo();
  repo.sh(SETUP);
  const executor = new RecordingExecutor();
  const session = await startSession(repo, { watch: true, prune: false, ...config }, { executor });
  // The tracked file in an ignored folder is found by the first scan, and watched from the second.
  await eventsDelivered(repo);
  await session.tick();
  const verbs = () => executor.calls.splice(0).map(({ request }) => verbOf(request));
  verbs();
  return { repo, session, verbs };
}

describe.each([{ shadow: true }, {}])('in the mode %o', (config) => {
  test.each([
    ['a save by rename', 'echo a > d/x~; mv d/x~ d/x', 'echo b > d/x~; mv d/x~ d/x'],
    ['folders made quickly', 'mkdir -p a/b/c/d; echo a > a/b/c/d/f', 'echo b > a/b/c/d/f'],
    ['a folder moved in', 'mkdir -p ~/in/deep; echo a > ~/in/deep/f; mv ~/in in', 'echo b > in/deep/f'],
    ['a folder renamed twice', 'mv d e; mv e g', 'echo b > g/sub/y'],
    ['folders that swap names', 'mkdir e; echo e > e/y', 'mv d t; mv e d; mv t e', 'echo b > d/y', 'echo c > e/sub/y'],
    ['a folder removed and made again', 'rm -r d; mkdir -p d/sub; echo a > d/sub/y', 'echo b > d/sub/y'],
    ['a folder moved out', 'mv d ~/away', 'echo b > ~/away/x; echo b > f'],
    ['a new folder moved out', 'mkdir -p n/e; echo a > n/e/x', 'echo b > f', 'mv n ~/away; echo c > f'],
    ['a folder moved out of an ignored one', 'mv out/deep deep', 'echo b > deep/o'],
    ['a tracked file in an ignored folder', 'echo a > kept/k; echo no > kept/other', 'echo b > kept/k'],
    ['a folder that is no longer ignored', 'echo kept/ > .gitignore', 'echo b > out/deep/o'],
    ['a file that is force-added', 'git add -f out/deep/o; git commit -qm o; echo a > f', 'echo b > out/deep/o'],
    ['an ignored file that is no longer so', 'echo a > a.log; echo a > f', 'echo out/ > .gitignore', 'echo b > a.log'],
    [
      'an ignored file that becomes a folder',
      "printf 'tool\\n!tool/\\n' > .gitignore",
      'echo a | tee tool f',
      'rm tool; mkdir tool; echo c > tool/c',
    ],
    [
      'new attributes',
      "git config filter.up.clean 'tr a-z A-Z'; echo a > n",
      "echo 'n filter=up' > .gitattributes; echo b > n",
    ],
    ['a change of mode, and odd names', 'chmod +x f', "echo a > ':(top)x'; echo a > $'n\\xe9\\n'"],
    ['a repository made inside', 'mkdir in; echo a > f', 'git init -q in; echo x > in/x; echo b > f'],
  ])('%s', async (_name, ...scripts) => {
    const { repo, session } = await watching(config);
    for (const script of scripts) {
      repo.sh(script);
      const expected = repo.wouldAdd(repo.has('in/.git') ? ['in'] : []);
      expect((await settle(repo, session)).tree).toBe(expected);
      // Waits for the watches to be brought up to date, which follows the checkpoint's event.
      await eventually(() => expect(repo.has('.git/gitbak/work.lock')).toBe(false));
    }
  });

  test('only the changed paths are looked at, and its own writes start nothing', async () => {
    const { repo, session, verbs } = await watching(config);
    for (const script of ['echo a > d/x; echo new > d/n; echo x > d/a.log', 'rm d/n', 'echo b > d/x']) {
      repo.sh(script);
      await settle(repo, session);
      // git's state is recorded after the checkpoint's event.
      await eventually(() => expect(repo.has('.git/gitbak/work.lock')).toBe(false));
      expect(verbs()).not.toContain('status');
    }
    repo.sh('echo more > out/deep/o; mkdir out/new; echo again > d/a.log');
    await eventsDelivered(repo);
    session.clock.advance(20 * SETTLE_MS);
    await eventsDelivered(repo);
    // With reftable, only git can tell that a write to the refs has left HEAD where it was.
    const others = verbs().filter((verb) => !(IS_REFTABLE && ['symbolic-ref', 'rev-parse'].includes(verb)));
    expect([others, repo.ids().length]).toEqual([[], 3]);
  });
});

test('a busy tree is saved at ten times the settle time', async () => {
  const { repo, session } = await watching();
  const saved = session.next('checkpoint');
  for (let second = 0; second < 20; second++) {
    repo.write('f', `${second}`);
    await eventsDelivered(repo);
    session.clock.advance(SETTLE_MS / 2);
  }
  expect([(await saved).time, repo.ids()]).toEqual(['2030-01-15T10:00:20.000Z', ['work/1']]);
});

test('an edit during a checkpoint gets one of its own', async () => {
  const repo = makeRepo();
  const real = createExecutor();
  const pending = ['during'];
  const executor = {
    execute(request) {
      if (request.args.includes('--index-info') && pending.length > 0) repo.write('f', pending.pop());
      return real.execute(request);
    },
  };
  const session = await startSession(repo, { watch: true }, { executor });
  repo.write('f', 'before');
  expect([
    repo.show((await settle(repo, session)).commit, 'f'),
    repo.show((await settle(repo, session)).commit, 'f'),
  ]).toEqual(['before', 'during']);
});

test('an edit whose event was lost in an overflow is saved', async () => {
  const { repo, session } = await watching({ shadow: true });
  const queue = Number(repo.sh('cat /proc/sys/fs/inotify/max_queued_events'));
  for (const name of ['a.log', 'b.log']) closeSync(openSync(repo.path(name), 'w'));
  for (let event = 0; event < queue + 100; event++) utimesSync(repo.path(event % 2 ? 'a.log' : 'b.log'), event, event);
  repo.sh('echo lost > d/x; mkdir late');
  // The queue must be read first, or the event that `settle` waits for is lost as well.
  for (let turn = 0; turn < 2; turn++) await nextTurn();
  expect(repo.show((await settle(repo, session)).commit, 'd/x')).toBe('lost');
  repo.write('late/x', 'seen');
  expect(repo.show((await settle(repo, session)).commit, 'late/x')).toBe('seen');
});

test('the branch catches up as soon as the index lock is gone', async () => {
  const { repo, session } = await watching();
  repo.sh('touch .git/index.lock; echo two > f');
  await settle(repo, session);
  repo.sh('rm .git/index.lock');
  await eventsDelivered(repo);
  const caughtUp = session.next('caught-up');
  session.clock.advance(SETTLE_MS);
  await caughtUp;
  expect(repo.show('work', 'f')).toBe('two');
});

test('at the watch limit it warns once, and polls', async () => {
  const { repo, session } = await watching();
  const real = vi.mocked(watch).getMockImplementation();
  onTestFinished(() => void vi.mocked(watch).mockImplementation(real));
  vi.mocked(watch).mockImplementation((folder, ...rest) => {
    if (String(folder).endsWith('/new')) throw Object.assign(new Error('limit'), { code: 'ENOSPC' });
    return real(folder, ...rest);
  });
  repo.write('new/x', 'a');
  await settle(repo, session);
  repo.write('new/x', 'b');
  const polled = session.next('checkpoint');
  session.clock.advance(5 * SETTLE_MS);
  expect(repo.show((await polled).commit, 'new/x')).toBe('b');
  expect(session.of('warning').map(({ message }) => message)).toEqual([expect.stringContaining('polling every 10s')]);
});

test('the recursive watch filters out .git, and learns which folders are ignored', async () => {
  let report: (type: string, name: string) => void;
  vi.mocked(watch).mockImplementationOnce((_folder, _options, listener) => {
    report = listener;
    return { on: () => ({ close() {} }) };
  });
  const [changed, ignored] = [[], new Set(['out'])];
  const source = new RecursiveSource('/repo', {
    onChange: (path) => changed.push(path),
    onDoubt: () => changed.push('?'),
    findIrrelevantFolders: async (folders) => new Set(folders.filter((folder) => ignored.has(folder))),
  });
  await source.beforeScan(new Set(['out/a', 'src/a']), true);
  for (const name of ['.git/index', 'out/deep/b', 'src/b', '.gitignore', null]) report('change', name);
  ignored.clear();
  await source.afterFullScan();
  report('change', 'out/c');
  expect(changed).toEqual(['src/b', '.gitignore', '?', 'out', 'out/c']);
});

test.each([
  ['a rule in the work tree goes', ': > .gitignore'],
  ['a file in it is added by force', 'git add -f out/a'],
])('an ignored folder is watched after a requested checkpoint, if %s', async (_name, script) => {
  const repo = makeRepo();
  repo.sh('echo out > .gitignore; git add .; git commit -qm rules; mkdir out; echo a > out/a');
  const session = await startSession(repo, { shadow: true, watch: true });
  repo.sh(script);
  await eventsDelivered(repo);
  await now(repo.options);
  repo.write('out/a', 'later');
  await eventsDelivered(repo);
  session.clock.advance(SETTLE_MS);
  await eventually(() => expect(repo.holds('later')).toBe(true));
});

// With a large index, one process checks the tracked files while another searches for new ones.
import { expect, test } from 'vitest';
import { createExecutor, now, status } from '../../../src/index.js';
import { RecordingExecutor } from '../../../src/testing.js';
import { BIN, launchWithoutRootRights } from '../../helpers/command.js';
import { makeRepo } from '../../helpers/repo.js';
import { verbOf } from '../../helpers/session.js';

const SUBMODULE = `git init -q ~/lib; git -C ~/lib commit -q --allow-empty -m lib
  git -c protocol.file.allow=always submodule -q add ~/lib sub`;

/** Long paths fill the index with few files. */
function largeRepo(script = ':') {
  const repo = makeRepo();
  const deep = Array(11).fill('d'.repeat(250)).join('/');
  repo.sh(`mkdir -p ${deep}; (cd ${deep}; touch {1..400}); ${script}; git add -A; git commit -qm large`);
  return repo;
}

const isSearch = ({ args }) => args.includes('--others') && !args.includes('--ignored');

test('it saves what git would add, and a new file in a submodule', async () => {
  const repo = largeRepo(`${SUBMODULE}; mkdir dir; touch dir/x g gone unstaged; echo '*.log' > .gitignore`);
  repo.sh(`echo two > f; rm -r g gone dir; mkdir g new; touch dir g/x new/a.log 'new/? b' $'new/\\n\\xff' later
    git add -N later; git rm -q --cached unstaged; echo inside > sub/new`);
  const executor = new RecordingExecutor();
  const { checkpoint } = await now({ ...repo.options, executor });
  expect(checkpoint.tree).toBe(repo.wouldAdd());
  expect(repo.sh('git -C sub show gitbak/shadow/1:new')).toBe('inside');
  const own = executor.calls.map(({ request }) => request).filter(({ cwd }) => cwd === repo.root);
  expect(own.filter((request) => verbOf(request) === 'status' || isSearch(request)).map(verbOf)).toEqual([
    'status',
    'ls-files',
  ]);
  expect((await status(repo.options)).unsaved).toEqual([]);
});

test('a file that is added between the two is not missed', async () => {
  const repo = largeRepo();
  repo.write('new', 'added meanwhile');
  const real = createExecutor();
  let checking = Promise.resolve();
  const execute = async (request) => {
    if (isSearch(request)) await checking.then(() => repo.git('add', 'new'));
    const result = real.execute(request);
    if (verbOf(request) === 'status') checking = result;
    return result;
  };
  await now({ ...repo.options, executor: { execute } });
  expect(repo.holds('added meanwhile')).toBe(true);
});

test('a search that fails does not pass for one that found nothing', async () => {
  const repo = largeRepo();
  repo.write('new', 'found after all');
  const real = createExecutor();
  const execute = (request) => real.execute(isSearch(request) ? { ...request, args: ['no-such-command'] } : request);
  await now({ ...repo.options, executor: { execute } });
  expect(repo.holds('found after all')).toBe(true);
});

test('a broken submodule does not stop the rest from being saved', async () => {
  const repo = largeRepo(SUBMODULE);
  repo.sh('echo "gitdir: nowhere" > sub/.git; echo edited > f');
  await now(repo.options);
  expect(repo.holds('edited\n')).toBe(true);
});

test('what either process cannot read is named', async () => {
  const repo = largeRepo('mkdir shut; touch shut/x');
  repo.sh('mkdir new; touch new/y; chmod 0 shut new');
  const { stdout } = await launchWithoutRootRights(repo, process.execPath, [BIN, 'now', '--json']).exited;
  repo.sh('chmod 755 shut new');
  expect(JSON.parse(stdout).skipped.map(({ path }) => path)).toEqual(['new', 'shut', 'shut/x']);
});

import { expect, test } from 'vitest';
import { finish, now } from '../../src/index.js';
import { killAtEachPoint } from '../helpers/kill.js';
import { makeRepo } from '../helpers/repo.js';
import { createSession } from '../helpers/session.js';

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

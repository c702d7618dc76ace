import { rmSync } from 'node:fs';
import { expect, test } from 'vitest';
import { rescue } from '../../src/index.js';
import { IS_FULL } from '../helpers/environment.js';
import { killAtEachPoint } from '../helpers/kill.js';
import { makeRepo } from '../helpers/repo.js';
import { createSession } from '../helpers/session.js';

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
    // It has some 600 points, and each takes seconds.
    IS_FULL ? 7 : 151,
  );
  expect(points).toBeGreaterThan(25);
});

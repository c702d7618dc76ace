import { rmSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { now, restore, undo } from '../../src/index.js';
import { IS_FULL } from '../helpers/environment.js';
import { makeRepo } from '../helpers/repo.js';

test('for any two trees, restore gives exactly the first and undo exactly the second', async () => {
  const name = fc.constantFrom('a', 'b', 'a.b', '-é x');
  const path = fc.array(name, { minLength: 1, maxLength: 3 }).map((parts) => parts.join('/'));
  const kind = fc.constantFrom('echo 1 >', 'echo 2 >', ': >', 'ln -s a', 'ln -s ..', 'install -m 755 /dev/null');
  // A path that would lie below another is left out.
  const tree = fc.dictionary(path, kind, { maxKeys: 8 }).map((files) =>
    Object.entries(files)
      .filter(([each]) => !Object.keys(files).some((other) => each.startsWith(`${other}/`)))
      .map(([each, make]) => `mkdir -p "$(dirname './${each}')"; ${make} './${each}'`)
      .join('\n'),
  );
  const property = fc.asyncProperty(tree, tree, fc.boolean(), async (first, second, isCommitted) => {
    const repo = makeRepo();
    const everything = () => repo.disk() + repo.sh('find . -path ./.git -prune -o -print | sort');
    repo.sh(`rm f\n${first}`);
    const one = everything();
    await now({ ...repo.options, label: 'first' });
    repo.sh(`rm -rf ./*\n${second}\n${isCommitted ? 'git add -A; git commit -qm second' : ''}`);
    const two = everything();
    const { before, blocked } = await restore({ ...repo.options, when: 'first' });
    expect([everything(), blocked]).toEqual([one, []]);
    if (before) await undo(repo.options);
    expect(everything()).toBe(two);
    rmSync(repo.root, { recursive: true });
  });
  await fc.assert(property, {
    seed: Number(process.env.TEST_SEED ?? 7),
    numRuns: 3 * Number(process.env.TEST_RUNS ?? (IS_FULL ? 8 : 1)),
  });
}, 3_600_000);

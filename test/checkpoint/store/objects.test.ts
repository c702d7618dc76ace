// gitbak deletes no object from a clone: it moves large ones into packs, and leaves the unused ones to git.
import { describe, expect, test } from 'vitest';
import { createExecutor, forget, now, prune } from '../../../src/index.js';
import { gitbak, hintOf, installPrograms } from '../../helpers/command.js';
import { makeRepo } from '../../helpers/repo.js';
import { verbOf } from '../../helpers/session.js';
import { objectsOf } from '../../helpers/vault.js';

const MB = 1024 * 1024;
const fill = (name, megabytes) => `head -c ${megabytes * MB} /dev/urandom > ${name}`;
const touchUp = 'head -c 8 /dev/urandom | dd of=db conv=notrunc status=none';
const megabytesOf = (repo) => Number(repo.sh('du -sm .git | cut -f1'));
const packsOf = (repo, ending = 'pack') =>
  repo.sh(`find .git/objects/pack -name '*.${ending}' | sort`).split('\n').filter(Boolean);
const looseOf = (repo) => Number(repo.sh('find .git/objects/?? -size +500k | wc -l'));
// So small that each save packs what is loose.
const PACKING = { maxDisk: 1.5 * MB, prune: false };

async function withVersions(count, options = {}) {
  const repo = makeRepo();
  repo.sh(`git config gitbak.prune false; ${fill('db', 1)}`);
  for (let version = 0; version < count; version++) {
    repo.sh(touchUp);
    await now({ ...repo.options, ...options });
  }
  return repo;
}

describe('pruning', () => {
  test.each([
    ['loose', ''],
    ['packed by git gc, with its commit-graph', 'git gc -q'],
    ['under a multi-pack index', 'git gc -q; git -c core.multiPackIndex=true multi-pack-index write'],
    ['precious', 'git gc -q; git config core.repositoryFormatVersion 1; git config extensions.preciousObjects true'],
  ])("deletes no object, and none of git's packs, when they are %s", async (_name, script) => {
    const repo = await withVersions(4);
    repo.sh(script);
    const [objects, packs] = [objectsOf(repo), packsOf(repo)];
    expect((await prune({ ...repo.options, keepLast: 1 })).removed).toHaveLength(3);
    expect([objectsOf(repo), packsOf(repo), repo.fsck()]).toEqual([objects, expect.arrayContaining(packs), '']);
  });

  test('leaves a paused merge of a pruned checkpoint whole', async () => {
    const repo = await withVersions(2);
    repo.sh('rm db; git merge -q --no-commit --no-ff -s ours gitbak/shadow/1');
    await prune({ ...repo.options, keepLast: 1 });
    repo.sh('git commit -qm merged; git cat-file -e HEAD^2:db');
    expect(repo.fsck()).toBe('');
  });

  test.each([
    ['git', {}, 'git gc -q'],
    ['gitbak', PACKING, ''],
  ])('keeps versions that %s has packed from growing, until git may drop them', async (_who, options, script) => {
    const repo = await withVersions(8, options);
    repo.sh(script);
    const pruned = repo.git('rev-parse', 'gitbak/shadow/4:db');
    const isThere = () => repo.succeeds(`git cat-file -e ${pruned}`);
    await prune({ ...repo.options, keepLast: 1 });
    const age = (files) => repo.sh(`find ${files} -type f -exec touch -d '3 weeks ago' {} +`);

    // While a younger pack has them too, letting go would have git write them out.
    age(
      packsOf(repo, 'keep')
        .map((keep) => keep.replace(/keep$/, 'pack'))
        .join(' '),
    );
    await prune(repo.options);
    repo.sh('touch .git/objects/pack/*.pack; git gc -q');
    await prune(repo.options);
    expect([megabytesOf(repo) <= 3, isThere(), packsOf(repo, 'keep').length]).toEqual([true, true, 1]);

    // From git 2.41, a pack of unreachable objects notes their times in a file beside it.
    repo.sh('rm -f .git/objects/pack/*.mtimes');
    age('.git/objects');
    await prune(repo.options);
    repo.git('gc', '-q');
    expect([megabytesOf(repo) <= 2, isThere(), packsOf(repo, 'keep'), repo.fsck()]).toEqual([true, false, [], '']);
  });

  test('says when the space comes back, and its hint frees it, in the vault too', async () => {
    const repo = await withVersions(4, { vault: true });
    installPrograms();
    repo.sh(`${fill('db', 1)}; gitbak now; git gc -q`);
    const { stdout } = await gitbak(repo, 'prune', '--keep-last', '1', '--yes');
    expect(stdout).toMatch(/comes back at a "git gc", once they are older than gc.pruneExpire \(2.weeks.ago\)/);
    repo.sh(hintOf(stdout));
    expect([Number(repo.sh('du -smc .git ~/.local | tail -1 | cut -f1')), repo.fsck()]).toEqual([2, '']);
  });

  test("never lets go of a pack that the user keeps, and forget's hint reaches a pruned version", async () => {
    const repo = await withVersions(4);
    repo.sh('git repack -q; echo mine > $(ls .git/objects/pack/*.pack | sed s/pack$/keep/)');
    const [theirs] = packsOf(repo, 'keep');
    const secret = repo.git('rev-parse', 'gitbak/shadow/2:db');
    await prune({ ...repo.options, keepLast: 1 });
    const { remains } = await forget({ ...repo.options, paths: ['db'] });
    repo.sh('git config gc.pruneExpire now');
    await prune(repo.options);
    expect(packsOf(repo, 'keep')).toEqual([theirs]);
    const hint = hintOf(remains.at(-1).hint);
    expect(hint).toMatch(/^rm \S+keep && git gc/);
    repo.sh(`rm ${theirs}; ${hint.replace(/^rm/, 'rm -f')}`);
    expect(repo.succeeds(`git cat-file -e ${secret}`)).toBe(false);
  });
});

describe('packing', () => {
  test.each([
    ['an old kind of pack index', 'git config pack.indexVersion 1', ''],
    ['a multi-pack index of its earlier pack', '', 'git -c core.multiPackIndex=true multi-pack-index write'],
  ])('loses nothing with %s', async (_name, setUp, between) => {
    const repo = makeRepo();
    repo.sh(`git config gitbak.prune false; ${setUp}`);
    for (const round of [1, 2]) {
      repo.sh(`${fill(`big${round}`, 1)}; git add big${round}; git commit -qm big; ${fill('db', 2)}`);
      await now({ ...repo.options, ...PACKING });
      repo.sh(between);
    }
    repo.sh('git cat-file -e HEAD:big1; git cat-file -e gitbak/shadow/1:db');
    expect([looseOf(repo), repo.fsck()]).toEqual([0, '']);
  });

  const without = (request) => ({ ...request, stdin: request.stdin.subarray(request.stdin.indexOf(10) + 1) });
  test.each([
    ['the new pack lacks an object', without, ''],
    ['the new pack is cut short', undefined, 'truncate -s 4096 $(ls -t .git/objects/pack/*.pack | head -1)'],
    ['its index cannot be read', undefined, 'truncate -s 100 $(ls -t .git/objects/pack/*.idx | head -1)'],
    ['a git gc has begun meanwhile', undefined, 'echo 1 host > .git/gc.pid'],
  ])('removes no file if %s', async (_name, change = (request) => request, script) => {
    const repo = await withVersions(1);
    const real = createExecutor();
    let packings = 0;
    const executor = {
      async execute(request) {
        if (verbOf(request) !== 'pack-objects') return real.execute(request);
        packings++;
        return real.execute(change(request)).finally(() => repo.sh(script));
      },
    };
    repo.sh(touchUp);
    await now({ ...repo.options, ...PACKING, executor });
    expect([packings, looseOf(repo)]).toEqual([1, 2]);
  });

  test('leaves precious objects where they are', async () => {
    const repo = await withVersions(1);
    repo.sh(`git config core.repositoryFormatVersion 1; git config extensions.preciousObjects true; ${touchUp}`);
    await now({ ...repo.options, ...PACKING });
    expect([looseOf(repo), packsOf(repo)]).toEqual([2, []]);
    expect((await gitbak(repo, 'prune', '--keep-last', '1', '--yes')).stdout).toContain('does not come back');
  });
});

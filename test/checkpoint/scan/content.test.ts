import { randomBytes } from 'node:crypto';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { log, now, restore } from '../../../src/index.js';
import { RecordingExecutor } from '../../../src/testing.js';
import { gitIsBefore, IS_REFTABLE, lacks } from '../../helpers/environment.js';
import { folder, makeRepo, Repo } from '../../helpers/repo.js';
import { createSession, startSession } from '../../helpers/session.js';

const COMMIT = 'git add -A; git commit -qm setup';
const TREE = `mkdir -p d/sub e; echo 1 > d/x; echo 2 > d/sub/y; echo 3 > e/z; echo 4 > d.txt; ${COMMIT}`;
const SUBMODULE = `git init -q ~/lib; git -C ~/lib commit -q --allow-empty -m lib
  git -c protocol.file.allow=always submodule -q add ~/lib sub; ${COMMIT}`;

// Each: what is set up before the session starts, and what is done while it runs.
const CASES = {
  'a tracked file that is ignored': [`echo f > .gitignore; ${COMMIT}`, 'echo two > f'],
  'a same-size edit in the same second': ['', 'git status -s; echo two > f'],
  'modes, symlinks and empty files': [
    TREE,
    'chmod +x f; ln -s nowhere link; rm d/x; ln -s ../f d/x; touch empty; mkdir hollow',
  ],
  'a folder replaced by a link': [TREE, 'mv d e2; ln -s e2 d'],
  'files and folders changing places': [TREE, 'rm -r d f; echo file > d; mkdir -p f/deep; echo x > f/deep/x'],
  'everything deleted': [TREE, 'git rm -rq --cached .; git reset -q; rm -r d e f d.txt'],
  'a named pipe': ['', 'mkfifo pipe; echo two > f'],
  'intent to add': ['', 'echo new > g; echo gone > h; git add -N g h; rm h'],
  'index version 4': [`${TREE}; git update-index --index-version 4`, 'echo two > d/x; rm e/z'],
  'a split index': [
    `${TREE}; git config core.splitIndex true; git update-index --split-index`,
    'echo two > d/x; rm e/z',
  ],
  'the untracked cache': [`${TREE}; git config feature.manyFiles true; git status -s`, 'echo new > d/sub/new'],
  'a sparse checkout': [`${TREE}; git sparse-checkout set d`, 'echo two > d/x; rm d/sub/y'],
  'a sparse index': [`${TREE}; git sparse-checkout set --sparse-index d`, 'echo two > d/x; echo new > d/new'],
  'a sparse checkout without cones': [`${TREE}; git sparse-checkout set --no-cone /d/x`, 'echo two > d/x'],
  'packed refs': ['git pack-refs --all', 'git pack-refs --all; echo two > f'],
  'a submodule that moved on': [SUBMODULE, 'git -C sub commit -q --allow-empty -m next'],
  'a submodule that was removed': [SUBMODULE, 'rm -rf sub'],
  'core.autocrlf': [
    'git config core.autocrlf true; git config core.safecrlf true',
    'printf "a\\r\\nb\\n" > f; printf "c\\r\\n" > g',
  ],
  'CRLF that was committed before core.autocrlf': [
    `printf "a\\r\\n" > f; ${COMMIT}; git config core.autocrlf true`,
    'printf "b\\r\\n" >> f',
  ],
  'core.fileMode=false': [
    `chmod +x f; ${COMMIT}; git config core.fileMode false`,
    'chmod -x f; echo two > f; echo g > g; chmod +x g',
  ],
  'core.symlinks=false': [
    `ln -s f link; ${COMMIT}; git config core.symlinks false; rm link; git checkout -q link`,
    'printf g > link',
  ],
  'a clean filter': [
    "git config filter.up.clean 'tr a-z A-Z'; echo '*.up filter=up' > .git/info/attributes",
    'echo secret > a.up',
  ],
  'ident and working-tree-encoding': [
    `printf 'i ident\\nu working-tree-encoding=UTF-16\\n' > .gitattributes; ${COMMIT}`,
    "echo '$Id: x $' > i; echo text | iconv -t UTF-16 > u",
  ],
  'attributes that are outside the sparse checkout': [
    `git config filter.up.clean 'tr a-z A-Z'; echo 'x filter=up' > .gitattributes; ${TREE}; git sparse-checkout set --no-cone /d/`,
    'echo secret > d/x',
  ],
  'config that alters output': [
    `for c in status.showUntrackedFiles=no status.short=true status.branch=true status.showStash=true status.renames=copies \\
      status.relativePaths=false color.ui=always core.quotePath=true core.abbrev=4 diff.renames=true diff.noprefix=true \\
      log.showSignature=true format.pretty=oneline i18n.commitEncoding=latin1 i18n.logOutputEncoding=UTF-16 core.pager=false \\
      core.commentChar=G commit.cleanup=strip core.warnAmbiguousRefs=true; do git config "\${c%%=*}" "\${c#*=}"; done; git tag work`,
    'mv f é; echo new > g',
  ],
};

describe.each([
  ['on a branch', {}],
  ['aside', { shadow: true }],
])('%s, a checkpoint is what git add -A would record', (_mode, config) => {
  test.each(Object.entries(CASES))('%s', async (_name, [setup, change]) => {
    const repo = makeRepo();
    repo.sh(setup);
    const session = await startSession(repo, config);
    for (const script of [change, 'if [ -f d/x ]; then echo later >> d/x; else echo later > later; fi']) {
      repo.sh(script);
      const [expected, disk] = [repo.wouldAdd(), repo.disk()];
      const { skipped, aside } = await session.tick();
      // The end of a submodule's session leads to a look of its own, which may come first.
      expect([session.of('checkpoint').at(-1)?.tree, skipped, aside, repo.disk()]).toEqual([expected, [], null, disk]);
      expect((await session.tick()).checkpoint).toBeNull();
    }
    if (!config.shadow) expect(repo.git('status', '--porcelain', '-uall')).toBe('');
    expect([repo.fsck(), (await log(repo.options)).length]).toEqual(['', 2]);
  });
});

describe('repository shapes', () => {
  const SHAPES = {
    'SHA-256': 'git init -q --object-format=sha256 w; cd w; git commit -q --allow-empty -m x',
    'a separate git directory': 'git init -q --separate-git-dir store w',
    'a shallow clone': 'git clone -q --depth 1 "file://$ORIGIN" w',
    'a partial clone':
      'git -C "$ORIGIN" config uploadpack.allowFilter true; git clone -q --filter=tree:0 "file://$ORIGIN" w',
    'a clone that borrows objects': 'git clone -q --shared "$ORIGIN" w',
    'a work tree of a bare repository': 'git clone -q --bare "$ORIGIN" b; git -C b worktree add -q ../w',
    'a folder with odd characters': `git init -q $'a\\nb "c" %d'; ln -s a*b* w`,
  };
  test.each(Object.entries(SHAPES))('%s', async (_name, script) => {
    const parent = new Repo(folder());
    parent.sh(`ORIGIN=${makeRepo().root}; ${script}`);
    const repo = new Repo(parent.path('w'));
    repo.write('d/g', 'new');
    const expected = repo.wouldAdd();
    const { checkpoint } = await createSession(repo).tick();
    expect([checkpoint.tree, repo.git('status', '-s'), repo.fsck()]).toEqual([expected, '', '']);
  });
});

test('odd names are saved and restored exactly', async () => {
  const repo = makeRepo();
  const names = ['-rf', 'é [x]*', ':(top)x', 'a\nb/c\td', ' lead ', '"q"\\', '\x1b[31m'];
  for (const name of names) repo.write(name, name);
  writeFileSync(Buffer.from(`${repo.root}/latin\xe9`, 'latin1'), 'not UTF-8');
  const [expected, disk] = [repo.wouldAdd(), repo.disk()];
  const session = await startSession(repo);
  expect([repo.git('rev-parse', 'HEAD^{tree}'), repo.git('status', '-s')]).toEqual([expected, '']);
  repo.sh('rm -r ./*');
  await session.stop();
  expect((await restore({ ...repo.options, when: '1', paths: ['é [x]*', ':(top)x'] })).written).toEqual([
    ':(top)x',
    'é [x]*',
  ]);
  await restore({ ...repo.options, when: '1' });
  expect(repo.disk()).toBe(disk);
});

test('no hook, signer or monitor runs', async () => {
  const repo = makeRepo();
  const hooks =
    'pre-commit prepare-commit-msg commit-msg post-commit post-checkout post-index-change reference-transaction pre-auto-gc';
  for (const hook of hooks.split(' ')) repo.script(`.git/hooks/${hook}`, 'echo "$0" >> ~/ran; exit 1');
  repo.sh(
    'git config commit.gpgSign true; git config gpg.program .git/hooks/pre-commit; git config core.fsmonitor .git/hooks/pre-commit',
  );
  repo.write('f', 'two');
  await (await startSession(repo)).stop();
  expect([repo.succeeds('test -e ~/ran'), repo.show('work', 'f')]).toEqual([false, 'two']);
});

test('objects follow core.sharedRepository, and one that a power cut emptied is written again', async () => {
  const repo = makeRepo('--shared=0660');
  repo.write('d/g', 'new');
  repo.sh(`o=.git/objects/$(git rev-parse ${repo.wouldAdd()}:d | sed 's|..|&/|'); rm -f $o; : > $o`);
  await startSession(repo);
  expect([repo.sh("find .git/objects/?? -printf '%y %m\\n' | sort -u"), repo.fsck()]).toEqual(['d 2770\nf 440', '']);
});

test('sign: true signs', async () => {
  const repo = makeRepo();
  repo.script('.git/signer', 'cat >/dev/null; printf "\\n[GNUPG:] SIG_CREATED \\n" >&2; echo SIGNATURE');
  repo.sh('git config gpg.program "$PWD/.git/signer"; echo two > f');
  await startSession(repo, { sign: true });
  expect(repo.git('cat-file', 'commit', 'gitbak/work/1')).toMatch(/gpgsig(-sha256)? SIGNATURE/);
});

test('with no identity, a fallback is used and no config is written', async () => {
  const repo = makeRepo();
  repo.sh('printf "[user]\\nuseConfigOnly = true\\n" > ~/.gitconfig; echo two > f');
  const config = repo.git('config', '--list');
  await startSession(repo);
  expect([repo.git('log', '-1', '--format=%an <%ce>'), repo.git('config', '--list')]).toEqual([
    'gitbak <gitbak@localhost>',
    config,
  ]);
});

test.each([
  ['git config user.name ,', 'gitbak gitbak@localhost gitbak gitbak@localhost'],
  ['git config author.name Ann; git config committer.email c@example.com', 'Ann test@example.com Test c@example.com'],
  ["git config x.y $'\\nGIT_AUTHOR_IDENT=Eve <e@example.com>'", 'Test test@example.com Test test@example.com'],
  [
    'git config --global --unset user.email; git config user.useConfigOnly true',
    'gitbak gitbak@localhost gitbak gitbak@localhost',
  ],
])('the author and the committer are those that git would use: %s', async (script, people) => {
  const repo = makeRepo();
  repo.sh(`${script}; echo two > f`);
  const { checkpoint } = await now(repo.options);
  expect(repo.git('log', '-1', '--format=%an %ae %cn %ce', checkpoint.commit)).toBe(people);
});

test('inherited GIT_DIR and GIT_INDEX_FILE do not redirect it', async () => {
  const [repo, other] = [makeRepo(), makeRepo()];
  const before = other.sh('find .git -type f -exec cksum {} +');
  repo.write('f', 'two');
  Object.assign(process.env, { GIT_DIR: other.path('.git'), GIT_INDEX_FILE: other.path('.git/index') });
  await (await startSession(repo)).stop();
  for (const name of ['GIT_DIR', 'GIT_INDEX_FILE']) delete process.env[name];
  expect([repo.show('work', 'f'), other.sh('find .git -type f -exec cksum {} +')]).toEqual(['two', before]);
});

test.skipIf(lacks('git-lfs'))('Git LFS: a pointer is stored, and the content comes back', async () => {
  const repo = makeRepo();
  repo.sh(
    `git lfs install; git lfs track '*.bin'; chmod 644 .gitattributes; ${COMMIT}; head -c 5000 /dev/urandom > a.bin`,
  );
  const disk = repo.disk();
  const session = await startSession(repo);
  expect([repo.show('work', 'a.bin'), repo.git('status', '-s')]).toEqual([
    expect.stringMatching(/^version https:.*\nsize 5000$/s),
    '',
  ]);
  repo.sh('rm a.bin .gitattributes');
  await session.stop();
  await restore({ ...repo.options, when: '1' });
  expect(repo.disk()).toBe(disk);
});

test.each(['true', 'false'])('a failing filter (required=%s) never means raw bytes', async (required) => {
  const repo = makeRepo();
  repo.sh(`git config filter.crypt.clean 'tr a-z A-Z'; git config filter.crypt.required ${required}
    echo '*.key filter=crypt' > .gitattributes; echo old > a.key; ${COMMIT}; git config filter.crypt.clean false`);
  repo.sh('echo new > a.key; echo plain > b.key; echo two > f');
  const session = await startSession(repo);
  expect([repo.show('work', 'a.key'), repo.files('work'), repo.show('work', 'f')]).toEqual([
    'OLD',
    ['.gitattributes', 'a.key', 'f'],
    'two',
  ]);
  expect(session.of('skipped').map(({ path, detail }) => [path, detail.includes('filter')])).toEqual([
    ['a.key', true],
    ['b.key', true],
  ]);
  repo.sh("git config filter.crypt.clean 'tr a-z A-Z'");
  await session.tick();
  expect(repo.show('work', 'b.key')).toBe('PLAIN');
});

test.each([
  ['attributes that were deleted', "echo '* text=auto' > .gitattributes", "rm .gitattributes; printf 'a\\r\\n' > g"],
  [
    'a filter whose output varies',
    "git config filter.salt.clean 'cat; date +%N'; echo 'g filter=salt' > .gitattributes",
    'echo a > g',
  ],
])('with %s, the index gets the very blob that was saved', async (_name, setup, change) => {
  const repo = makeRepo();
  repo.sh(`${setup}; ${COMMIT}; ${change}; touch -d '1 minute ago' g`);
  await startSession(repo);
  expect([repo.git('write-tree'), repo.git('status', '-s'), repo.fsck()]).toEqual([
    repo.git('rev-parse', 'work^{tree}'),
    '',
    '',
  ]);
});

test.each(['2', '3', '4'])(
  'in an index of version %s, saved files get their times, so plumbing finds them clean',
  async (version) => {
    const repo = makeRepo();
    const long = `d/${'n'.repeat(200)}`;
    // Enough files for the index to be read in more than one piece.
    repo.sh(
      `mkdir big; touch big/{1..5000}; ${TREE}; git update-index --index-version ${version}; [ ${version} = 2 ] || git update-index --skip-worktree d.txt`,
    );
    repo.sh(`echo two | tee f ${long} d/x e/z big/{1..5000..7}; ln -s f link`);
    await startSession(repo);
    expect([repo.git('diff-files', '--name-only'), repo.fsck()]).toEqual(['', '']);
  },
);

test('an untracked file that was saved aside and is then ignored is left out', async () => {
  const repo = makeRepo();
  repo.write('notes', 'mine');
  const session = await startSession(repo, { shadow: true });
  repo.sh('echo notes >> .git/info/exclude');
  expect(repo.files((await session.tick()).checkpoint.commit)).toEqual(['f']);
});

test('uncommitted files are hashed once, and again when their attributes change', async () => {
  const repo = makeRepo();
  repo.sh("git config filter.up.clean 'tr a-z A-Z'; echo text > a; echo text > b");
  const executor = new RecordingExecutor();
  const session = await startSession(repo, { shadow: true }, { executor });
  executor.calls.length = 0;
  repo.write('b', 'more');
  await session.tick();
  expect(
    executor.calls
      .filter(({ request }) => request.args.includes('update-index'))
      .map(({ request }) => String(request.stdin)),
  ).toEqual(['b\0']);
  repo.write('.gitattributes', 'a filter=up');
  expect(repo.show((await session.tick()).checkpoint.commit, 'a')).toBe('TEXT');
});

test.skipIf(IS_REFTABLE)('an empty ref left by a power cut is mended, and its number is not used again', async () => {
  const repo = makeRepo();
  repo.write('f', 'two');
  await createSession(repo, { shadow: true }).tick();
  repo.sh(
    `: > .git/refs/gitbak/shadow/2; touch -d '1 hour ago' .git/refs/gitbak/shadow/3.lock; git remote add origin ${makeRepo().root}; echo three > f`,
  );
  expect(repo.fsck()).not.toBe('');
  const executor = new RecordingExecutor();
  await startSession(repo, { shadow: true }, { executor });
  expect([repo.ids(), repo.succeeds('git fetch -q'), repo.fsck()]).toEqual([['shadow/1', 'shadow/3'], true, '']);
  expect(executor.calls.find(({ request }) => request.args.includes('update-ref')).request.args).toContain(
    gitIsBefore('2.36') ? 'core.fsyncObjectFiles=true' : 'core.fsync=committed',
  );
});

test('a change to thousands of files and folders is stored in packs, just as git would have stored it', async () => {
  const repo = makeRepo();
  // A newer git would repack in the background.
  repo.git('config', 'maintenance.auto', 'false');
  repo.write('.gitattributes', '*.crlf text\n');
  for (let index = 0; index < 600; index++) repo.write(`d${index}/a.crlf`, `${index}\r\n`);
  // Its tree is longer than one block of the pack.
  for (let index = 0; index < 1800; index++)
    repo.write(`wide/a-long-name-${index}`, index % 100 === 0 ? '' : `wide ${index}\n`);
  // These grow when they are compressed.
  for (const size of [512, 2047, 128 * 1024]) repo.write(`wide/random-${size}`, randomBytes(size));
  const { checkpoint } = await now(repo.options);
  expect(repo.sh('ls .git/objects/pack')).toMatch(/^(pack-\S+\s*)+$/);
  expect([repo.fsck(), checkpoint.tree]).toEqual(['', repo.wouldAdd()]);
});

test.each(['echo "* text=auto" > .gitattributes', 'git config core.autocrlf true'])(
  'many files at once go into a pack, each as git converts it: %s',
  async (setting) => {
    const repo = makeRepo();
    repo.sh(
      `${setting}; mkdir d; for n in {1..600}; do echo $n > d/$n; done; seq 2000 > d/long; seq 50000 > d/large; printf 'a\\r\\n' > d/crlf; ln -s f d/link`,
    );
    const { checkpoint } = await now(repo.options);
    expect(Number.parseInt(repo.git('count-objects'), 10)).toBeLessThan(20);
    expect([repo.fsck(), checkpoint.tree]).toEqual(['', repo.wouldAdd()]);
  },
);

describe('after a change to many folders that stays uncommitted', () => {
  const packs = (repo) => repo.sh('ls .git/objects/pack/*.pack');

  async function withManySaved(options = {}) {
    const repo = makeRepo();
    repo.sh('git config maintenance.auto false; mkdir d{1..600}; for n in {1..600}; do echo $n > d$n/x; done');
    await now({ ...repo.options, ...options });
    repo.write('f', 'two');
    return repo;
  }

  async function expectWhole(repo) {
    const { checkpoint } = await now(repo.options);
    expect(checkpoint.tree).toBe(repo.copy().wouldAdd());
    expect(repo.succeeds(`git rev-list --objects ${checkpoint.commit}`)).toBe(true);
  }

  test('the next checkpoint stores only what is new', async () => {
    const repo = await withManySaved();
    const before = [packs(repo), Number.parseInt(repo.git('count-objects'), 10) + 3];
    await expectWhole(repo);
    expect([packs(repo), Number.parseInt(repo.git('count-objects'), 10)]).toEqual(before);
  });

  test('so does the checkpoint that a restore takes', async () => {
    const repo = await withManySaved();
    const before = packs(repo);
    await restore({ ...repo.options, when: '1', paths: ['f'] });
    expect([packs(repo), repo.show('gitbak/shadow/2', 'f'), repo.fsck()]).toEqual([before, 'two', '']);
  });

  test('it stores again a file whose packed copy is corrupt', async () => {
    const repo = await withManySaved();
    for (const pack of packs(repo).split('\n')) {
      const bytes = readFileSync(repo.path(pack));
      rmSync(repo.path(pack));
      repo.write(pack, Buffer.from(bytes.toString('latin1').replace('577\n', '578\n'), 'latin1'));
    }
    expect(repo.succeeds('git cat-file blob gitbak/shadow/1:d577/x')).toBe(false);
    await now(repo.options);
    repo.sh('rm d577/x');
    await restore({ ...repo.options, when: '2', paths: ['d577/x'] });
    expect(repo.read('d577/x')).toBe('577\n');
  });

  test.each(['d1/x', 'd1'])('it stores again what the clone has lost, though the vault has it: %s', async (path) => {
    const repo = await withManySaved({ vault: true });
    await expectWhole(repo);
    repo.write('f', 'three');
    const oid = repo.git('rev-parse', `gitbak/shadow/1:${path}`);
    repo.sh(`for i in .git/objects/pack/*.idx; do ! git show-index < $i | grep -q ${oid} || rm -f \${i%idx}*; done`);
    expect(repo.succeeds(`git cat-file -e ${oid}`)).toBe(false);
    await expectWhole(repo);
  });
});

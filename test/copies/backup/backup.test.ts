import { randomBytes } from 'node:crypto';
import { cpSync, existsSync, readFileSync, renameSync, rmSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { backup, forget, now, prune, rescue, setUpBackup, status, verifyBackup } from '../../../src/index.js';
import { loseMachine, makeBackup, wholeState } from '../../helpers/backup.js';
import { eventually, gate, gitbak, interceptGit, json, start } from '../../helpers/command.js';
import { IS_REFTABLE, lacks } from '../../helpers/environment.js';
import { emptyRepo, folder, makeRepo, Repo } from '../../helpers/repo.js';
import { MINUTE, startSession } from '../../helpers/session.js';
import { objectsOf, saveWithVault } from '../../helpers/vault.js';

const WORK = `git tag -am v1 v1; git switch -qc side-branch; echo unpushed > g; git add g; git commit -qm unpushed; git switch -q main
  for text in one two; do echo $text >> f; git stash -q; done; echo staged > f; git add f; echo uncommitted-words > f; echo new > new`;
const kinds = ({ projects }) => projects.map(({ sent, error }) => error?.message ?? sent);

async function sendVersions(repo, ...texts) {
  for (const text of texts) {
    repo.write('f', text);
    await saveWithVault(repo);
    await backup();
  }
}

test('a new machine gets every project back from the destination and the key, which show nothing of them', async () => {
  const [repo, other, destination, key] = [makeRepo(), makeRepo(), folder(), join(folder(), 'key')];
  repo.sh(
    `git -c protocol.file.allow=always submodule -q add ${makeRepo().root} sub; git commit -qm sub; ${WORK}; echo inner > sub/f`,
  );
  for (const each of [repo, other]) await (await startSession(each, { shadow: true, vault: true })).stop();
  const preview = await gitbak('/', 'backup', 'setup', destination, '--key', key, '--dry-run');
  expect([preview.stdout, existsSync(key)]).toEqual([
    expect.stringMatching(/3 projects of about [\s\S]*off this machine/),
    false,
  ]);
  expect(await gitbak('/', 'backup', 'setup', destination, '--key', key, '--yes')).toMatchObject({
    code: 0,
    stderr: '',
  });
  repo.sh('git branch later; git tag -d v1');
  await gitbak('/', 'backup');
  const before = [wholeState(repo), wholeState(other), repo.sh('git -C sub status -sb')];
  const shell = new Repo('/');
  expect([
    statSync(key).mode & 0o777,
    shell.succeeds(`grep -rqaE 'side-branch|uncommitted-words|refs/|${repo.root}' ${destination}`),
    shell.succeeds(`grep -rqa AGE-SECRET-KEY $HOME ${repo.root} ${destination}`),
    (await gitbak('/', 'backup', 'verify', '--key', key)).code,
  ]).toEqual([0o600, false, false, 0]);
  loseMachine(repo, other);
  const { stdout } = await gitbak('/', 'rescue', '--from', destination, '--key', key);
  const all = /all back: gitbak (.*)/.exec(stdout)[1].split(' ');
  expect([(await gitbak('/', ...all, '--dry-run')).code, repo.has('.'), (await rescue()).projects]).toEqual([
    0,
    false,
    [],
  ]);
  expect(await gitbak('/', ...all, '--yes')).toMatchObject({ code: 0, stderr: '' });
  expect([wholeState(repo), wholeState(other), repo.sh('git -C sub status -sb')]).toEqual(before);
  expect([repo.fsck(), (await rescue()).projects, (await status(repo.options)).vault.problem]).toEqual(['', [], null]);
});

test.skipIf(lacks('age') || lacks('git-lfs') || IS_REFTABLE).each(['sha1', 'sha256', 'shallow'])(
  'the manual recovers a %s project with stock age and git, and so does rescue',
  async (kind) => {
    const repo = kind === 'sha256' ? makeRepo('--object-format=sha256') : makeRepo();
    const { destination, key, bundles, options } = await makeBackup();
    repo.sh(
      "git lfs install; git lfs track '*.bin'; chmod 644 .gitattributes; echo old > a.bin; git add .; git commit -qm lfs",
    );
    if (kind === 'shallow')
      repo.sh('git rev-parse HEAD > .git/shallow; git reflog expire --expire=now --all; git gc -q --prune=now');
    for (const script of [WORK, 'echo large > b.bin; git reset -q; git branch later']) {
      repo.sh(script);
      await saveWithVault(repo);
      expect((await gitbak('/', 'backup')).code).toBe(0);
    }
    const seen = (each) => [
      each.sh('git for-each-ref refs/heads refs/tags; git status -sb; git log --oneline'),
      each.disk(),
    ];
    const [byHand, rescued] = [new Repo(folder()), new Repo(folder())];
    const script = /<!-- recovery -->\n```sh\n([^`]*)/.exec(readFileSync('docs/backup.md', 'utf8'))[1];
    const own = kind === 'sha256' ? script.replace('init -q', 'init -q --object-format=sha256') : script;
    byHand.sh(`KEY=${key}; DIR=${dirname(bundles()[0])}\n${own}`);
    await rescue({ ...options, path: repo.root, to: rescued.root });
    expect([bundles().length, seen(byHand), seen(rescued), byHand.fsck(), rescued.fsck()]).toEqual([
      2,
      seen(repo),
      seen(repo),
      '',
      '',
    ]);
    expect(new Repo(destination).succeeds(`find . | grep -q $(sha256sum ${repo.path('b.bin')} | cut -c 1-16)`)).toBe(
      false,
    );
  },
);

test('a partial clone, a project with no commit, and hidden checkpoints come back', async () => {
  const [origin, partial, empty] = [makeRepo(), new Repo(folder()), emptyRepo()];
  origin.sh('git config uploadpack.allowFilter true; echo two > f; git commit -qam two');
  partial.sh(`git clone -q --filter=blob:none file://${origin.root} .`);
  const { options } = await makeBackup();
  for (const text of ['early', 'late']) {
    for (const repo of [partial, empty]) {
      repo.write('g', text);
      await saveWithVault(repo, { hidden: true });
    }
    await backup();
  }
  loseMachine(origin, partial, empty);
  await rescue({ ...options, all: true });
  expect([partial.sh('cat f g'), partial.fsck(), partial.ids(), empty.read('g')]).toEqual([
    'two\nlate',
    '',
    [],
    'late',
  ]);
});

test.each([false, true])('private files go along only when asked for: %s', async (withPrivate) => {
  const [repo, { options }] = [makeRepo(), await makeBackup({ withPrivate })];
  repo.sh('echo A=1 > .env; chmod 640 .env');
  await saveWithVault(repo, { private: ['.env'] });
  await backup();
  const secret = repo.git('hash-object', '.env');
  loseMachine(repo);
  const [{ notes }] = (await rescue({ ...options, path: repo.root })).rescued;
  const vault = new Repo((await status(repo.options)).vault.path);
  expect([objectsOf(vault).includes(secret), objectsOf(repo).includes(secret), notes.length]).toEqual([
    withPrivate,
    false,
    Number(!withPrivate),
  ]);
  expect(repo.has('.env') && repo.sh('stat -c %a .env')).toBe(withPrivate && '640');
});

test('an edit of one line adds little, also in a large new file, and no change adds nothing', async () => {
  const repo = makeRepo();
  await makeBackup();
  repo.write('large', randomBytes(500_000).toString('base64').replace(/.{70}/g, '$&\n'));
  await saveWithVault(repo);
  await backup();
  repo.sh('sed -i 500s/^/edit/ large');
  await now(repo.options);
  const [first, second] = [await backup(), await backup()];
  expect([kinds(first), first.projects[0].bytes < 5000, kinds(second)]).toEqual([['increment'], true, ['nothing']]);
});

test.each([
  ['forget', (repo) => forget({ ...repo.options, paths: ['leak'] })],
  ['prune', (repo) => prune({ ...repo.options, drop: ['shadow/1'] })],
])('%s reaches it, at once or when it is back', async (_name, remove) => {
  for (const isAway of [false, true]) {
    const [repo, { destination, options, bundles }] = [makeRepo(), await makeBackup()];
    repo.write('leak', 'hunter2');
    const leak = repo.git('hash-object', 'leak');
    await sendVersions(repo, 'two');
    repo.sh('rm leak');
    await sendVersions(repo, 'three');
    const warnings = [];
    if (isAway) renameSync(destination, `${destination}.away`);
    await remove({ options: { ...repo.options, onWarning: ({ message }) => warnings.push(message) } });
    if (isAway) renameSync(`${destination}.away`, destination);
    if (isAway) await backup();
    loseMachine(repo);
    await rescue({ ...options, path: repo.root });
    const vault = new Repo((await status(repo.options)).vault.path);
    expect([bundles().length, objectsOf(vault).includes(leak), repo.read('f')]).toEqual([1, false, 'three']);
    expect(warnings.some((message) => message.includes('backup still holds'))).toBe(isAway);
    loseMachine(repo);
  }
});

test('a session sends within minutes and at its end, saves while the destination is away, and status tells', async () => {
  const [repo, { destination, options, bundles }] = [makeRepo(), await makeBackup()];
  const session = await startSession(repo, { shadow: true, vault: true });
  const health = async (later = 0) => {
    const state = await status({ ...repo.options, clock: { now: () => Date.now() + later } });
    return [state.health.level, state.backup.isOverdue];
  };
  const pause = async () => {
    await eventually(() => expect(session.clock.hasTimer(2 * MINUTE)).toBe(true));
    session.clock.advance(2 * MINUTE);
  };
  expect([await health(), await health(61 * MINUTE)]).toEqual([
    ['good', false],
    ['warning', true],
  ]);
  await pause();
  await eventually(async () => expect(await health(61 * MINUTE)).toEqual(['good', false]));
  renameSync(join(destination, 'gitbak'), `${destination}.away`);
  repo.write('f', 'while away');
  await now(repo.options);
  const warned = session.until(({ message }) => message?.includes('backup is not up to date'));
  await pause();
  await warned;
  expect([await health(), repo.holds('while away'), bundles()]).toEqual([['warning', false], true, []]);
  expect((await gitbak(repo, 'status')).stdout).toMatch(/Backup +sent .* is not there/);
  renameSync(`${destination}.away`, join(destination, 'gitbak'));
  repo.write('f', 'last words');
  await session.stop();
  loseMachine(repo);
  await rescue({ ...options, path: repo.root });
  expect(repo.read('f')).toBe('last words');
});

test.each([
  ['missing', (path) => rmSync(path), /000003.bundle.age cannot be read, because it is missing/],
  [
    'cut',
    (path) => truncateSync(path, statSync(path).size - 9),
    /000003.bundle.age cannot be read, because it is cut short/,
  ],
  ['empty', (path) => truncateSync(path), /000003.bundle.age cannot be read, because it is cut short/],
])('a file that is %s is named, the rest is rescued, and the next backup mends it', async (_name, spoil, said) => {
  const [repo, other, { bundles, flags, key }] = [makeRepo(), makeRepo(), await makeBackup()];
  await sendVersions(repo, '1', '2', '3', '4');
  const third = bundles()[2];
  await sendVersions(other, 'other');
  spoil(third);
  writeFileSync(join(dirname(third), '.syncthing.000005.bundle.age.tmp'), 'half');
  const to = new Repo(folder());
  expect(await gitbak('/', 'rescue', ...flags, '--all', '--to', to.root, '--yes')).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(said),
  });
  expect(to.sh('for file in */f; do cat $file; echo; done | sort')).toBe('2\nother');
  expect(await gitbak('/', 'backup', 'verify', '--key', key)).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(said),
  });
  await backup();
  expect((await verifyBackup({ key })).projects.flatMap(({ problems }) => problems)).toEqual([]);
});

test('verify notices a lost last file, and damage that keeps the size; a lost name costs nothing', async () => {
  const [repo, { bundles, files, key, options }] = [makeRepo(), await makeBackup()];
  const problems = async () => (await verifyBackup({ key })).projects.flatMap((project) => project.problems);
  await sendVersions(repo, '1', '2');
  rmSync(bundles()[1]);
  expect(await problems()).toEqual([expect.stringContaining('000002.bundle.age is missing')]);
  await backup();
  writeFileSync(bundles()[0], readFileSync(bundles()[0]).fill(0, 400, 410));
  expect([await problems(), kinds(await backup()), await problems()]).toEqual([
    [expect.stringContaining('damaged')],
    ['full'],
    [],
  ]);
  rmSync(files().find((path) => path.endsWith('about.age')));
  loseMachine(repo);
  await rescue({ ...options, path: repo.root });
  expect(repo.read('f')).toBe('2');
});

test('a kill while a new generation is written spoils nothing, and leaves nothing for long', async () => {
  const [repo, { files, key, options }] = [makeRepo(), await makeBackup()];
  await sendVersions(repo, '1', '2');
  await setUpBackup({ destination: options.from, key, withPrivate: true });
  const hold = gate();
  interceptGit('pack-objects --quiet --stdout', hold.script);
  const run = start('/', ['backup']);
  await hold.reached();
  await eventually(() => expect(files().some((path) => path.endsWith('.tmp'))).toBe(true));
  await run.stop('SIGKILL');
  hold.open();
  const to = new Repo(folder());
  expect((await rescue({ ...options, path: repo.root, to: to.root })).problems).toBeUndefined();
  await backup();
  expect([to.read('f'), files().filter((path) => /\.tmp$|\/00000[12]\/.*\.age$/.test(path)).length]).toEqual(['2', 2]);
});

test('two machines share a destination, also with one path, and one needs only the public key', async () => {
  const [repo, { destination, key, options }] = [makeRepo(), await makeBackup()];
  await sendVersions(repo, 'first machine');
  const [copy, publicKey] = [repo.copy(), join(folder(), 'public')];
  loseMachine(repo);
  cpSync(copy.root, repo.root, { recursive: true });
  writeFileSync(publicKey, /age1\w+/.exec(readFileSync(key, 'utf8'))[0]);
  await makeBackup({ destination, key: publicKey });
  await sendVersions(repo, 'second machine');
  const { projects } = await rescue(options);
  const texts = [];
  for (const { vault } of projects) {
    const to = new Repo(folder());
    await rescue({ ...options, path: vault, to: to.root });
    texts.push(to.read('f'));
  }
  expect(texts).toEqual(['second machine', 'first machine']);
  await expect(rescue({ ...options, key: publicKey })).rejects.toThrow('only the public key');
});

test('hooks and config that would run a program are put aside, and named', async () => {
  const [repo, { flags }, ran] = [makeRepo(), await makeBackup(), join(folder(), 'ran')];
  repo.sh(
    `git remote add origin /somewhere; git remote add helper 'ext::sh -c x'; echo '* filter=own' > .gitattributes; git config user.name Mine`,
  );
  await saveWithVault(repo);
  repo.script('.git/hooks/post-checkout', `touch ${ran}`);
  repo.sh(`git config filter.own.smudge 'touch ${ran}; cat'; git config alias.x '!touch ${ran}'`);
  await backup();
  loseMachine(repo);
  const { stdout } = await gitbak('/', 'rescue', ...flags, repo.root, '--yes');
  repo.sh('git switch -qc other; git x 2> /dev/null || true');
  for (const name of ['hooks/post-checkout', 'filter.own.smudge', 'alias.x', 'remote.helper.url'])
    expect(stdout).toContain(name);
  expect([
    existsSync(ran),
    repo.sh('git config user.name; git config remote.origin.url; ls .git/gitbak/from-backup'),
  ]).toEqual([false, 'Mine\n/somewhere\nconfig\nhooks']);
});

test('a project can be left out, with the repositories inside it', async () => {
  const [repo, { files }] = [makeRepo(), await makeBackup()];
  repo.sh(`git -c protocol.file.allow=always submodule -q add ${makeRepo().root} sub; git config gitbak.backup false`);
  await (await startSession(repo, { shadow: true, vault: true })).stop();
  expect([kinds(await backup()), files(), (await json(repo, 'status')).backup.isLeftOut]).toEqual([
    ['left-out', 'left-out'],
    [],
    true,
  ]);
});

test('bad input gets a clear error, and no key is ever overwritten', async () => {
  const [repo, notes] = [makeRepo(), join(folder(), 'notes')];
  const said = async (...args) => (await gitbak('/', ...args)).stderr;
  expect(await said('backup')).toContain('no backup is set up');
  const { key: otherKey } = await makeBackup();
  const { destination, key } = await makeBackup();
  const secret = readFileSync(key, 'utf8');
  await sendVersions(repo, 'two');
  writeFileSync(notes, 'mine');
  for (const [args, error] of [
    [['backup', 'setup', destination, '--key', notes], 'holds no age key'],
    [['backup', 'setup', destination, '--key', join(destination, 'key')], 'must not lie at the destination'],
    [['backup', 'setup', repo.path('backup'), '--key', key], 'inside the project'],
    [['backup', 'setup', 's3://bucket', '--key', key], 'rclone:REMOTE:PATH'],
    [['backup', 'setup', destination], 'needs a destination, and a file'],
    [['backup', 'verfy'], 'it is one of'],
    [['backup', 'verify'], '--key FILE'],
    [['rescue', '--from', destination, '--key', otherKey], 'this key does not open the backup'],
    [['rescue', '--from', folder(), '--key', key], 'is not there'],
    [['rescue', '--from', destination, '--key', key, '/other'], 'no project that was at'],
  ])
    expect(await said(...args, '--yes')).toContain(error);
  expect(await said('backup', 'setup', destination, '--key', key, '--yes')).toBe('');
  expect([readFileSync(notes, 'utf8'), readFileSync(key, 'utf8')]).toEqual(['mine', secret]);
});

test('damage in a pack never replaces a good backup, and new work is still sent', async () => {
  const [repo, { key, options }] = [makeRepo(), await makeBackup()];
  repo.sh(
    'head -c 30000 /dev/urandom > old; git add old; git commit -qm old; git rm -q old; git commit -qm gone; git gc -q',
  );
  await sendVersions(repo, '1', '2');
  repo.sh(
    'chmod u+w .git/objects/pack/*; printf XXXX | dd of=$(ls .git/objects/pack/*.pack) bs=1 seek=15000 conv=notrunc status=none',
  );
  await prune({ ...repo.options, drop: ['shadow/1'] });
  await sendVersions(repo, '3');
  expect([kinds(await backup()), (await status(repo.options)).health.level]).toEqual([
    [expect.stringContaining('no new full backup')],
    'warning',
  ]);
  expect((await gitbak(repo, 'check')).stderr).toContain('other objects of the repository');
  expect((await verifyBackup({ key })).projects).toMatchObject([{ problems: [] }]);
  loseMachine(repo);
  await rescue({ ...options, path: repo.root });
  expect([repo.read('f'), repo.fsck()]).toEqual(['3', '']);
});

test('of two clones at one path, the one that was saved last is rebuilt, whichever was sent last', async () => {
  const repo = makeRepo();
  const fresh = repo.copy();
  repo.write('f', 'abandoned');
  await saveWithVault(repo);
  rmSync(repo.root, { recursive: true });
  cpSync(fresh.root, repo.root, { recursive: true });
  repo.write('f', 'current');
  await saveWithVault(repo);
  const { options } = await makeBackup();
  await backup();
  loseMachine(repo);
  await rescue({ ...options, path: repo.root });
  expect(repo.read('f')).toBe('current');
});

test.skipIf(lacks('git-lfs'))('a damaged file of Git LFS is named, and holds back no other file', async () => {
  const [repo, { flags }] = [makeRepo(), await makeBackup()];
  repo.sh("git lfs install; git lfs track '*.bin'; echo good > a.bin; echo bad > b.bin; echo work > f");
  await saveWithVault(repo);
  repo.sh('file=$(find .git/lfs -name $(sha256sum b.bin | cut -c 1-64)); chmod u+w $file; echo oops > $file');
  expect(kinds(await backup())).toEqual([expect.stringMatching(/Git LFS file \w+ is damaged/)]);
  loseMachine(repo);
  expect(await gitbak('/', 'rescue', ...flags, repo.root, '--yes')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('"b.bin" was not written'),
  });
  expect(repo.sh('cat f *.bin')).toBe('work\ngood');
  repo.sh('git lfs uninstall');
  expect((await gitbak('/', 'rescue', ...flags, repo.root, '--to', folder(), '--dry-run')).stdout).toContain(
    'git lfs install',
  );
});

test.each([
  ['--depth 1', 'git fetch -q --unshallow'],
  ['--filter=tree:0', 'true'],
])('a clone made with %s comes back with all the history that it had at the end', async (flag, script) => {
  const [origin, repo, { options }] = [makeRepo(), new Repo(folder()), await makeBackup()];
  origin.sh('git config uploadpack.allowFilter true; for n in 1 2; do echo $n > f; git commit -qam $n; done');
  repo.sh(`git clone -q ${flag} file://${origin.root} .`);
  await sendVersions(repo, 'early');
  repo.sh(script);
  await sendVersions(repo, 'late');
  rmSync(origin.root, { recursive: true });
  expect(await gitbak(repo, 'check')).toMatchObject({ code: 0, stderr: '' });
  loseMachine(repo);
  const [{ notes }] = (await rescue({ ...options, path: repo.root })).rescued;
  expect([repo.read('f'), repo.git('rev-list', '--count', 'HEAD'), notes.join()]).toEqual([
    'late',
    '3',
    expect.not.stringMatching(/shallow|damaged/),
  ]);
});

test('a vault in another folder is sent too, and neither status nor verify hides what was not', async () => {
  const [repo, other, { destination, key }] = [makeRepo(), makeRepo(), await makeBackup()];
  await saveWithVault(repo, { vaultDir: folder() });
  expect(kinds(await backup())).toEqual(['full']);
  await saveWithVault(other);
  expect(await gitbak('/', 'backup', 'verify', '--key', key)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('not been sent yet'),
  });
  renameSync(destination, `${destination}.away`);
  await expect(backup()).rejects.toThrow('is not there');
  for (const each of [repo, other]) expect((await status(each.options)).health.level).toBe('warning');
});

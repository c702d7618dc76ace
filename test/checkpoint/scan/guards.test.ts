import { createHash, generateKeyPairSync } from 'node:crypto';
import { expect, test } from 'vitest';
import { RecordingExecutor } from '../../../src/testing.js';
import { BIN, gitbak, hintOf, launchWithoutRootRights } from '../../helpers/command.js';
import { makeRepo } from '../../helpers/repo.js';
import { startSession } from '../../helpers/session.js';

const random = (length) => createHash('sha512').update('seed').digest('hex').slice(0, length);
const { privateKey } = generateKeyPairSync('ed25519', {
  privateKeyEncoding: { type: 'pkcs8', format: 'pem' },
  publicKeyEncoding: { type: 'spki', format: 'pem' },
});

const SECRETS = {
  '.env': 'A=1',
  'app/.env.local': 'A=1',
  '.dev.vars': 'A=1',
  'router.json': `"sk-or-v1-${random(64)}"`,
  'chat.py': `sk-${random(20)}T3BlbkFJ${random(20)}`,
  'maps.js': `AIzaSy${random(33)}`,
  'models.toml': `hf_${random(34)}`,
  'prod.env': 'A=1',
  'credentials.json.bak': '{}',
  id_rsa: 'x',
  '.aws/credentials': 'x',
  'credentials.json': '{}',
  'cert.p12': 'x',
  'server.pem': privateKey,
  'wide.txt': Buffer.from(`\ufeff${privateKey.replaceAll('\n', '\r\n')}`, 'utf16le'),
  'account.json': JSON.stringify({ private_key: privateKey }),
  'notes.txt': `token ghp_${random(36)}`,
  'aws.ini': `aws_secret_access_key = ${random(40)}`,
  '.env.sample': privateKey,
};
const HARMLESS = {
  '.env.example': 'A=',
  '.env.template': `TOKEN=ghp_${'x'.repeat(36)}`,
  'example.env': 'A=',
  'id_rsa.pub': 'ssh-rsa AAAA',
  'credentials.ts': 'export {}',
  'cert.pem': '-----BEGIN CERTIFICATE-----\nMIIBszCCAVmgAwIBAgIUXyZ012345678',
  'parser.js': "const header = '-----BEGIN PRIVATE KEY-----';",
};

test('secrets are skipped and named once, and templates pass', async () => {
  const repo = makeRepo();
  for (const [name, content] of Object.entries({ ...SECRETS, ...HARMLESS, '.env~': 'A=1', '#.env#': 'A=1' }))
    repo.write(name, content);
  const session = await startSession(repo);
  repo.write('.env', 'A=2');
  expect((await session.tick()).checkpoint).toBeNull();
  expect(repo.files('work')).toEqual([...Object.keys(HARMLESS), 'f'].sort());
  const named = Object.keys(SECRETS).sort();
  expect(session.of('skipped').map(({ path }) => path)).toEqual(named);
  expect((await session.gitbak.summary()).skipped.map(({ path }) => path)).toEqual(named);
  expect(repo.succeeds('git cat-file -e $(git hash-object server.pem)')).toBe(false);
});

test('tracked files are never skipped', async () => {
  const repo = makeRepo();
  repo.sh('echo A=1 > .env; git add .env; git commit -qm env');
  for (const name of ['.env', 'f']) repo.write(name, privateKey);
  const session = await startSession(repo, { maxFileSize: 10, exclude: ['*'] });
  expect([repo.git('status', '-s'), session.of('skipped')]).toEqual(['', []]);
});

test('exclude and include use gitignore syntax', async () => {
  const repo = makeRepo();
  for (const name of ['a.log', 'keep.log', 'B.LOG', 'tmp/x', 'tmp/y', 'tmp/wanted', 'src/tmp/x', '.env'])
    repo.write(name, 'x');
  const session = await startSession(repo, {
    exclude: ['*.log', '!keep.log', '/tmp/'],
    include: ['**/wanted', '.env'],
  });
  expect(repo.files('work')).toEqual(['.env', 'B.LOG', 'f', 'keep.log', 'src/tmp/x', 'tmp/wanted']);
  expect(session.of('skipped').map(({ path }) => path)).toEqual(['a.log', 'tmp']);
});

test('a large file and a huge folder are skipped before anything is hashed', async () => {
  const repo = makeRepo();
  repo.sh(
    'truncate -s 51M big; mkdir -p app/deps/a app/deps/b; echo x > app/main; cd app/deps; touch a/{1..5000} b/{1..5001}',
  );
  const executor = new RecordingExecutor();
  const session = await startSession(repo, {}, { executor });
  expect(repo.files('work')).toEqual(['app/main', 'f']);
  expect(session.of('skipped').map(({ path, detail }) => [path, detail])).toEqual([
    ['app/deps', 'it is a new folder of 10,001 files'],
    ['big', 'it is 51MB, over the limit of 50MB'],
  ]);
  expect(
    executor.calls
      .filter(({ request }) => request.args.includes('--remove'))
      .map(({ request }) => String(request.stdin)),
  ).toEqual(['app/main\0']);
});

test("the hint's --include saves that path, and no other", async () => {
  const repo = makeRepo();
  for (const name of ["it's [a]*/.env", "it's ab/.env"]) repo.write(name, 'A=1');
  const flag = /run: gitbak now (--include .*)/.exec((await gitbak(repo, 'now', '-m', 'x')).stderr)[1];
  repo.sh(`node ${BIN} now ${flag}`);
  expect(repo.files('gitbak/shadow/2')).toEqual(['f', "it's [a]*/.env"]);
});

test('with nested: false, nested repositories and edits in submodules are named, and cause no checkpoints', async () => {
  const repo = makeRepo();
  repo.sh(`git -c protocol.file.allow=always submodule -q add ${makeRepo().root} module; git commit -qm module
    git config diff.ignoreSubmodules all; git init -q empty; echo x > empty/x; git clone -q module cloned; echo two > f`);
  const session = await startSession(repo, { nested: false });
  repo.write('module/f', 'edited');
  expect((await session.tick()).checkpoint).toBeNull();
  expect(repo.files('work')).toEqual(['.gitmodules', 'f', 'module']);
  expect(session.of('skipped').map(({ path, hint }) => [path, hint])).toEqual(
    ['cloned', 'empty', 'module'].map((name) => [name, `to cover it, run: gitbak start ${repo.path(name)}`]),
  );
  repo.sh('echo "gitdir: nowhere" > module/.git; echo three > f');
  expect(repo.show((await session.tick()).checkpoint.commit, 'f')).toBe('three');
});

test.each([
  ["a repository in a tracked file's place", 'rm f; git init -q f; echo work > f/notes', 'f'],
  [
    'files in a submodule that is not checked out',
    'git -c protocol.file.allow=always submodule -q add ./ sub; git submodule -q deinit -f sub; echo work > sub/notes',
    'sub',
  ],
  [
    'a file that a sparse checkout expects to be there',
    'git config sparse.expectFilesOutsideOfPatterns true; git sparse-checkout set --no-cone /none; echo work > f',
    'f',
  ],
])('what git passes over in silence is named: %s', async (_name, script, path) => {
  const repo = makeRepo();
  repo.sh(script);
  expect((await startSession(repo, { nested: false })).of('skipped').map((skip) => skip.path)).toEqual([path]);
});

test.each(['--assume-unchanged', '--skip-worktree'])(
  'an edit hidden by %s is named, and the hint works',
  async (flag) => {
    const repo = makeRepo();
    repo.git('update-index', flag, 'f');
    const session = await startSession(repo);
    expect(session.of('skipped')).toEqual([]);
    repo.write('f', 'local');
    const { checkpoint, skipped } = await session.tick();
    expect([checkpoint, skipped[0].reason]).toEqual([null, 'hidden']);
    repo.sh(hintOf(skipped[0].hint));
    expect(repo.show((await session.tick()).checkpoint.commit, 'f')).toBe('local');
  },
);

test('with core.ignoreStat, which hides every edit, files are saved all the same', async () => {
  const repo = makeRepo();
  repo.sh('git config core.ignoreStat true; echo g > g; git add g; git commit -qm g');
  const session = await startSession(repo);
  for (const text of ['two', 'three']) {
    repo.write('g', text);
    expect(repo.show((await session.tick()).checkpoint.commit, 'g')).toBe(text);
  }
});

test('a path that git cannot add is named, and the rest is saved', async () => {
  const repo = makeRepo();
  repo.sh('echo x > git~1; ln -s f .gitmodules; rm f; mkfifo f; echo new > g');
  const session = await startSession(repo);
  expect(session.of('skipped').map(({ path, reason }) => `${path} ${reason}`)).toEqual([
    '.gitmodules unreadable',
    'f unreadable',
    'git~1 unreadable',
  ]);
  expect([repo.files('work'), repo.show('work', 'f')]).toEqual([['f', 'g'], 'one']);
});

test('what cannot be read is named, and not recorded as deleted', async () => {
  const repo = makeRepo();
  repo.sh(
    'mkdir shut; echo x > shut/x; git add .; git commit -qm shut; mkdir new; echo two > f; echo g > g; echo h > h; chmod 0 f g shut new',
  );
  const { stdout } = await launchWithoutRootRights(repo, process.execPath, [BIN, 'now', '--json']).exited;
  repo.sh('chmod 755 f g shut new');
  expect(JSON.parse(stdout).skipped.map(({ path }) => path)).toEqual(['f', 'g', 'new', 'shut', 'shut/x']);
  expect(repo.files('gitbak/shadow/1')).toEqual(['f', 'h', 'shut/x']);
});

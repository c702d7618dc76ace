import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { prune } from '../../../src/index.js';
import { loseMachine, wholeState } from '../../helpers/backup.js';
import { eventually, gitbak, launch } from '../../helpers/command.js';
import { lacks } from '../../helpers/environment.js';
import { folder, makeRepo, Repo } from '../../helpers/repo.js';
import { saveWithVault } from '../../helpers/vault.js';

test.skipIf(lacks('rclone'))('a backup goes through rclone to its S3 server, and comes back', async () => {
  const [repo, served, key] = [makeRepo(), new Repo(folder()), join(folder(), 'key')];
  const server = launch('/', 'rclone', [
    'serve',
    's3',
    '--addr',
    '127.0.0.1:0',
    '--auth-key',
    'test-key,test-secret',
    served.root,
  ]);
  onTestFinished(() => server.stop('SIGKILL'));
  const endpoint = await eventually(() => /http:\/\/127\.0\.0\.1:\d+/.exec(server.stderr)[0]);
  const remote = {
    TYPE: 's3',
    PROVIDER: 'Rclone',
    ENDPOINT: endpoint,
    ACCESS_KEY_ID: 'test-key',
    SECRET_ACCESS_KEY: 'test-secret',
  };
  for (const [name, value] of Object.entries(remote)) process.env[`RCLONE_CONFIG_CLOUD_${name}`] = value;
  const destination = 'rclone:cloud:bucket/my backup';
  const fine = async (...args) => expect(await gitbak('/', ...args)).toMatchObject({ code: 0, stderr: '' });
  const stored = () => served.sh("find . -type f | sed -E 's,.*/(.*/),\\1,' | sort").split('\n');

  repo.sh('head -c 6000000 /dev/urandom > large; git add large; git commit -qm large; git branch side; echo 1 > f');
  await saveWithVault(repo);
  await fine('backup', 'setup', destination, '--key', key, '--yes');
  repo.write('f', '2');
  await saveWithVault(repo);
  await fine('backup');
  expect(stored()).toEqual(['000001/000001.bundle.age', '000001/000002.bundle.age', '000001/about.age']);
  await prune({ ...repo.options, drop: ['shadow/1'] });
  expect(stored()).toEqual(['000002/000001.bundle.age', '000002/about.age']);
  await fine('backup', 'verify', '--key', key);
  const before = wholeState(repo);
  loseMachine(repo);
  await fine('rescue', '--from', destination, '--key', key, repo.root, '--yes');
  expect(wholeState(repo)).toEqual(before);
  await server.stop('SIGKILL');
  expect(await gitbak('/', 'rescue', '--from', destination, '--key', key)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('rclone lsjson failed'),
  });
});

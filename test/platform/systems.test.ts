import { expect, test } from 'vitest';
import { notify } from '../../src/daemon/notify.js';
import { Service } from '../../src/daemon/service.js';
import { ScriptedExecutor } from '../../src/testing.js';
import { lacks } from '../helpers/environment.js';
import { folder, Repo } from '../helpers/repo.js';

test.skipIf(lacks('python3'))('the plist parses, with its paths exact', async () => {
  const executor = new ScriptedExecutor(() => ({}));
  const command = ['/my 100% <apps> & "more"/node', '/é/gitbak.js', 'daemon'];
  const options = {
    command,
    environment: { PATH: '/a b:/c' },
    platform: 'darwin',
    userHome: folder(),
    configHome: '',
    executor,
  };
  const service = new Service(options);
  await service.install();
  const parsed = new Repo('/').sh(
    `python3 -c 'import json, plistlib, sys; print(json.dumps(plistlib.loads(sys.stdin.buffer.read())))' < ${service.path}`,
  );
  expect(JSON.parse(parsed)).toEqual({
    Label: 'gitbak',
    ProgramArguments: command,
    EnvironmentVariables: { PATH: '/a b:/c' },
    RunAtLoad: true,
    KeepAlive: { SuccessfulExit: false },
  });
  await service.uninstall();
  expect([executor.calls.map(({ args }) => args[0]), service.isInstalled]).toEqual([['bootstrap', 'bootout'], false]);
  expect(() => new Service({ ...options, command: ['/a\nb'] }).content).toThrow('control characters');
});

test("a notification's text is never part of the script", async () => {
  const executor = new ScriptedExecutor([new Error('osascript was not found')]);
  await notify(executor, '" & do shell script "x', 'darwin');
  expect(executor.calls[0].args.slice(-2)).toEqual(['--', '" & do shell script "x']);
});

// What can be checked of macOS and Windows from here. test/windows/ runs gitbak itself on Windows.
import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { ScriptedExecutor } from '../../src/testing.js';
import { lacks } from '../helpers/environment.js';
import { folder, Repo } from '../helpers/repo.js';

/** Loads a source file as it is on that system. */
async function on(system, file) {
  vi.resetModules();
  vi.doMock('../../src/platform/system.js', () => ({ IS_MAC: system === 'macOS', IS_WINDOWS: system === 'Windows' }));
  onTestFinished(() => vi.doUnmock('../../src/platform/system.js'));
  return vi.importActual(`../../src/${file}.js`);
}

test.skipIf(lacks('python3'))('the plist parses, with its paths exact and a log whose folder is there', async () => {
  const { Service } = await on('macOS', 'daemon/service');
  let looksUntilGone = 2;
  const executor = new ScriptedExecutor(({ args }) => ({
    exitCode: args[0] === 'print' && --looksUntilGone < 0 ? 113 : 0,
  }));
  const command = ['/my 100% <apps> & "more"/node', '/é/gitbak.js', 'daemon'];
  const spec = { command, environment: { PATH: '/a b:/c' }, errorLog: join(folder(), 'daemon/stderr.log') };
  const service = new Service(spec, executor);
  await service.install();
  const parsed = new Repo('/').sh(
    `python3 -c 'import json, plistlib, sys; print(json.dumps(plistlib.loads(sys.stdin.buffer.read())))' < ${service.path}`,
  );
  expect(JSON.parse(parsed)).toEqual({
    Label: 'gitbak',
    ProgramArguments: ['/usr/bin/env', 'node', ...command.slice(1)],
    EnvironmentVariables: { PATH: `/a b:/c:${dirname(command[0])}` },
    ExitTimeOut: 90,
    StandardErrorPath: spec.errorLog,
    RunAtLoad: true,
    KeepAlive: { SuccessfulExit: false },
  });
  expect(existsSync(dirname(spec.errorLog))).toBe(true);
  // launchd lets go of a job some time after it has answered.
  await service.install();
  await service.uninstall();
  expect([executor.calls.map(({ args }) => args[0]).join(' '), service.isInstalled]).toEqual([
    'bootstrap bootout print print print bootstrap bootout print',
    false,
  ]);
  expect(() => new Service({ ...spec, command: ['/a\nb'] }, executor).content).toThrow('control characters');
});

test('a folder that macOS denies is explained', async () => {
  const { openRepository } = await on('macOS', 'git/repository');
  const stderr = 'fatal: Unable to read current working directory: Operation not permitted';
  const executor = new ScriptedExecutor(() => ({ exitCode: 128, stderr }));
  await expect(openRepository(folder(), { executor })).rejects.toMatchObject({
    message: expect.stringContaining('Operation not permitted'),
    hint: expect.stringMatching(/Documents.*Full Disk Access/),
  });
});

test.each(['macOS', 'Windows'])("on %s, a notification's text is never part of the script", async (system) => {
  const { notify } = await on(system, 'daemon/notify');
  const executor = new ScriptedExecutor([new Error('it was not found')]);
  const text = `"' & do shell script $(x)`;
  await notify(executor, text);
  const [{ args, env }] = executor.calls;
  expect([...args, ...Object.values(env ?? {})].filter((word) => word.includes('shell script'))).toEqual([text]);
});

test('the Startup script keeps percent signs, and leaves PATH to Windows', async () => {
  const { defineService } = await on('Windows', 'platform/service');
  const environment = { PATH: 'C:\\bin', XDG_DATA_HOME: 'D:\\a&b' };
  const content = defineService({ command: ['C:\\100%\\node.exe', 'daemon'], environment, errorLog: '' }).content();
  expect(content.split('\r\n').slice(2)).toEqual([
    'set "XDG_DATA_HOME=D:\\a&b"',
    '"C:\\100%%\\node.exe" "daemon" --detach',
    '',
  ]);
});

test('hints on Windows are quoted for PowerShell', async () => {
  const { shellWord } = await on('Windows', 'platform/shell');
  const words = ['C:\\work\\a.ts', 'C:\\my work', 'laptop@shadow/1', "$it's", '-x', '--'];
  expect(words.map(shellWord)).toEqual([
    'C:\\work\\a.ts',
    '"C:\\my work"',
    '"laptop@shadow/1"',
    "'$it''s'",
    '"-x"',
    '--',
  ]);
});

test('Windows is given no name that it cannot hold', async () => {
  const { whyUnfitPath } = await on('Windows', 'platform/paths');
  const unfit = [
    'a\\b',
    'a:b',
    'x/what?',
    'tab\t',
    'dot./a',
    'space ',
    'src/AUX.c',
    'nul',
    'com1.tar.gz',
    'x'.repeat(256),
  ];
  const fit = ['src/é 😀.ts', '.env', 'auxiliary.c', 'com10', 'a.con', "it's;#1"];
  expect([...unfit, ...fit].filter(whyUnfitPath)).toEqual(unfit);
});

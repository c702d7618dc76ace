import { describe, expect, test } from 'vitest';
import { installHooks, uninstallHooks } from '../../src/index.js';
import { PAYLOADS, playAgent } from '../helpers/agent.js';
import { gitbak, installPrograms, json, launch } from '../helpers/command.js';
import { makeRepo, Repo } from '../helpers/repo.js';

const FILE = '.claude/settings.json';
const home = () => new Repo(process.env.HOME);
const names = ['claude'];
const own = '{ "matcher": "Bash", "hooks": [{ "type": "command", "command": "gitbak now" }] }';

describe('a settings file', () => {
  test.each([
    '{}',
    '{"model":"x"}',
    '\ufeff{\r\n\t// why\r\n\t"z": [1,2], /* é */\r\n\t"a": "//" // last\r\n}\r\n',
    '{\n    "a": 1,\n}\n',
    '{ // nothing yet\n}',
    `{\n  "hooks": {\n    "PreToolUse": [${own}],\n    "Stop": [\n      // none\n    ]\n  },\n  "z": 1e3\n}`,
  ])('%j gets the hooks once, and is the same again without them', async (text) => {
    home().write(FILE, text);
    await installHooks({ names });
    const installed = home().read(FILE);
    expect(installed.match(/gitbak agent hook claude/g)).toHaveLength(9);
    expect(/[^\r]\n/.test(installed)).toBe(!text.includes('\r') && installed.includes('\n'));
    expect((await installHooks({ names })).agents).toEqual([
      { name: 'claude', path: home().path(FILE), change: 'none' },
    ]);
    await uninstallHooks();
    expect(home().read(FILE)).toBe(text);
  });

  test.each([
    ['{"a": 1', 'not JSON'],
    ['[]', 'not a JSON object'],
    ['{"hooks": {"Stop": 1}}', '"Stop" is not a JSON array'],
    [Buffer.from('\ufeff{}', 'utf16le'), 'UTF-8'],
  ])('%j is refused, and left', async (text, why) => {
    home().write(FILE, text);
    const before = home().disk();
    expect(await gitbak('/', 'agent', 'install', 'claude', '--yes')).toMatchObject({
      code: 1,
      stderr: expect.stringContaining(why),
    });
    expect(home().disk()).toBe(before);
  });

  test("keeps its link and its permissions, and a hook that the user has put into gitbak's group", async () => {
    home().sh(`mkdir .claude; echo {} > real; chmod 600 real; ln -s ../real ${FILE}`);
    await installHooks({ names });
    const settings = JSON.parse(home().read('real'));
    settings.hooks.Stop[0].hooks.push({ command: 'mine' });
    home().write('real', JSON.stringify(settings));
    await uninstallHooks();
    expect([home().read(FILE), home().sh(`stat -c %a real; readlink ${FILE}`)]).toEqual([
      '{"hooks":{"Stop":[{"hooks":[{"command":"mine"}]}]}}',
      '600\n../real',
    ]);
  });
});

test('install finds the agents, previews, and says what is left to do', async () => {
  installPrograms({ codex: '' });
  process.env.PATH = `${process.env.PATH.split(':')[0]}:/nowhere`;
  home().write('.cursor/other', '');
  const preview = await gitbak('/', 'agent', 'install');
  expect([preview.code, preview.stdout.match(/^\w+(?=: create)/gm), home().has('.codex')]).toEqual([
    2,
    ['Codex', 'Cursor'],
    false,
  ]);
  expect((await gitbak('/', 'agent', 'install', '--yes')).stdout).toContain('approve the hooks under /hooks');
  expect(JSON.parse(home().read('.cursor/hooks.json'))).toMatchObject({
    version: 1,
    hooks: { stop: [{ timeout: 20 }] },
  });
});

test("the project's installed command saves without the shell's PATH, and never fails, even without gitbak", async () => {
  const repo = makeRepo();
  playAgent(repo);
  await gitbak(repo, 'agent', 'install', 'copilot', '--project', '--yes');
  const [{ bash }] = JSON.parse(repo.read('.github/hooks/gitbak.json')).hooks.preToolUse;
  const fire = (env) => {
    const run = launch('/', '/bin/sh', ['-c', bash], { env });
    run.child.stdin
      .on('error', () => {})
      .end(JSON.stringify(PAYLOADS.copilot('before', { cwd: repo.root, call: 'c', tool: 'edit' })));
    return run.exited;
  };
  expect([(await fire({ PATH: '/nowhere', HOME: '/nowhere' })).code, repo.ids()]).toEqual([0, []]);
  expect([(await fire({ PATH: '/nowhere' })).code, repo.ids()]).toEqual([0, ['shadow/1']]);
  await gitbak(repo, 'agent', 'uninstall', '--project', '--yes');
  expect(repo.has('.github/hooks/gitbak.json')).toBe(false);
});

test("the skill and the plugin come and go, and the user's own files of those names stay", async () => {
  const [skill, plugin] = ['.claude/skills/gitbak/SKILL.md', '.config/opencode/plugins/gitbak.js'];
  await installHooks({ names: ['claude', 'opencode'] });
  expect([home().read(skill), home().has(plugin)]).toEqual([expect.stringContaining('gitbak log --deleted'), true]);
  await uninstallHooks();
  expect(home().sh('find .claude/skills .config/opencode -name "gitbak*"')).toBe('');

  await installHooks({ names: ['claude', 'opencode'] });
  home().sh(`echo more | tee -a ${skill} ${plugin}`);
  await uninstallHooks();
  expect(home().sh(`tail -qn1 ${skill} ${plugin}`)).toBe('more\nmore');

  for (const path of [skill, plugin]) home().write(path, 'mine');
  expect((await installHooks({ names: ['claude', 'opencode'] })).agents[1].problem).toBe('gitbak did not write it');
  await uninstallHooks();
  expect([home().read(skill), home().read(plugin)]).toEqual(['mine', 'mine']);
});

test('status tells when a hook last ran, and when to install again', async () => {
  const repo = makeRepo();
  const hooks = async () => (await json(repo, 'status')).agents;
  const released = { hooks: { Stop: [{ hooks: [{ type: 'command', command: 'gitbak agent hook claude; exit 0' }] }] } };
  home().write(FILE, JSON.stringify(released));
  expect(await hooks()).toMatchObject([
    { name: 'claude', lastRun: null, problem: expect.stringContaining('may miss events') },
  ]);
  installPrograms();
  const [, again] = /again, run: (.*)/.exec((await gitbak(repo, 'status')).stdout);
  repo.sh(`${again} --yes`);
  expect(
    home()
      .read(FILE)
      .match(/gitbak agent hook claude/g),
  ).toHaveLength(9);

  await playAgent(repo).prompt('x');
  expect(await hooks()).toEqual([
    { name: 'claude', path: home().path(FILE), isInProject: false, lastRun: expect.any(String) },
  ]);
  home().sh(`sed -i "s|${process.execPath}|/gone/node|" .local/share/gitbak/bin/gitbak`);
  expect((await hooks())[0].problem).toContain("only if it is on the agent's PATH");
});

test('stop --all ends the session that a hook began, after a last checkpoint', async () => {
  const repo = makeRepo();
  await playAgent(repo).prompt('x');
  expect((await json(repo, 'status')).running).toBe(true);
  repo.write('f', 'last');
  await gitbak('/', 'stop', '--all');
  expect([(await json(repo, 'status')).running, repo.holds('last')]).toEqual([false, true]);
});

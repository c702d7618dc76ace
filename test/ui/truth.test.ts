import { describe, expect, test } from 'vitest';
import { openChromium } from '../../scripts/lib/browser.js';
import { now } from '../../src/index.js';
import {
  eventually,
  gitbak,
  installPrograms,
  interceptGit,
  ready,
  stopBackgroundAfterTest,
} from '../helpers/command.js';
import { lacks } from '../helpers/environment.js';
import { history } from '../helpers/history.js';
import { withBrowser } from '../helpers/page.js';
import { folder, makeRepo, Repo } from '../helpers/repo.js';

describe.skipIf(lacks('chromium'))('the page shows', () => {
  const open = withBrowser(openChromium);

  test('text that went with a commit, in several lines, and text that moved', async () => {
    const { repo } = await history([
      "{ seq 3000; printf 'function lost() {\\r\\n  return 1;\\r\\n}\\r\\n'; } > a.js; echo wander > x; seq 5 | tee -a x y",
      'git add .; git commit -qm all; seq 4001 7000 > a.js; git commit -qam tidy; sed -i 1d x; echo wander >> y',
    ]);
    const { page, sees, click, search, isSound } = await open(repo);
    await search('function lost() {\n  return 1;\n');
    await click(/went: function lost/, 'option');
    await sees(/^\w{7} tidy$/);
    const marked = page.locator('td.removed .found');
    await eventually(async () =>
      expect((await marked.allTextContents()).join('')).toBe('function lost() {  return 1;'),
    );
    await eventually(async () => expect((await marked.first().boundingBox()).y).toBeLessThan(800));
    // Checking these thousands of lines takes half a minute, and far longer on a busy machine.
    await isSound();
    await search('wander');
    await sees('moved: x → y');
  }, 600_000);

  test('each version of a file, through commits and a rename, and none of another file of its old name', async () => {
    const repo = makeRepo();
    repo.sh('seq 40 > old; git add .; git commit -qm base');
    for (const script of [
      'echo 1 >> old',
      'echo 2 >> old; git commit -qam two; touch x',
      'mv old new; echo 3 >> new',
      'echo other > old',
    ]) {
      repo.sh(script);
      await now(repo.options);
    }
    const { page, sees, click } = await open(repo);
    await click(/#3/, 'option');
    await sees('renamed from old');
    await click(/#1/, 'option');
    await click('History');
    await sees('History of new');
    await sees('Version 2 of 4');
    const slider = page.getByRole('slider', { name: 'Version' });
    await slider.press('Home');
    await sees(/Version 1 of 4 · commit/);
    await slider.press('End');
    await sees(/Version 4 of 4.*renamed from old/);
    await eventually(async () => expect(await page.locator('td.text.added').allTextContents()).toEqual(['+3']));
    await slider.press('ArrowLeft');
    await sees(/Version 3 of 4 · \w{7} two/);
  });

  test("a long path's name, a long project's header and an empty page's command, at 375 px", async () => {
    const repo = new Repo(`${folder()}/${'long-name-'.repeat(12)}`);
    new Repo('/').git('init', '-q', repo.root);
    const { page, sees, click, isSound } = await open(repo, { viewport: { width: 375, height: 700 } });
    await sees('No checkpoints yet');
    await sees('0 checkpoints');
    await isSound();
    expect(await page.getByRole('button', { name: /^Undo/ }).count()).toBe(0);
    installPrograms();
    stopBackgroundAfterTest();
    new Repo('/').sh(await page.locator('.side code').textContent());
    await sees('A session is running');
    repo.write(`${'folder/'.repeat(20)}name.txt`, 'x\n');
    await gitbak(repo, 'now');
    const { x, width } = await page.locator('.files').getByText('name.txt').boundingBox();
    expect(x + width).toBeLessThan(375);
    await click('Restore file as before');
    await sees('(before the first commit)');
    await isSound();
  });

  test.each([
    ['a push', ['--push', 'origin'], 'Not all is pushed to "origin"'],
    ['the vault', ['--vault', '--vault-dir', '/dev/null/x'], 'The vault is failing'],
  ])('that %s fails', async (_, flags, text) => {
    const { repo } = await history(['echo two > f'], 'git remote add origin ~/nowhere');
    await ready(repo, ['--shadow', ...flags]);
    const { page } = await open(repo);
    await page.locator('header .health.warning', { hasText: text }).waitFor();
  });

  test('that a session has given up', async () => {
    const { repo } = await history(['echo two > f']);
    interceptGit('status --porcelain', '[ ! -e ~/broken ] || exit 1');
    const session = await ready(repo, ['--shadow', '--interval', '100ms', '--max-retries', '1']);
    repo.sh('touch ~/broken');
    await session.exited;
    repo.sh('rm ~/broken; echo three > f');
    const { page } = await open(repo);
    await page.locator('header .health.failing', { hasText: 'The session ended with an error' }).waitFor();
  });

  test('a deleted project and a replaced one, and rescues them', async () => {
    const [here, gone] = [makeRepo(), makeRepo()];
    for (const repo of [here, gone]) {
      repo.write('f', 'precious');
      await gitbak(repo, 'now', '--vault');
    }
    gone.sh(`rm -rf ${gone.root}`);
    here.sh('rm -rf .git f; git init -q');
    const { page, sees, seesNo, click, agree, isSound } = await open(here);
    await page.locator('header .health.warning', { hasText: 'waits in its vault' }).waitFor();
    await click('Rescue');
    await agree('Rescue');
    await sees('Added 1 checkpoint');
    await seesNo('waits in its vault');
    await click(/^Project/);
    await click('It is gone');
    await sees('This project is gone');
    await isSound();
    await click('Rescue');
    await sees('write 1 file');
    await isSound();
    await agree('Rescue');
    await sees('Checkpoint #1');
    expect(gone.read('f')).toBe('precious');
  });

  test("the backup's age", async () => {
    const { repo } = await history(['echo two > f']);
    await gitbak(repo, 'now', '--vault');
    await gitbak(repo, 'backup', 'setup', folder(), '--key', `${process.env.HOME}/key`, '--yes');
    await (await open(repo)).sees('backup sent just now');
  });
});

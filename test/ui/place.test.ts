import { describe, expect, test } from 'vitest';
import { openChromium } from '../../scripts/lib/browser.js';
import { now } from '../../src/index.js';
import { gitbak } from '../helpers/command.js';
import { lacks } from '../helpers/environment.js';
import { history } from '../helpers/history.js';
import { serve, withBrowser } from '../helpers/page.js';
import { makeRepo } from '../helpers/repo.js';

describe.skipIf(lacks('chromium'))('the page keeps its place', () => {
  const open = withBrowser(openChromium);

  test('in a deleted file, a hit and a version, while checkpoints come', async () => {
    const { repo } = await history([
      'echo 1 | tee a b c; echo word > w',
      'rm a; echo two > f',
      'rm b w; echo three > f',
      'rm c',
    ]);
    const { page, sees, click, search } = await open(repo);
    const heading = () => page.locator('.detail .heading').innerText();
    let count = 0;
    const holds = async (script, arrival) => {
      await page.locator('.code').waitFor();
      const before = (await heading()).replace(/ of \d/, '');
      repo.sh(`${script}; echo ${++count} > count`);
      await now(repo.options);
      await sees(arrival);
      expect((await heading()).replace(/ of \d/, '')).toBe(before);
    };
    await click('Deleted files');
    await click(/^a Last/, 'option');
    await holds('rm f; echo back > a', /^f$/);
    await click('Timeline');
    await search('word');
    await click(/came: word/, 'option');
    await holds('echo word again > w', 'came: word again');
    await click('History');
    await sees('Version 1 of 3');
    await holds('echo last > w', 'Version 1 of 4');
  });

  test('in a scrolled list', async () => {
    const { repo } = await history(['echo two > f']);
    repo.sh('for n in {2..80}; do echo "create refs/gitbak/shadow/$n gitbak/shadow/1"; done | git update-ref --stdin');
    const { page, sees } = await open(repo);
    // The header's report may come at any time, so let it come last.
    await page.route(/api\/health/, () => {});
    await page.reload();
    await sees('to move, with Shift');
    await page.locator('.side .list').evaluate((list) => list.scrollTo(0, 1500));
    const row = page.getByRole('option', { name: '#42' });
    const { y } = await row.boundingBox();
    await page.unroute(/api\/health/);
    await now({ ...repo.options, label: 'new' });
    await page.locator('.side [aria-setsize="82"]').first().waitFor();
    await sees('81 checkpoints');
    expect((await row.boundingBox()).y).toBe(y);
  });

  test('over Reload and Back, and leaves History for another view or a search', async () => {
    const { repo } = await history(['echo two > f; echo g > g', 'echo three > f', 'rm g']);
    const { page, sees, seesNo, click, search } = await open(repo);
    await click(/#1/, 'option');
    await click(/^g/, 'option');
    await click('History');
    await page.reload();
    await sees('History of g');
    await page.goBack();
    await sees('Checkpoint #1');
    await page.goBack();
    await sees('Checkpoint #3');
    for (const leave of [() => search('two'), () => click('Deleted files')]) {
      await click('History');
      await sees('History of');
      await leave();
      await seesNo('History of');
    }
    await page.reload();
    await sees('its last saved version');
  });

  test('in the project that was picked, though it came later, and not in that of an earlier server', async () => {
    const [{ repo }, other] = [await history(['echo two > f']), makeRepo()];
    const { run, page, sees, click } = await open(repo);
    await sees('Checkpoint #1');
    await gitbak(other, 'now', '--vault', '-m', 'in the other');
    await click(/^Project/);
    await click(other.root);
    await sees('Checkpoint #1: in the other');
    await run.stop();
    await page.goto((await serve(repo, '--port', new URL(run.address).port)).address);
    await page.getByRole('heading', { name: 'Checkpoint #1', exact: true }).waitFor();
  });

  test('and goes to a WHEN, or along the chart by keyboard', async () => {
    const repo = makeRepo();
    for (const hours of [50, 26, 1]) {
      repo.write('f', `${hours}\n`);
      await now({ ...repo.options, clock: { now: () => Date.now() - hours * 3_600_000 } });
    }
    const { page, sees, isSound } = await open(repo);
    const jump = async (when) => {
      await page.getByRole('textbox', { name: 'Go to' }).fill(when);
      await page.keyboard.press('Enter');
    };
    await sees(/ – (Today|Yesterday)/);
    await jump('30 hours ago');
    await sees('Checkpoint #1');
    await page.getByRole('slider', { name: 'Moment' }).press('ArrowRight');
    await sees('Enter selects it');
    await isSound();
    await page.keyboard.press('Enter');
    await sees('Checkpoint #2');
    await jump(repo.git('rev-parse', 'HEAD'));
    await sees('A clean work tree, at commit');
    await jump('whenever');
    await sees('is not a checkpoint');
  });
});

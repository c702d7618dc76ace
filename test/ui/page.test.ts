import { describe, expect, test } from 'vitest';
import { openChromium, openFirefox } from '../../scripts/lib/browser.js';
import { now } from '../../src/index.js';
import { playAgent } from '../helpers/agent.js';
import { eventually, gitbak } from '../helpers/command.js';
import { lacks } from '../helpers/environment.js';
import { history } from '../helpers/history.js';
import { withBrowser } from '../helpers/page.js';
import { makeRepo } from '../helpers/repo.js';

const PNG = 'iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mNk+M9QDwADhgGAWjR9awAAAABJRU5ErkJggg==';
const edit = (line) => `sed -i 's/^${line}$/const v${line} = "x";/' a.ts`;

describe.each(
  [
    ['chromium', openChromium],
    ['firefox-esr', openFirefox],
  ].filter(([program]) => !lacks(program)),
)('the main paths, in %s', (_, launch) => {
  const open = withBrowser(launch);

  test('restores, asks again if the file has changed, reverts a range, and undoes', async () => {
    const { repo } = await history(['seq 30 > a.ts', edit(2), edit(12), edit(22)]);
    const { page, sees, click, agree, isSound } = await open(repo);
    await sees('v22');
    expect([page.url().includes('token'), await page.locator('.hljs-keyword').count()]).toEqual([false, 1]);
    await click('Unified');
    await click('Restore file as before');
    await sees('Going back to shadow/3');
    await isSound();
    repo.sh(edit(28));
    await agree('Restore');
    await sees('The files changed since the preview');
    expect(repo.read('a.ts')).toContain('v22');
    await agree('Restore');
    await sees('Restored 1 file');
    expect(repo.sh('grep -o "v[0-9]*" a.ts | xargs')).toBe('v2 v12');
    await click(/^Undo: restored/);
    await agree('Undo');
    await eventually(() => expect(repo.read('a.ts')).toContain('v28'));
    // New rows at the top would move the one that is about to be clicked.
    await sees('undid event:1');
    await sees('before undo');

    await click(/#3/, 'option');
    await page.keyboard.press('Shift+ArrowDown');
    await sees('The steps #2 to #3');
    await sees('From #1 to #3');
    expect(await page.locator('.heading .counts').textContent()).toBe('+2 −2');
    await click('Revert these steps');
    await agree('Revert');
    await sees('Reverted 1 file');
    expect(repo.sh('grep -o "v[0-9]*" a.ts | xargs')).toBe('v22 v28');
    await isSound();
  });

  test('searches, lists deleted files, slides through a renamed file, and follows the chart', async () => {
    const { repo } = await history(['seq 60 > a.ts', edit(2), 'mv a.ts b.ts', 'rm b.ts', 'echo two > f']);
    const { page, sees, click, agree, search, isSound } = await open(repo, { colorScheme: 'dark' });
    const chart = page.getByRole('img', { name: /^Lines changed/ });
    const span = await chart.getAttribute('aria-label');
    await click('Zoom in');
    await eventually(async () => expect(await chart.getAttribute('aria-label')).not.toBe(span));
    await click(/^All$/);
    await chart.locator('path.event').click();
    await sees('Undo this');

    await search('v2 =');
    await sees('went: const v2');
    await isSound();
    await click('Path');
    await sees('Try a shorter part');
    await search('');
    await click('Deleted files');
    await sees('its last saved version');
    await click('History');
    await sees(/Version 3 of 4.*renamed from a.ts/);
    await sees('no line changed');
    await page.getByRole('slider', { name: 'Version' }).press('Home');
    await sees('was called a.ts');
    await click('Whole file');
    await isSound();
    await click('Restore it under its old name');
    await agree('Restore');
    await sees('Restored 1 file');
    expect(repo.read('a.ts')).toBe(`${repo.sh('seq 60')}\n`);
  });

  test("shows an agent's turn as it comes, reverts it, and offers markers for a conflict", async () => {
    const repo = makeRepo();
    const { page, sees, click, agree, isSound } = await open(repo, { viewport: { width: 400, height: 700 } });
    await sees('No checkpoints yet');
    await isSound();
    const agent = playAgent(repo);
    await agent.prompt('<img src=x onerror=alert(1)> go');
    await agent.tool('echo two > f');
    await click(/onerror=alert\(1\)> go/, 'option');
    await click('Turns');
    await sees('turn:1 of claude');
    await isSound();
    await agent.tool('echo second >> f');
    await page.getByRole('cell', { name: 'second' }).waitFor();
    repo.write('f', 'three\n');
    await click('Revert this turn');
    await sees('Later edits conflict in 1 file');
    await click('Use conflict markers');
    await sees('Put conflict markers into 1 file');
    await isSound();
    await agree('Revert');
    await page.locator('.notice.warning', { hasText: 'Settle the conflict markers in "f"' }).waitFor();
    expect(repo.read('f')).toContain('>>>>>>> without turn:1');
  });
});

describe.skipIf(lacks('chromium'))('the page', () => {
  const open = withBrowser(openChromium);

  test.each(['light', 'dark'])('marks the words that changed, and a line end that did, in %s', async (colorScheme) => {
    const { repo } = await history([
      "echo 'const total = sum(1, 2);' > a.ts",
      "printf 'const total = max(1, 2);\\nlast\\r\\n' > a.ts",
    ]);
    const { page, sees, isSound } = await open(repo, { colorScheme });
    await sees('last␍');
    expect(await page.locator('.changed').allTextContents()).toEqual(['sum', 'max']);
    await isSound();
  });

  test('shows images, and keeps names, labels, HTML and SVG as text', async () => {
    const { repo } = await history([`echo ${PNG} | base64 -d > p.png`]);
    const script = '<svg onload="alert(1)"><script>alert(2)</script></svg>';
    for (const name of ['<b onclick=alert(3)>\u202e.html', 'x.svg', 'fake.png']) repo.write(name, script);
    repo.sh("printf x >> p.png; printf '\\0' > bin; seq 20000 > long; seq 900000 > huge");
    await now({ ...repo.options, label: script });
    const { page, sees, click, isSound } = await open(repo);
    const file = (name) => page.getByRole('listbox', { name: 'Changed files' }).getByRole('option', { name }).click();
    await sees('\\u202e.html');
    await page.getByRole('cell', { name: 'alert(2)' }).waitFor();
    for (const [name, text] of [
      ['bin', 'A binary file of 1B'],
      ['long', 'The change is long, so this is only its start'],
      ['huge', /The file has [\d.]+MB, so this is only its start/],
      ['fake.png', 'The file is not there'],
    ]) {
      await file(name);
      await sees(text);
    }
    await file(/^p\.png/);
    await eventually(async () =>
      expect(await page.evaluate('[...document.images].map((each) => each.naturalWidth)')).toEqual([1, 1]),
    );
    await isSound();
    await file('x.svg');
    await click('Unified');
    await page.getByRole('cell', { name: 'alert(1)' }).waitFor();
    expect(await page.locator('.detail svg, .detail script, .detail img, .side svg').count()).toBe(0);
    await isSound();
  });

  test('draws few of many rows, reaches the last by keyboard, switches projects, and says when the server has gone', async () => {
    const [{ repo }, other] = [await history(['echo two > f']), makeRepo()];
    repo.sh('for n in {2..400}; do echo "create refs/gitbak/shadow/$n gitbak/shadow/1"; done | git update-ref --stdin');
    await gitbak(other, 'now', '--vault', '-m', 'in the other');
    const { run, page, sees, click, isSound } = await open(repo);
    await sees('to move');
    await page.getByRole('listbox', { name: 'Timeline' }).press('End');
    await page.getByRole('heading', { name: 'Checkpoint #1', exact: true }).waitFor();
    expect(await page.getByRole('option').count()).toBeLessThan(50);
    await click(/^Project/);
    await sees('1 checkpoint,');
    await isSound();
    await click(other.root);
    await sees('in the other');
    await run.stop();
    await sees('gitbak ui is not running any more');
    await isSound();
  });
});

import { describe, expect, test } from 'vitest';
import { openChromium } from '../../scripts/lib/browser.js';
import { playAgent } from '../helpers/agent.js';
import { eventually, gate, interceptGit } from '../helpers/command.js';
import { lacks } from '../helpers/environment.js';
import { history } from '../helpers/history.js';
import { withBrowser } from '../helpers/page.js';
import { makeRepo } from '../helpers/repo.js';

describe.skipIf(lacks('chromium'))('a dialog', () => {
  const open = withBrowser(openChromium);

  test('lists every file of the plan with its diff, removals first, and leaves out those that are unticked', async () => {
    const { repo } = await history(
      ['for n in {1..75}; do echo old > f$n; done'],
      'for n in {1..75}; do echo new$n > f$n; done; echo 1 | tee x y',
    );
    const { page, sees, click, agree, isSound } = await open(repo);
    await click('Restore all to here');
    await sees('Write 75 files');
    expect(await page.locator('dialog h3').allTextContents()).toEqual(['Remove 2 files', 'Write 75 files']);
    expect(await page.locator('dialog li').count()).toBe(77);
    await agree('f75');
    await page.getByRole('dialog').getByRole('cell', { name: 'new75' }).waitFor();
    repo.sh('echo late >> f75');
    await agree('Restore');
    await page.getByRole('dialog').getByRole('cell', { name: 'late' }).waitFor();
    for (const name of ['f75', 'x']) await page.getByRole('checkbox', { name, exact: true }).uncheck();
    await sees('Write 74 of 75 files');
    await isSound();
    await agree('Restore');
    await sees('Restored 75 files');
    expect(repo.sh('cat f74 f75; ls | grep -v f')).toBe('old\nnew75\nlate\nx');
  });

  test("has a way forward when a turn's new file was edited", async () => {
    const repo = makeRepo();
    await playAgent(repo).turn('go', 'echo agent | tee made f');
    repo.sh('echo mine >> made');
    const { page, sees, click, agree } = await open(repo);
    await click(/go/, 'option');
    await click('Revert this turn');
    await sees('Later edits conflict in 1 file: made');
    expect(await page.getByRole('button', { name: 'Use conflict markers' }).count()).toBe(0);
    await agree('Revert');
    await sees('Reverted 1 file, and left 1 other');
    expect(repo.sh('cat f made')).toBe('one\nagent\nmine');
    await click('Revert this turn');
    await agree('Restore it as before instead');
    await agree('Restore');
    await eventually(() => expect(repo.has('made')).toBe(false));
  });

  test('leaves out what needs the place of a file that stays, and closes on Back', async () => {
    const { repo } = await history(['mkdir d; touch d/in', 'echo two > f'], 'rm -r d; echo mine > d');
    const { page, click, sees, seesNo } = await open(repo);
    await click(/#1/, 'option');
    await click('Restore all to here');
    await page.getByRole('checkbox', { name: 'd', exact: true }).uncheck();
    await sees('Write 1 of 2 files');
    await page.goBack();
    await seesNo('Write 1 of 2 files');
  });

  test('gives a renamed file its old name back, where the later edits are given up', async () => {
    const { repo } = await history(['seq 30 > x', 'sed -i s/^5$/step/ x'], 'mv x y; sed -i s/step/later/ y');
    const { click, agree, sees } = await open(repo);
    await click('Revert this step');
    await agree('Restore it as before instead');
    await agree('Restore');
    await sees('Restored 2 files');
    expect([repo.sh('ls | xargs'), repo.sh('cat x')]).toEqual(['f x', repo.sh('seq 30')]);
  });

  test("shows the diff of a submodule's event, and offers to undo that undo", async () => {
    const { repo } = await history(
      [`git -c protocol.file.allow=always submodule -q add ${makeRepo().root} sub`, 'echo wip > sub/f'],
      'git -C sub reset -q --hard',
    );
    const { page, click, agree, sees } = await open(repo);
    await click(/event:1@sub/, 'option');
    await click('Undo this');
    await agree('sub/ f');
    await page.getByRole('dialog').getByRole('cell', { name: 'wip' }).waitFor();
    await agree('Undo');
    await click(/^Undo: in sub/);
    await sees('Undoing event:2@sub');
  });

  test('undoes an event, which the list and the chart show', async () => {
    const { repo } = await history(
      ['git branch idea $(git commit-tree -m idea HEAD^{tree}); echo two > f'],
      'git branch -qD idea',
    );
    const { page, sees, click, agree, isSound } = await open(repo);
    await page.locator('.plot path.event').waitFor();
    await click(/deleted the branch idea/, 'option');
    await sees('bring back the branch idea');
    await isSound();
    await click('Undo this');
    await sees('Undoing event:1');
    await agree('Undo');
    await sees('event:1 · undone');
    expect(repo.git('log', '--format=%s', 'idea')).toBe('idea');
  });

  test.each([
    ['SIGTERM', 'Restored 1 file'],
    ['SIGKILL', 'It may be done, or partly done'],
  ])('stays while it works, and tells the truth after %s', async (signal, text) => {
    const { repo } = await history(['echo two > f'], 'echo three > f');
    const stuck = gate();
    interceptGit('checkout-index', stuck.script);
    const { run, page, sees, click, agree } = await open(repo);
    await click('Restore all to here');
    await agree('Restore');
    await stuck.reached();
    for (let count = 0; count < 3; count++) await page.keyboard.press('Escape');
    await sees('Saving your files first');
    run.child.kill(signal);
    stuck.open();
    await sees(text);
  });
});

import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import axe from 'axe-core';
import type { Browser } from 'playwright-core';
import { afterAll, beforeAll, expect, onTestFinished } from 'vitest';
import { start } from './command.js';

// Each test has one of its own, which goes with it.
const TEMPORARY = tmpdir();

/** Keeps a browser for the tests around it. Gives the function that opens `gitbak ui` in it. */
export function withBrowser(launch) {
  let browser: Browser;
  let HOME: string;
  beforeAll(async () => {
    HOME = mkdtempSync(join(TEMPORARY, 'gb-browser-'));
    // The driver makes its folders there too.
    process.env.TMPDIR = HOME;
    browser = await launch({ PATH: process.env.PATH, HOME, TZ: 'UTC' });
  });
  afterAll(async () => {
    await browser.close();
    rmSync(HOME, { recursive: true, force: true, maxRetries: 5 });
  });
  return async (repo, options = {}) => {
    const run = await serve(repo);
    const page = await browser.newPage({ viewport: { width: 1300, height: 800 }, ...options });
    page.setDefaultTimeout(60_000);
    onTestFinished(() => page.close());
    const faults = [];
    page.on('pageerror', (error) => faults.push(error.message)).on('dialog', () => faults.push('a script ran'));
    page.on('console', (message) => /Content Security/.test(message.text()) && faults.push(message.text()));
    await page.goto(run.address);
    const shown = (text) => page.getByText(text).filter({ visible: true }).first();
    return {
      run,
      page,
      sees: (text) => shown(text).waitFor(),
      seesNo: (text) => shown(text).waitFor({ state: 'detached' }),
      click: (name, role = 'button') => page.getByRole(role, { name }).first().click(),
      agree: (name) => page.getByRole('dialog').getByRole('button', { name, exact: true }).click(),
      search: (text) => page.getByRole('textbox', { name: 'Search' }).fill(text),
      async isSound() {
        await page.locator('.loading').first().waitFor({ state: 'detached' });
        await page.evaluate(axe.source);
        const { violations } = await page.evaluate('axe.run()');
        expect([
          ...faults,
          ...violations.map(({ id, nodes }) => `${id}: ${nodes[0].html} ${nodes[0].failureSummary}`),
        ]).toEqual([]);
        expect(await page.evaluate('document.documentElement.scrollWidth <= innerWidth')).toBe(true);
      },
    };
  };
}

export async function serve(repo, ...flags) {
  const run = start(repo, ['ui', '--no-open', '--json', ...flags]);
  await run.sees('\n');
  return Object.assign(run, { address: JSON.parse(run.stdout).address });
}

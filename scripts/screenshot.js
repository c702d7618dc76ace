// Makes docs/timeline.png from a made-up history. Usage: npm run screenshot [-- DIR]   With a folder, every view goes there.
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { now } from '../dist/index.js';
import { openChromium } from './lib/browser.js';
import { BIN, ENV, git, LAB, put, ROOT, run, startPage, startSession } from './lib/lab.js';

const root = join(LAB, 'shop');
const read = (path) => readFileSync(join(root, path), 'utf8');
const replace = (path, from, to) => put(root, path, read(path).replace(from, to));
const rule = (name, step) =>
  `\n/** The ${name} rule, in cents. */\nexport function ${name}Rule${step}(cart: Cart): number {\n  return Math.round(total(cart) * 0.0${1 + (step % 9)});\n}\n`;
const CART = `import { type Item, priceOf } from './price.js';

export interface Cart {
  items: Item[];
  country: string;
}

/** In cents, before tax. */
export function total(cart: Cart): number {
  let sum = 0;
  for (const item of cart.items) sum += priceOf(item);
  return sum;
}

export function isEmpty(cart: Cart): boolean {
  return cart.items.length === 0;
}
`;

const browser = await openChromium(ENV);
const page = await browser.newPage({ viewport: { width: 1360, height: 850 }, locale: 'en-GB' });
await makeHistory();
const session = await startSession(root, ['--shadow', '--watch', '--vault=false']);
await playAgent();
const server = await startPage(root);
const shoot = async (path) => {
  await page.waitForFunction(
    () => !document.querySelector('.loading') && document.querySelector('.health.good, .health.warning'),
  );
  await page.waitForTimeout(500);
  await page.screenshot({ path, fullPage: true });
};
await page.goto(server.address);
await page
  .getByRole('option', { name: /Add discount codes/ })
  .first()
  .click();
await shoot(join(ROOT, 'docs/timeline.png'));
if (process.argv[2]) await shootEveryView(process.argv[2]);
await Promise.all([browser.close(), server.stop(), session.stop()]);

async function logo(colour) {
  await page.setContent(
    `<b style="display: inline-block; padding: 40px; font: 700 48px sans-serif; color: white; background: ${colour}">shop</b>`,
  );
  writeFileSync(join(root, 'logo.png'), await page.locator('b').screenshot());
}

async function makeHistory() {
  Object.assign(process.env, ENV);
  git(LAB, 'init', '-q', root);
  const names = ['price', 'tax', 'shipping', 'checkout'];
  for (const name of names) put(root, `src/${name}.ts`, "import { type Cart, total } from './cart.js';\n");
  put(root, 'src/cart.ts', CART);
  await logo('teal');
  let time = Date.now() - 7 * 3_600_000;
  const commit = (subject) => {
    const env = { ...ENV, GIT_COMMITTER_DATE: new Date(time + 20_000).toISOString() };
    for (const args of [
      ['add', '.'],
      ['commit', '-qm', subject],
    ])
      run(root, 'git', args, { env });
  };
  commit('Start the shop');
  const subjects = { 18: 'Work out tax by country', 39: 'Charge for shipping', 63: 'Round prices once, at the end' };
  for (let step = 1; step <= 66; step++) {
    time += (step === 28 ? 55 : 2.5 + ((step * 7) % 6)) * 60_000;
    const name = names[Math.floor(step / 5) % names.length];
    const path = `src/${name}.ts`;
    put(
      root,
      path,
      read(path) +
        Array.from({ length: 1 + ((step * step) % 5) }, (_, index) => rule(name, step + 100 * index)).join(''),
    );
    if (step % 3 === 0) replace(path, /Math\.round/g, 'Math.floor');
    if (step === 46) put(root, 'src/tax.ts', '');
    if (step === 65) await logo('indigo');
    const label = { 17: 'tests pass', 45: 'before the refactor', 62: 'tests pass' }[step];
    await now({ repoPath: root, label, clock: { now: () => time } });
    if (subjects[step]) commit(subjects[step]);
  }
}

async function playAgent() {
  const hook = (event, fields) => {
    const input = JSON.stringify({ session_id: 's', cwd: root, hook_event_name: event, tool_name: 'Edit', ...fields });
    run(root, process.execPath, [BIN, 'agent', 'hook', 'claude'], { input });
  };
  const tool = (work) => [hook('PreToolUse'), work(), hook('PostToolUse')];
  hook('UserPromptSubmit', { prompt: 'Add discount codes to the cart' });
  tool(() => {
    replace(
      'src/cart.ts',
      '  country: string;\n',
      '  country: string;\n  /** As the customer typed it. */\n  code?: string;\n',
    );
    replace(
      'src/cart.ts',
      / {2}let sum[\s\S]*?return sum;/,
      '  const sum = cart.items.reduce((all, item) => all + priceOf(item), 0);\n  return sum - discountFor(cart.code, sum);',
    );
    put(root, 'src/cart.ts', `import { discountFor } from './discount.js';\n${read('src/cart.ts')}`);
    put(
      root,
      'src/discount.ts',
      "export function discountFor(code: string | undefined, sum: number): number {\n  return code === 'WELCOME' ? Math.round(sum / 10) : 0;\n}\n",
    );
  });
  tool(() => rmSync(join(root, 'src/shipping.ts')));
  hook('Stop');
}

/** Each in light, in dark and narrow. */
async function shootEveryView(folder) {
  const click = (name, role = 'button') => page.getByRole(role, { name }).first().click();
  const search = (text) => page.getByRole('textbox', { name: 'Search' }).fill(text);
  const views = {
    timeline: [],
    plan: [
      () => click('Revert this turn'),
      () => page.locator('dialog').getByRole('button', { name: 'cart.ts' }).click(),
    ],
    conflict: [
      () => click('Cancel'),
      () => replace('src/cart.ts', 'code?: string', 'code?: Code'),
      () => click('Revert this turn'),
      () => click('Use conflict markers'),
    ],
    done: [() => page.locator('dialog .primary').click(), () => page.getByText('Settle the').waitFor()],
    event: [() => click('Dismiss'), () => click(/event:/, 'option')],
    projects: [() => click(/^Project/)],
    image: [() => click('Close'), () => click(/logo\.png/, 'option')],
    history: [() => click(/#66/, 'option'), () => click('History')],
    deleted: [() => click('Deleted files')],
    turns: [() => click('Turns')],
    search: [() => click('Timeline'), () => search('taxRule5('), () => page.getByText('went:').waitFor()],
  };
  for (const [name, steps] of Object.entries(views)) {
    for (const step of steps) await step();
    for (const [look, colorScheme, width] of [
      ['narrow', 'light', 375],
      ['dark', 'dark', 1360],
      ['light', 'light', 1360],
    ]) {
      await Promise.all([page.emulateMedia({ colorScheme }), page.setViewportSize({ width, height: 850 })]);
      await shoot(join(folder, `${name}-${look}.png`));
    }
  }
}

// Each git process costs a command several milliseconds. Add one to these lists only if nothing that is known will do.
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { gitbak, ready, start } from '../helpers/command.js';
import { makeRepo } from '../helpers/repo.js';

const COUNTER = fileURLToPath(new URL('../helpers/count-gits.cjs', import.meta.url));
const OPEN = '--version rev-parse config';
const REFS = 'for-each-ref for-each-ref';
const SCAN = 'status update-index';
const SAVE = 'var update-ref';
const VAULT = `${REFS} update-ref`;
const DISK = 'cat-file rev-list';

async function startedBy(repo, line) {
  repo.sh('echo edit >> f; rm -f ~/started');
  const { code } = await start(repo, line.split(' '), { env: { NODE_OPTIONS: `--require ${COUNTER}` } }).exited;
  expect(code).toBe(0);
  return repo.sh('cat ~/started').split('\n').sort().join(' ');
}

const sorted = (words) => words.split(' ').sort().join(' ');

test('each everyday command starts these git processes, from the program as the build compiled it', async () => {
  const repo = makeRepo();
  for (const text of ['two', 'three']) {
    repo.write('f', text);
    await gitbak(repo, 'now', '--vault');
  }
  for (const [line, expected] of Object.entries({
    now: `${OPEN} ${REFS} cat-file ${SCAN} ${SAVE} ${VAULT}`,
    status: `${OPEN} ${REFS} cat-file ${SCAN} diff-tree ${DISK}`,
    'log -n 2': `${OPEN} ${REFS} cat-file log diff-tree diff-tree`,
    'restore 1 f --yes': `${OPEN} ${REFS} cat-file ${SCAN} cat-file diff-tree ${SCAN} checkout-index ${SAVE} ${VAULT} check-attr`,
  }))
    expect([line, await startedBy(repo, line)]).toEqual([line, sorted(expected)]);

  await ready(repo, ['--shadow', '--watch', '--settle', '1h']);
  expect(await startedBy(repo, 'now')).toBe(sorted(OPEN));
  expect(await startedBy(repo, 'status')).toBe(sorted(`${OPEN} ${REFS} cat-file ${DISK}`));
});

test("once git has packed the branch's ref, HEAD costs one process more", async () => {
  const repo = makeRepo();
  repo.sh('echo two > f; git pack-refs --all');
  await gitbak(repo, 'now', '--vault');
  expect(await startedBy(repo, 'now')).toBe(sorted(`${OPEN} rev-parse ${REFS} cat-file ${SCAN} ${SAVE} ${VAULT}`));
});

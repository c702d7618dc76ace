// What recording git's state costs, and how listing events scales.
import { appendFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { git, gitbak, run, startSession } from '../lib/lab.js';
import { withCheckpoints } from './commands.js';
import { countingGit, edit, interleave, makeRepository, ms, report, timed, WATCH } from './tools.js';

const logOf = (root) => join(root, '.git/gitbak/events/log.jsonl');

export async function events() {
  await manyRefs();
  const roots = [await withMoments(10), await withMoments(10_000)];
  const [few, many] = await interleave(roots.map((root) => () => timed(() => gitbak(root, 'undo', '--list'))));
  report(
    '10,000 moments: `undo --list`',
    `${ms(many)} against ${ms(few)} with 10: ${(many / few).toFixed(2)} of it`,
    '< 2',
    many / few < 2,
  );
}

async function manyRefs() {
  const root = await makeRepository(1000);
  const head = git(root, 'rev-parse', 'HEAD');
  run(root, 'git', ['update-ref', '--stdin'], {
    input: Array.from({ length: 10_000 }, (_, index) => `create refs/tags/v${index} ${head}\n`).join(''),
  });
  git(root, 'pack-refs', '--all');
  const { env, calls } = countingGit();
  const session = await startSession(root, ['--shadow', ...WATCH], env);
  // It answers once the vault has all the refs.
  gitbak(root, 'now');
  const before = statSync(logOf(root)).size;
  git(root, 'branch', 'one-more');
  await delay(3000);
  report(
    '10,000 refs: what one new branch stores',
    `${statSync(logOf(root)).size - before} bytes, after ${before} for them all`,
  );
  const started = calls();
  await delay(5000);
  report('10,000 refs: processes of an idle watcher afterwards', calls() - started, '0', calls() === started);
  await session.stop();
}

/** Each has a checkpoint and a row with a changed ref, and every tenth an event. Those rows repeat two real ones. */
async function withMoments(count) {
  const root = await withCheckpoints(count);
  git(root, 'tag', 'brief');
  gitbak(root, 'now', '--vault');
  git(root, 'tag', '-d', 'brief');
  edit(root, 10);
  gitbak(root, 'now');
  const [event, row] = run(root, 'tail', ['-n', '2', logOf(root)])
    .split('\n')
    .map((line) => JSON.parse(line));
  const rows = Array.from({ length: count }, (_, index) => [
    ...(index % 10 === 9 ? [{ ...event, number: index + 2 }] : []),
    row,
  ]);
  appendFileSync(
    logOf(root),
    rows
      .flat()
      .map((each) => `${JSON.stringify(each)}\n`)
      .join(''),
  );
  return root;
}

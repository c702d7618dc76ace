import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { BIN, git, gitbak, LAB, run, startSession } from '../lib/lab.js';
import { countingGit, edit, makeRepository, mb, median, memory, ms, report, saveLatency, timed } from './tools.js';

export async function longRun() {
  const [files, checkpoints] = [10_000, 5000];
  const root = await makeRepository(files);
  const session = await startSession(root, ['--no-branch', '--watch', '--settle', '1ms', '--interval', '1h']);
  const sizes = [];
  while (sizes.length < checkpoints) {
    await saveLatency(session, () => edit(root, files));
    sizes.push(memory(session.pid, 'VmRSS'));
  }
  await session.stop();
  const thousands = [0, 1, 2, 3, 4].map((index) => median(sizes.slice(index * 1000, (index + 1) * 1000)));
  const result = thousands.map((size) => size.toFixed(1)).join(', ');
  report(
    '10,000 files, watcher: memory in each 1,000 of 5,000 checkpoints',
    `${result} MB`,
    'flat (within 5%)',
    thousands[4] <= 1.05 * thousands[1],
  );
}

export async function background() {
  const roots = [];
  while (roots.length < 50) roots.push(await makeRepository(100));
  const { env, calls } = countingGit();
  const { pid } = JSON.parse(run(LAB, process.execPath, [BIN, 'start', '--json', ...roots], { env }));
  try {
    for (const root of roots) edit(root, 100);
    await delay(10_000);
    const saved = JSON.parse(gitbak(LAB, 'status', '--all', '--json')).workTrees.filter((tree) => tree.lastCheckpoint);
    if (saved.length !== roots.length) throw new Error(`only ${saved.length} work trees were saved`);
    const before = calls();
    await delay(20_000);
    report(
      '50 repositories of 100 files in the background: peak memory',
      mb(memory(pid)),
      '≤ 120 MB',
      memory(pid) <= 120,
    );
    report('the same, 20 s idle', `${calls() - before} processes`, '0', calls() === before);
  } finally {
    gitbak(LAB, 'stop', '--all');
  }
}

export async function underFolder() {
  const [origin, code] = [await makeRepository(100), join(LAB, 'code')];
  const clone = (name) => git(LAB, 'clone', '-q', origin, join(code, name));
  for (let count = 0; count < 200; count++) clone(`group${count % 10}/project${count}`);
  const { env, calls } = countingGit();
  const { pid, workTrees } = JSON.parse(run(LAB, process.execPath, [BIN, 'start', '--json', '--under', code], { env }));
  try {
    const isSaved = (root) => git(root, 'for-each-ref', 'refs/gitbak') !== '';
    const save = async (roots) => {
      for (const root of roots) edit(root, 100);
      for (const root of roots) while (!isSaved(root)) await delay(200);
    };
    await save(workTrees.map(({ root }) => root));
    await delay(30_000);
    const before = calls();
    await delay(60_000);
    report('200 repositories under a folder, 60 s idle', `${calls() - before} processes`, '0', calls() === before);
    clone('new');
    const time = await timed(() => save([join(code, 'new')]));
    report('the same: until a new clone is saved', ms(time), '≤ 30 s', time <= 30_000);
    report('the same: peak memory', mb(memory(pid)), '≤ 150 MB', memory(pid) <= 150);
  } finally {
    gitbak(LAB, 'stop', '--all');
  }
}

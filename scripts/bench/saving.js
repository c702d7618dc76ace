import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { git, put, startSession } from '../lib/lab.js';
import {
  baseline,
  countingGit,
  edit,
  interleave,
  makeRepository,
  mb,
  median,
  memory,
  ms,
  report,
  runAsync,
  SAMPLES,
  saveLatency,
  timed,
  WATCH,
} from './tools.js';

const MODES = { shadow: ['--shadow'], branch: ['--no-branch'] };
const WATCH_TARGETS = { 10000: { shadow: 1.5, branch: 1.5 }, 100000: { shadow: 15, branch: 5 } };

export async function saving(sizes = [1000, 10_000, 100_000]) {
  for (const files of sizes) {
    const lab = {
      files,
      name: `${files.toLocaleString('en-US')} files`,
      ours: await makeRepository(files),
      theirs: await makeRepository(files),
    };
    for (const mode of Object.keys(MODES)) {
      await watching(lab, mode);
      await ticking(lab, mode);
    }
    if (files < 100_000) continue;
    await idle(lab);
    await manyUncommitted(lab);
  }
}

function reportSpeed(measure, ours, theirs, target) {
  const result = `${ms(ours)} against ${ms(theirs)}: ${(theirs / ours).toFixed(1)}×`;
  report(measure, result, target ? `≥ ${target}×` : '', !target || theirs / ours >= target);
}

async function watching({ files, name, ours, theirs }, mode) {
  const session = await startSession(ours, [...MODES[mode], ...WATCH]);
  const [slow, fast] = await interleave([
    () => baseline(theirs, files),
    () => saveLatency(session, () => edit(ours, files)),
  ]);
  reportSpeed(`${name}, watcher, ${mode}`, fast, slow, WATCH_TARGETS[files]?.[mode]);
  const peak = memory(session.pid);
  if (files === 100_000) report(`${name}, watcher, ${mode}: peak memory`, mb(peak), '≤ 100 MB', peak <= 100);
  await session.stop();
}

// A tick starts one interval after the one before has ended, and the baseline runs within that pause.
async function ticking({ files, name, ours, theirs }, mode) {
  const intervalMs = Math.ceil(2 * (await baseline(theirs, files)) + 200);
  const session = await startSession(ours, [...MODES[mode], '--interval', `${intervalMs}ms`]);
  const times = { changed: [], unchanged: [], baseline: [], status: [] };
  let last = await session.next('unchanged');
  for (let round = 0; round < 2 * SAMPLES; round++) {
    const isChanged = round % 2 === 0;
    const tick = session.next(isChanged ? 'checkpoint' : 'unchanged');
    if (isChanged) {
      edit(ours, files);
      times.baseline.push(await baseline(theirs, files));
    } else times.status.push(await timed(() => runAsync(theirs, 'git', 'status', '--porcelain')));
    const event = await tick;
    times[isChanged ? 'changed' : 'unchanged'].push(event.at - last.at - intervalMs);
    last = event;
  }
  const isLargest = files === 100_000;
  reportSpeed(
    `${name}, tick, ${mode}`,
    median(times.changed),
    median(times.baseline),
    isLargest ? 1.5 : files === 1000 && mode === 'branch' ? 1 : undefined,
  );
  if (files === 1000 && mode === 'branch') await tickFloor({ files, name, theirs });
  const [quiet, status, peak] = [median(times.unchanged), median(times.status), memory(session.pid)];
  const ratio = `${ms(quiet)} against ${ms(status)} for \`git status\`: ${(quiet / status).toFixed(2)} of it`;
  if (isLargest) report(`${name}, tick with no changes, ${mode}`, ratio, '≤ 1.2', quiet / status <= 1.2);
  if (files === 10_000) report(`${name}, no watcher, ${mode}: peak memory`, mb(peak), '≤ 60 MB', peak <= 60);
  await session.stop();
}

/** Only what a tick on a branch cannot do without: its git processes, and its flushes. */
async function tickFloor({ files, name, theirs }) {
  const flushing = (...args) => runAsync(theirs, 'git', '-c', 'core.fsync=committed', ...args);
  const writeObject = (object) =>
    writeFile(join(theirs, `.git/floor-${object}-${Date.now()}`), object, { flush: true });
  const least = () => {
    edit(theirs, files);
    return timed(async () => {
      await runAsync(theirs, 'git', 'config', '--list');
      const { stdout } = await runAsync(theirs, 'git', '--no-optional-locks', 'status', '--porcelain');
      const path = stdout.slice(3, stdout.indexOf('\n'));
      const blob = (await flushing('hash-object', '-w', path)).stdout.trim();
      await Promise.all([
        runAsync(theirs, 'git', 'update-index', '--cacheinfo', `100644,${blob},${path}`),
        ...[...path.split('/'), 'commit'].map(writeObject),
      ]);
      await flushing('update-ref', `refs/floor/${blob}`, 'HEAD');
    });
  };
  const [fast, slow] = await interleave([least, () => baseline(theirs, files)]);
  reportSpeed(`${name}, tick, branch: its floor`, fast, slow);
}

async function idle({ files, name, ours }) {
  const { env, calls } = countingGit();
  const session = await startSession(ours, ['--no-branch', ...WATCH], env);
  await saveLatency(session, () => edit(ours, files));
  await delay(1000);
  const before = calls();
  for (let write = 0; write < 200; write++) {
    put(ours, `build/${write % 7}/out${write}`, `${write}`);
    await delay(25);
  }
  await delay(5000);
  report(
    `${name}, 5 s of writes in an ignored folder, then 5 s idle`,
    `${calls() - before} processes`,
    '0',
    calls() === before,
  );
  await session.stop();
}

async function manyUncommitted({ files, name, ours, theirs }) {
  for (let index = 0; index < 5000; index++) put(ours, `new/dir${index % 100}/file${index}.txt`, `new ${index}\n`);
  const session = await startSession(ours, ['--shadow', ...WATCH]);
  const [slow, fast] = await interleave([
    () => baseline(theirs, files),
    () => saveLatency(session, () => edit(ours, files)),
  ]);
  report(
    `${name}, watcher, shadow, 5,000 more left uncommitted`,
    `${ms(fast)} against ${ms(slow)}; ${mb(memory(session.pid))}`,
  );
  await session.stop();
  git(ours, 'clean', '-fdq');
}

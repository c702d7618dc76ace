import { execFile } from 'node:child_process';
import { appendFileSync, chmodSync, existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { promisify } from 'node:util';
import { BIN, ENV, git, LAB, put, run } from '../lib/lab.js';

export const SAMPLES = 11;
export const SETTLE_MS = 100;
export const WATCH = ['--watch', '--settle', `${SETTLE_MS}ms`, '--interval', '1h'];

let repositories = 0;
let edits = 0;

export const fileName = (index) => `pkg${Math.floor(index / 1000)}/dir${Math.floor(index / 20) % 50}/file${index}.txt`;

/** Twenty small files to a folder, committed and packed. */
export async function makeRepository(files) {
  const root = join(LAB, `repo${repositories++}`);
  git(LAB, 'init', '-q', root);
  // A repack in the background would be timed as part of whatever ran beside it.
  git(root, 'config', 'gc.auto', '0');
  put(root, '.gitignore', 'build/\n');
  put(root, 'build/out', '');
  for (let index = 0; index < files; index++) put(root, fileName(index), `file ${index}\n`.repeat(20));
  // git reads again, at every status, each file that is as new as the index.
  if (files >= 1000) await delay(1100);
  // In parts, since the time that git takes to fill a pack grows with the square of its files.
  const packages = Array.from({ length: Math.ceil(files / 1000) }, (_, index) => `pkg${index}`);
  while (packages.length > 0)
    git(root, '-c', 'core.bigFileThreshold=1', 'add', '.gitignore', ...packages.splice(0, 50));
  git(root, 'commit', '-qm', 'start');
  return root;
}

/** Edits `count` files, other ones each time, spread over the repository. */
export function edit(root, files, count = 1) {
  for (let done = 0; done < count; done++)
    appendFileSync(join(root, fileName((++edits * 7919) % files)), `edit ${edits}\n`);
}

export async function timed(work) {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

export const runAsync = (cwd, command, ...args) =>
  promisify(execFile)(command, args, { cwd, env: ENV, maxBuffer: 2 ** 30 });

/** One run of the command: its time, and its peak memory in MB. */
export async function timedWithPeak(cwd, ...args) {
  // The peak that getrusage gives includes that of the process which started it.
  put(
    LAB,
    'peak.cjs',
    "process.on('exit', () => console.error(require('fs').readFileSync('/proc/self/status', 'utf8')));",
  );
  const start = performance.now();
  const { stderr } = await runAsync(cwd, process.execPath, '--require', join(LAB, 'peak.cjs'), BIN, ...args);
  return { time: performance.now() - start, peak: Number(/VmHWM:\s+(\d+)/.exec(stderr)[1]) / 1024 };
}

/** The original's method, for the same change. */
export function baseline(root, files, count = 1) {
  edit(root, files, count);
  return timed(async () => {
    await runAsync(root, 'git', 'status', '--porcelain');
    await runAsync(root, 'git', 'add', '.');
    await runAsync(root, 'git', 'commit', '-m', 'checkpoint');
  });
}

/** From the last write to the checkpoint's line, less the settle time. */
export async function saveLatency(session, write, settleMs = SETTLE_MS) {
  const saved = session.next('checkpoint');
  write();
  const writtenAt = performance.now();
  return (await saved).at - writtenAt - settleMs;
}

/** Runs the measures in turn, round after round, and gives the median of each. */
export async function interleave(measures, samples = SAMPLES) {
  const results = measures.map(() => []);
  for (let round = 0; round < samples; round++) {
    for (const [index, measure] of measures.entries()) results[index].push(await measure());
  }
  return results.map(median);
}

export const median = (values) => values.toSorted((one, other) => one - other)[values.length >> 1];

/** In MB: `VmRSS` is the resident size now, `VmHWM` its peak. */
export function memory(pid, field = 'VmHWM') {
  return Number(new RegExp(`${field}:\\s+(\\d+)`).exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]) / 1024;
}

/** An environment in which each start of git is counted. */
export function countingGit() {
  const log = join(LAB, 'git-calls');
  put(LAB, 'shim/git', `#!/bin/sh\necho >> '${log}'\nexec '${run(LAB, 'sh', ['-c', 'command -v git'])}' "$@"\n`);
  chmodSync(join(LAB, 'shim/git'), 0o755);
  return {
    env: { ...ENV, PATH: `${join(LAB, 'shim')}:${ENV.PATH}` },
    calls: () => (existsSync(log) ? readFileSync(log).length : 0),
  };
}

export const ms = (value) => `${value.toFixed(0)} ms`;
export const mb = (value) => `${value.toFixed(0)} MB`;

/** One row of a Markdown table. */
export function report(measure, result, target = '', isMet = true) {
  console.log(`| ${measure} | ${result} | ${target}${isMet ? '' : ' **missed**'} |`);
}

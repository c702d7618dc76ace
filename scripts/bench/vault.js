import { randomBytes } from 'node:crypto';
import { setTimeout as delay } from 'node:timers/promises';
import { BIN, git, gitbak, LAB, put, run, startSession } from '../lib/lab.js';
import { countingGit, edit, interleave, makeRepository, mb, memory, ms, report, saveLatency, WATCH } from './tools.js';

const statusOf = (root) => JSON.parse(gitbak(root, 'status', '--json'));

/** In MB, with a file that has several links counted once. */
const diskOf = (...paths) => Number(/(\d+)\s+total/.exec(run(LAB, 'du', ['-skc', ...paths]))[1]) / 1024;

/** Needs the sqlite3 command. */
export async function database() {
  const root = await makeRepository(10);
  const sql = (text) => run(root, 'sqlite3', ['app.db', text]);
  sql('create table t(x); insert into t select hex(randomblob(500)) from generate_series(1, 19500)');
  const session = await startSession(root, ['--shadow', '--interval', '1h']);
  const folders = [`${root}/.git`, statusOf(root).vault.path];
  for (let row = 1; row <= 60; row++) {
    sql(`update t set x = hex(randomblob(500)) where rowid = ${row * 300}`);
    gitbak(root, 'now');
  }
  await session.stop();
  const size = diskOf(...folders);
  report('60 one-row changes to a 20MB database, each saved: repository and vault', mb(size), '< 100 MB', size < 100);
}

export async function vaultSize() {
  const root = await makeRepository(10);
  for (let index = 0; index < 500; index++) put(root, `data/${index}`, randomBytes(1024 * 1024));
  git(root, '-c', 'core.compression=0', 'add', '.');
  git(root, 'commit', '-qm', 'data');
  edit(root, 10);
  const session = await startSession(root, ['--shadow', ...WATCH]);
  const measure = async (when) => {
    await delay(10_000);
    const more = 100 * (diskOf(`${root}/.git`, statusOf(root).vault.path) / diskOf(`${root}/.git`) - 1);
    report(`the vault of a 500MB clone, ${when}`, `${more.toFixed(2)}% more disk`, '< 5%', more < 5);
  };
  await measure('fresh');
  git(root, '-c', 'pack.window=0', 'gc', '--quiet');
  await measure("after the clone's `git gc`");
  await session.stop();
}

export async function vaultSpeed() {
  const files = 100_000;
  const main = await makeRepository(files);
  const sessions = [];
  for (const [index, flag] of ['--vault=false', '--vault', '--hidden'].entries()) {
    const root = index === 0 ? main : `${main}-${index}`;
    if (index > 0) git(LAB, 'clone', '-q', '--config', 'gc.auto=0', main, root);
    sessions.push({ root, flag });
  }
  // git reads again, at every status, each file that is as new as the index.
  await delay(1100);
  for (const each of sessions) {
    git(each.root, 'status');
    each.session = await startSession(each.root, ['--shadow', each.flag, ...WATCH]);
  }
  // Rounds follow each other at once, so a save also meets the vault's update for the one before.
  const measures = sessions.map(
    ({ root, session }) =>
      () =>
        saveLatency(session, () => edit(root, files)),
  );
  const [without, ...others] = await interleave(measures, 31);
  for (const [index, time] of others.entries()) {
    const result = `${ms(time)} against ${ms(without)} with no vault: ${(time / without).toFixed(2)} of it`;
    report(`100,000 files, watcher, shadow, \`${sessions[index + 1].flag}\``, result, '≤ 1.2', time / without <= 1.2);
  }
  for (const { session } of sessions) await session.stop();
}

export async function wholeProject() {
  const [root, library] = [await makeRepository(1000), await makeRepository(100)];
  for (let index = 0; index < 20; index++)
    git(root, '-c', 'protocol.file.allow=always', 'submodule', '-q', 'add', library, `lib${index}`);
  git(root, 'commit', '-qm', 'submodules');
  const linked = [0, 1, 2, 3, 4].map((index) => `${root}-task${index}`);
  for (const path of linked) git(root, 'worktree', 'add', '-q', path);
  const { env, calls } = countingGit();
  const { pid } = JSON.parse(run(root, process.execPath, [BIN, 'start', '--json'], { env }));
  try {
    const places = [root, `${root}/lib0`, `${root}/lib19`, ...linked];
    for (const place of places) edit(place, 100);
    await delay(15_000);
    if (!places.every((place) => statusOf(place).lastCheckpoint)) throw new Error('not every edit was saved');
    await delay(3000);
    const before = calls();
    await delay(20_000);
    const [processes, size] = [calls() - before, memory(pid, 'VmRSS')];
    const measure = 'a vault, 20 submodules and 5 linked work trees, 20 s idle';
    report(measure, `${processes} processes; ${mb(size)}`, '0; ≤ 100 MB', processes === 0 && size <= 100);
  } finally {
    gitbak(LAB, 'stop', '--all');
  }
}

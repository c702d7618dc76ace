import { randomBytes } from 'node:crypto';
import { appendFileSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { ENV, git, gitbak, LAB, put, run } from '../lib/lab.js';
import { edit, makeRepository, mb, median, ms, report, runAsync, timed, timedWithPeak } from './tools.js';

const KEY = join(LAB, 'backup.key');
const kb = (bytes) => `${(bytes / 1024).toFixed(1)} KB`;

/** Each has a data folder of its own, so that it sends no other part's vaults. */
async function withOwnVaults(name, work) {
  ENV.XDG_DATA_HOME = join(LAB, `${name}-data`);
  try {
    gitbak(LAB, 'backup', 'setup', join(LAB, name), '--key', KEY, '--yes');
    await work(join(LAB, name));
  } finally {
    delete ENV.XDG_DATA_HOME;
  }
}

/** Needs the age command. */
export async function firstBackup() {
  const root = await makeRepository(1000);
  for (let index = 0; index < 500; index++) put(root, `data/${index}`, randomBytes(1024 * 1024));
  git(root, '-c', 'core.compression=0', 'add', '.');
  git(root, 'commit', '-qm', 'data');
  git(root, '-c', 'pack.window=0', 'gc', '--quiet');
  await withOwnVaults('first', async (destination) => {
    edit(root, 1000);
    gitbak(root, 'now', '--vault');
    const [recipient] = /age1\w+/.exec(readFileSync(KEY, 'utf8'));
    const stock = `git bundle create -q - --all | age -r ${recipient} -o ../stock.age && sync ../stock.age`;
    const [own, others] = [[], []];
    for (let round = 0; round < 5; round++) {
      run(LAB, 'find', [join(destination, 'gitbak'), '-mindepth', '1', '-delete']);
      own.push(await timedWithPeak(root, 'backup'));
      rmSync(join(root, '../stock.age'), { force: true });
      others.push(await timed(() => runAsync(root, 'sh', '-c', stock)));
    }
    const [time, theirs] = [median(own.map((each) => each.time)), median(others)];
    const result = `${ms(time)} against ${ms(theirs)}: ${(time / theirs).toFixed(2)} of it`;
    report(
      'the first backup of a 500MB clone, against `git bundle create` piped through `age`',
      result,
      '≤ 1.5',
      time / theirs <= 1.5,
    );
    const peak = Math.max(...own.map((each) => each.peak));
    report('its peak memory', mb(peak), '< 120 MB', peak < 120);
    const before = filesOf(destination);
    edit(root, 1000);
    gitbak(root, 'now');
    gitbak(root, 'backup');
    const added = filesOf(destination) - before;
    report('what an edit of one line then adds', kb(added), '< 5 KB', added < 5000);
  });
}

/** Five days of 8 hours, with a save every 5 minutes, a commit every 2 hours, and a backup after each save. */
export async function weekOfBackups() {
  const root = await makeRepository(1000);
  await withOwnVaults('week', (destination) => {
    gitbak(root, 'now', '--vault');
    const vault = JSON.parse(gitbak(root, 'status', '--json')).vault.path;
    let most = 0;
    for (let save = 1; save <= 480; save++) {
      appendFileSync(join(root, `work${save % 20}.txt`), `${randomBytes(200).toString('base64')}\n`);
      if (save % 24 === 0)
        for (const args of [
          ['add', '.'],
          ['commit', '-qm', `work ${save}`],
        ])
          git(root, ...args);
      gitbak(root, 'now');
      gitbak(root, 'backup');
      most = Math.max(most, filesOf(destination) / filesOf(vault));
    }
    const result = `${kb(filesOf(destination))} against ${kb(filesOf(vault))}, and at most ${most.toFixed(2)} of it`;
    report('the destination against the vault, over a week of 480 saves', result, '< 2', most < 2);
  });
}

/** Without the folders, which take more than the files of a small vault do. */
function filesOf(folder) {
  const sizes = run(LAB, 'find', [folder, '-type', 'f', '-printf', '%s\n']).split('\n');
  return sizes.reduce((total, size) => total + Number(size), 0);
}

// The commands that people type, beside bare Node, `git status` and jj.
import { appendFileSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { BIN, ENV, put, ROOT, run, startSession } from '../lib/lab.js';
import { fileName, interleave, makeRepository, ms, report, timed } from './tools.js';
import { isInstalled, withWatchman } from './watchman.js';

const FILE = fileName(7);
const COMMANDS = {
  now: { ours: ['now'], jj: ['util', 'snapshot'] },
  status: { ours: ['status'], jj: ['status'] },
  'log -n 20': { ours: ['log', '-n', '20'], jj: ['op', 'log', '-n', '20'] },
  restore: { ours: ['restore', '1', FILE, '--yes'], jj: ['restore', FILE] },
};
// Each as the number of times that a yardstick may be taken.
const TARGETS = {
  '1000 no session now': [3, 'node'],
  '1000 no session log -n 20': [3, 'node'],
  '1000 no session restore': [5, 'node'],
  '1000 live watcher now': [2.5, 'node'],
  '1000 live watcher status': [2.5, 'node'],
  '100000 no session now': [1.25, 'scan'],
  '100000 no session status': [1.25, 'scan'],
  '100000 no session log -n 20': [3, 'node'],
  '100000 live watcher now': [1.25, 'scan'],
  '100000 live watcher status': [1.25, 'scan'],
  '100000 live watcher restore': [1, 'jj'],
};
const YARDSTICKS = { node: 'bare Node', scan: 'Node and `git status`', jj: 'jj' };
const FLOOR = join(ROOT, 'scripts/bench/floor.cjs');

let edits = 0;

export async function typed() {
  for (const files of [1000, 100_000]) {
    const root = await makeRepository(files);
    // Only a session makes a vault unasked.
    await (await startSession(root, ['--shadow'])).stop();
    for (let count = 0; count < 20; count++) await afterEdit(root, process.execPath, [BIN, 'now']);
    await withJj(files, async (twin) => {
      await measureAll({ files, root, twin }, 'no session');
      const session = await startSession(root, ['--shadow', '--watch']);
      await measureAll({ files, root, twin }, 'live watcher');
      await session.stop();
    });
  }
}

async function measureAll({ files, root, twin }, how) {
  for (const [name, { ours, jj: theirs }] of Object.entries(COMMANDS)) {
    const [most, yardstick] = TARGETS[`${files} ${how} ${name}`] ?? [];
    if (!most) continue;
    const least = [FLOOR, ours[0], FILE, ...(how === 'no session' ? [] : [channelOf(root)])];
    const [time, node, status, floor, jj] = await interleave(
      [
        () => afterEdit(root, process.execPath, [BIN, ...ours]),
        () => timed(() => run(root, process.execPath, ['-e', '0'])),
        () => timed(() => run(root, 'git', ['--no-optional-locks', 'status', '--porcelain'])),
        () => yardstick !== 'jj' && afterEdit(root, process.execPath, least),
        () => twin && afterEdit(twin, 'jj', theirs),
      ],
      15,
    );
    const unit = { node, scan: node + status, jj }[yardstick];
    const ratio = time / unit;
    const parts = [
      `${ms(time)}${Number.isFinite(ratio) ? `: ${ratio.toFixed(2)} times ${YARDSTICKS[yardstick]}` : ''}`,
      floor && `its floor is ${(floor / unit).toFixed(2)} times`,
      jj && `jj takes ${ms(jj)}`,
    ];
    report(
      `${files.toLocaleString('en-US')} files, ${how}: \`${name}\``,
      parts.filter(Boolean).join('; '),
      `≤ ${most}`,
      !(ratio > most),
    );
  }
}

async function afterEdit(root, program, args) {
  appendFileSync(join(root, FILE), `edit ${++edits}\n`);
  // Nobody types sooner than this.
  await delay(100);
  return timed(() => run(root, program, args));
}

function channelOf(root) {
  const lock = join(root, '.git/gitbak/session.lock');
  return JSON.parse(readFileSync(join(lock, readdirSync(lock)[0]), 'utf8')).channel;
}

/** `use` gets a twin repository that jj watches, if jj and Watchman are installed. */
async function withJj(files, use) {
  if (!isInstalled('jj') || !isInstalled('watchman')) return use(undefined);
  const twin = await makeRepository(files);
  put(
    ENV.HOME,
    '.jjconfig.toml',
    'user.name = "Lab"\nuser.email = "lab@example.com"\nfsmonitor.backend = "watchman"\n',
  );
  return withWatchman(twin, () => {
    run(twin, 'jj', ['git', 'init', '--colocate']);
    return use(twin);
  });
}

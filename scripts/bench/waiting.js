// What people and agents wait for.

import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { BIN, git, gitbak, LAB, put, run, startSession } from '../lib/lab.js';
import {
  baseline,
  edit,
  interleave,
  makeRepository,
  mb,
  memory,
  ms,
  report,
  saveLatency,
  timed,
  timedWithPeak,
  WATCH,
} from './tools.js';
import { isInstalled, withWatchman } from './watchman.js';

const WATCHMAN_HOOK = '/usr/share/git-core/templates/hooks/fsmonitor-watchman.sample';

const node = (cwd, args, input) => timed(() => run(cwd, process.execPath, args, { input }));
const bareNode = () => node(LAB, ['-e', '0']);

function reportAgainstNode(measure, time, bare, most) {
  const result = `${ms(time)} against ${ms(bare)} for \`node -e 0\`: ${(time / bare).toFixed(1)} of it`;
  report(measure, result, most ? `≤ ${most}` : '', !most || time / bare <= most);
}

export const hooks = () => hooksAt(100_000, 2.5);
export const million = () => hooksAt(1_000_000, 10);

export async function prompt() {
  const root = await makeRepository(1000);
  const session = await startSession(root, ['--shadow', '--watch']);
  const [bare, short] = await interleave([bareNode, () => node(root, [BIN, 'status', '--short'])], 41);
  reportAgainstNode('`status --short`', short, bare, 1.5);
  await session.stop();
}

async function hooksAt(files, most) {
  const name = `${files.toLocaleString('en-US')} files`;
  const root = await makeRepository(files);
  let calls = 0;
  const hook = (event) => {
    const payload = { session_id: 's', cwd: root, hook_event_name: event, tool_name: 'Bash', tool_use_id: `${calls}` };
    return node(LAB, [BIN, 'agent', 'hook', 'claude'], JSON.stringify(payload));
  };
  const session = await startSession(root, ['--shadow', '--watch', '--interval', '1h']);
  const before = async () => {
    // As an agent does, which asks its model between two tools.
    await delay(1000);
    calls++;
    return hook('PreToolUse');
  };
  const after = () => {
    edit(root, files);
    return hook('PostToolUse');
  };
  const [bare, unchanged, changed] = await interleave([bareNode, before, after], 21);
  if (JSON.parse(gitbak(root, 'log', '--turns', '--json'))[0].files.length !== calls)
    throw new Error('a hook saved nothing');
  reportAgainstNode(`${name}, a hook before a tool`, unchanged, bare, most);
  reportAgainstNode(`${name}, a hook after a tool that edited a file`, changed, bare, most);
  const peak = memory(session.pid);
  await session.stop();
  if (files > 100_000) report(`${name}, watcher: peak memory`, mb(peak));
  await commitWithWatchman(root, files, name);
}

/** The second baseline. */
async function commitWithWatchman(root, files, name) {
  const measure = `${name}, \`git add\` and \`git commit\` with Watchman as fsmonitor`;
  if (!existsSync(WATCHMAN_HOOK) || !isInstalled('watchman'))
    return report(measure, 'not measured: Watchman is not installed');
  await withWatchman(root, async () => {
    // Debian's Watchman does not read WATCHMAN_SOCK, and would start a second server outside the lab.
    const client = 'watchman --no-spawn --no-local --sockname="$WATCHMAN_SOCK" -j';
    const hook = readFileSync(WATCHMAN_HOOK, 'utf8').replace('watchman -j', () => client);
    writeFileSync(`${root}/.git/fsmonitor`, hook, { mode: 0o755 });
    for (const setting of [
      ['core.fsmonitor', '.git/fsmonitor'],
      ['core.untrackedCache', 'true'],
    ])
      git(root, 'config', ...setting);
    const commit = () => {
      edit(root, files);
      return timed(() => [git(root, 'add', '-A'), git(root, 'commit', '-qm', 'checkpoint')]);
    };
    await interleave([commit], 3);
    if (!git(root, 'ls-files', '-f').includes('\nh '))
      return report(measure, 'not measured: Watchman did not answer git');
    report(measure, ms((await interleave([commit]))[0]));
  });
}

export async function bulk() {
  await editMany('');
  await editMany('* text=auto');
}

async function editMany(attributes) {
  const [files, count, settleMs] = [100_000, 10_000, 1000];
  const [ours, theirs] = [await makeRepository(files), await makeRepository(files)];
  for (const root of [ours, theirs]) put(root, '.git/info/attributes', attributes);
  const tell = (how, fast, slow, peak) => {
    const result = `${ms(fast)} against ${ms(slow)}: ${(slow / fast).toFixed(1)}×; ${mb(peak)}`;
    const [target, isMet] = attributes
      ? ['≥ 1×', slow >= fast]
      : ['≥ 1.5×; ≤ 120 MB', slow / fast >= 1.5 && peak <= 120];
    report(
      `100,000 files, 10,000 edited at once${attributes && ` under \`${attributes}\``}, ${how}`,
      result,
      target,
      isMet,
    );
  };
  const session = await startSession(ours, ['--no-branch', ...WATCH, '--settle', `${settleMs}ms`]);
  const watched = () => saveLatency(session, () => edit(ours, files, count), settleMs);
  const [slow, fast] = await interleave([() => baseline(theirs, files, count), watched], 3);
  tell('watcher, branch', fast, slow, memory(session.pid));
  await session.stop();

  let peak = 0;
  const asked = async () => {
    git(ours, 'commit', '-qam', 'all', '--allow-empty');
    edit(ours, files, count);
    const result = await timedWithPeak(ours, 'now');
    peak = Math.max(peak, result.peak);
    return result.time;
  };
  const [slower, time] = await interleave([() => baseline(theirs, files, count), asked], 3);
  tell('`gitbak now`', time, slower, peak);
}

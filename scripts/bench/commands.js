import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { openChromium } from '../lib/browser.js';
import { BIN, ENV, git, gitbak, LAB, run, startPage, startSession } from '../lib/lab.js';
import { edit, fileName, interleave, makeRepository, mb, ms, report, runAsync, timed, timedWithPeak } from './tools.js';

const FILES = 1000;
const command = (cwd, ...args) => timed(() => runAsync(cwd, process.execPath, BIN, ...args));

export async function startUp() {
  const [bare, version] = await interleave(
    [() => timed(() => runAsync(LAB, process.execPath, '-e', '0')), () => command(LAB, '--version')],
    31,
  );
  report(
    '`gitbak --version`',
    `${ms(version)} against ${ms(bare)} for \`node -e 0\`: ${(version / bare).toFixed(2)} of it`,
    '≤ 1.5',
    version / bare <= 1.5,
  );
}

export async function history() {
  const [few, many] = [await withCheckpoints(10), await withCheckpoints(10_000)];
  const measures = {
    'the first page of `log`': firstPageOfLog,
    '`status`': (root) => command(root, 'status'),
    '`now`': (root) => {
      edit(root, FILES);
      return command(root, 'now');
    },
    'session start': sessionStart,
  };
  for (const refs of ['loose', 'packed']) {
    for (const [name, measure] of Object.entries(measures)) {
      const [quick, slow] = await interleave([() => measure(few), () => measure(many)], 7);
      const result = `${ms(slow)} against ${ms(quick)} with 10: ${(slow / quick).toFixed(1)} of it`;
      report(`10,000 checkpoints, refs ${refs}: ${name}`, result, '< 3', slow / quick < 3);
    }
    for (const root of [few, many]) git(root, 'pack-refs', '--all');
  }
}

export async function manyCheckpoints() {
  const roots = [await withCheckpoints(0), await withCheckpoints(20_000)];
  for (const root of roots) {
    git(root, 'pack-refs', '--all');
    gitbak(root, 'now', '--vault');
  }
  // The shell's `times` counts git's processes too.
  const cpuOf = (root) => {
    const times = run(root, 'bash', ['-c', '"$@" >/dev/null; times', '-', process.execPath, BIN, 'status']).split(
      '\n',
    )[1];
    return [...times.matchAll(/m([\d.]+)s/g)].reduce((total, [, seconds]) => total + 1000 * seconds, 0);
  };
  const [none, many] = await interleave(roots.map((root) => () => cpuOf(root)));
  report(
    '20,000 checkpoints: CPU time of `status`',
    `${ms(many)} against ${ms(none)} with none: ${(many / none).toFixed(1)} of it`,
    '≤ 2',
    many / none <= 2,
  );
}

export async function search() {
  const [some, many] = [await withCheckpoints(2500), await withCheckpoints(10_000)];
  const [page, match] = await interleave([() => firstPageOfLog(many), () => firstPageOfLog(many, '-S', '9900')], 7);
  const result = `${ms(match)} against ${ms(page)} for the first page of \`log\`: ${(match / page).toFixed(1)} of it`;
  report('10,000 checkpoints: the first match of `log -S`, 100 back', result, '< 3', match / page < 3);
  const [small, large] = [
    await timedWithPeak(some, 'log', '-S', 'nowhere'),
    await timedWithPeak(many, 'log', '-S', 'nowhere'),
  ];
  const both = `${ms(large.time)} and ${mb(large.peak)}; with 2,500, ${ms(small.time)} and ${mb(small.peak)}`;
  report(
    '10,000 checkpoints: a search of them all',
    both,
    '< 100 MB; at most 4 times',
    large.peak < 100 && large.time <= 4 * small.time,
  );
}

/** Needs Chromium. From the start of `gitbak ui` until the page has its list, its chart and the newest change. */
export async function page() {
  const [few, many, browser] = [await withCheckpoints(10), await withCheckpoints(10_000), await openChromium(ENV)];
  const open = async (root, use) => {
    const tab = await browser.newPage();
    let server;
    const time = await timed(async () => {
      server = await startPage(root);
      await tab.goto(server.address);
      await tab.waitForFunction(() => document.querySelector('.plot') && document.querySelector('.code'));
    });
    await use?.(tab);
    await Promise.all([tab.close(), server.stop()]);
    return time;
  };
  const [quick, slow] = await interleave([() => open(few), () => open(many)], 7);
  report(
    '10,000 checkpoints: the first view of `gitbak ui`',
    `${ms(slow)} against ${ms(quick)} with 10: ${(slow / quick).toFixed(1)} of it`,
    '< 2',
    slow / quick < 2,
  );
  await open(many, async (tab) => {
    const rest = await timed(() => tab.getByText('with Shift').waitFor({ timeout: 120_000 }));
    const frames = await tab.evaluate(async () => {
      const times = [];
      for (let frame = 0; frame < 200; frame++) {
        document.querySelector('.side .list').scrollTop += 2000;
        times.push(await new Promise(requestAnimationFrame));
      }
      return times.slice(1).map((time, index) => time - times[index]);
    });
    const slowest = frames.sort((one, other) => one - other)[189];
    report(
      'the same: all rows read; scrolling through them',
      `${ms(rest)} later; 19 frames in 20 within ${ms(slowest)}`,
    );
  });
  await browser.close();
}

/** Written in the stored format, a second apart, which is far quicker than taking them. */
export async function withCheckpoints(count) {
  const root = await makeRepository(FILES);
  const head = git(root, 'rev-parse', 'HEAD');
  const data = (text) => `data ${text.length}\n${text}\n`;
  const commits = Array.from({ length: count }, (_, index) => {
    const time = new Date(Date.now() - (count - index) * 1000);
    const subject = `[gitbak] Automatic checkpoint #${index + 1} - ${time.toISOString().slice(0, 19).replace('T', ' ')}`;
    const trailers = `Gitbak-Format: 1\nGitbak-Session: shadow\nGitbak-Worktree: .\nGitbak-Time: ${time.toISOString()}\n`;
    return `commit refs/gitbak/shadow/${index + 1}\ncommitter Lab <lab@example.com> ${Math.floor(time / 1000)} +0000\n${data(`${subject}\n\n${trailers}`)}from ${head}\nM 644 inline ${fileName(index % FILES)}\n${data(`${index}\n`)}`;
  });
  run(root, 'git', ['fast-import', '--quiet'], { input: commits.join('') });
  return root;
}

async function firstPageOfLog(root, ...flags) {
  let child;
  const time = await timed(() => {
    child = spawn(process.execPath, [BIN, 'log', ...flags], {
      cwd: root,
      env: ENV,
      stdio: ['ignore', 'pipe', 'inherit'],
    });
    return once(child.stdout, 'data');
  });
  child.stdout.destroy();
  await once(child, 'close');
  return time;
}

async function sessionStart(root) {
  let session;
  edit(root, FILES);
  const time = await timed(async () => {
    session = await startSession(root, ['--shadow']);
  });
  await session.stop();
  return time;
}

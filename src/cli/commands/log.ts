import type { Writable } from 'node:stream';
import { readPager } from '../../git/config.js';
import { type LogEntry, logPages } from '../../operations/log.js';
import { openPager } from '../../process/programs.js';
import { hintIfInside } from '../../worktree/nested.js';
import { resolvePaths } from '../../worktree/paths.js';
import { onStopSignals } from '../host/signals.js';
import { type Invocation, openTarget } from '../invocation.js';
import { type Screen, toJson } from '../render/screen.js';
import { Timeline } from '../render/timeline.js';

export async function run(invocation: Invocation): Promise<undefined> {
  const { screen, rest: paths } = invocation;
  const { workTree, options } = await openTarget(invocation);
  const pages = logPages({ ...options, paths });
  const first = await pages.next();
  if (first.done) {
    screen.data([]);
    if (options.limit === 0) return;
    const inside = hintIfInside(workTree.repo, resolvePaths(workTree.repo, { ...options, paths }), 'log');
    if (inside) return void screen.say(`No checkpoint here changed that: ${inside}.`);
    const none = paths.length > 0 ? 'No checkpoint changed that.' : 'No checkpoints yet. Take one with: gitbak now';
    return void screen.say(
      screen.aim(none),
      ...(options.all ? [] : ['For fetched ones, and those of other work trees, add: --all']),
    );
  }
  const command = screen.out.isTTY && !screen.isJson ? await readPager(workTree.repo) : undefined;
  const pager = command ? openPager(command) : undefined;
  // Ctrl+C is for the pager; leaving before it does would leave the terminal in its hands.
  const signals = pager && onStopSignals();
  try {
    await writePages(pager?.input ?? screen.out, screen, first.value, pages);
  } finally {
    pager?.input.end();
    await pager?.exited;
    signals?.release();
  }
}

/** Reads a page only once the one before has been taken, and stops when the reader leaves. */
async function writePages(
  out: Writable,
  screen: Screen,
  first: LogEntry[],
  later: AsyncIterable<LogEntry[]>,
): Promise<void> {
  const timeline = new Timeline(screen);
  const write = (text: string): Promise<boolean> =>
    new Promise((resolve) => out.write(text, (error) => resolve(!error)));
  const writePage = (page: LogEntry[], opening: string): Promise<boolean> =>
    write(screen.isJson ? opening + page.map(toJson).join(',') : `${timeline.lines(page).join('\n')}\n`);
  if (!(await writePage(first, '['))) return;
  for await (const page of later) if (!(await writePage(page, ','))) return;
  if (screen.isJson) await write(']\n');
}

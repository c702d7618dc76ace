import { Catalog } from '../../checkpoint/store/catalog.js';
import type { Checkpoint } from '../../checkpoint/store/format.js';
import type { WorkTreeReport } from '../../daemon/protocol.js';
import { openRepository } from '../../git/repository.js';
import { type RemoteStatus, remoteStatuses } from '../../remote/record.js';
import { Queue } from '../../support/async.js';
import { plural, printable, quoted, shellWord } from '../../support/text.js';
import { readSessionRecord } from '../../worktree/live-session.js';
import { openBackground } from '../host/background.js';
import { age, columns } from '../render/listing.js';
import type { Screen } from '../render/screen.js';

interface Details {
  mode: string | null;
  lastCheckpoint: Checkpoint | null;
  remotes: RemoteStatus[];
}

/** The table of the work trees that are protected in the background. */
export async function showAll(screen: Screen): Promise<undefined> {
  const { daemon } = openBackground();
  const queue = new Queue(4);
  const describe = async (report: WorkTreeReport): Promise<WorkTreeReport & Details & { running: boolean }> => ({
    ...report,
    running: report.state === 'protected',
    ...(await queue.run(() =>
      readDetails(report.root).catch(() => ({ mode: null, lastCheckpoint: null, remotes: [] })),
    )),
  });
  const workTrees = await Promise.all((await daemon.reports()).map(describe));
  const { pid } = daemon;
  screen.data({ running: pid !== null, pid, workTrees });
  const [first] = workTrees;
  if (!first) return void screen.say('No work tree is protected in the background. Add one with: gitbak start');
  const rows = workTrees.map(({ root, state, mode, lastCheckpoint, remotes }) => {
    const backlog = Math.max(0, ...remotes.map((remote) => remote.backlog));
    const last = lastCheckpoint ? `#${lastCheckpoint.number}, ${age(lastCheckpoint.time)}` : 'none';
    return [
      printable(root),
      state,
      mode ?? '',
      backlog > 0 ? `${last}; ${plural(backlog, 'checkpoint')} to push` : last,
    ];
  });
  screen.say(
    ...columns([['WORK TREE', 'STATE', 'MODE', 'LAST CHECKPOINT'], ...rows]),
    '',
    ...workTrees.flatMap(({ root, error }) =>
      error ? screen.paint('red', `${quoted(root)}: ${printable(error.message)}`) : [],
    ),
    pid === null
      ? screen.paint(
          'red',
          `The background process is not running. Start it again with: gitbak start ${shellWord(first.root)}`,
        )
      : `The background process has pid ${pid}.`,
  );
}

// With a short deadline: one work tree that hangs must not hide the others.
async function readDetails(root: string): Promise<Details> {
  const repo = await openRepository(root, { gitTimeoutSeconds: 5 });
  const catalog = await Catalog.read(repo);
  const lastCheckpoint = (await catalog.latest()) ?? null;
  return { mode: readSessionRecord(repo)?.mode ?? null, lastCheckpoint, remotes: await remoteStatuses(repo, catalog) };
}

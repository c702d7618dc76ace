import type { Checkpoint } from '../../checkpoint/store/format.js';
import { type RemoteStatus, remoteStatuses } from '../../copies/remote/record.js';
import type { WorkTreeReport } from '../../daemon/protocol.js';
import { shellWord } from '../../platform/shell.js';
import { Project } from '../../project/project.js';
import { withHint } from '../../session/narrate.js';
import { Queue } from '../../support/async.js';
import { type Failure, GitbakError, toFailure } from '../../support/errors.js';
import { plural, printable, quoted } from '../../support/text.js';
import { openBackground } from '../host/background.js';
import { age, columns } from '../render/listing.js';
import type { Screen } from '../render/screen.js';

interface Row extends WorkTreeReport {
  mode: string | null;
  lastCheckpoint: Checkpoint | null;
  remotes: RemoteStatus[];
}

/** The table of the work trees that are protected in the background. */
export async function showAll(screen: Screen): Promise<undefined> {
  const { daemon } = openBackground();
  const queue = new Queue(4);
  const described = await Promise.all((await daemon.reports()).map((report) => queue.run(() => describe(report))));
  const workTrees = described.map((row) => ({ ...row, running: row.state === 'protected' }));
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
      error ? screen.paint('red', `${quoted(root)}: ${withHint(error)}`) : [],
    ),
    pid === null
      ? screen.paint(
          'red',
          `The background process is not running. Start it again with: gitbak start ${shellWord(first.root)}`,
        )
      : `The background process has pid ${pid}.`,
  );
}

/** The background process learns of a fault at its next checkpoint, so a fault that shows here counts too. */
async function describe(report: WorkTreeReport): Promise<Row> {
  const isProtected = report.state === 'protected';
  const withTrouble = (error: Failure | undefined): WorkTreeReport =>
    error && isProtected ? { ...report, state: 'failing', error } : report;
  try {
    // With a short deadline: one work tree that hangs must not hide the others.
    const project = await Project.open({ repoPath: report.root, gitTimeoutSeconds: 5 }, 'read');
    const { repo, session } = project;
    if (repo.root !== report.root)
      throw new GitbakError('repository', `${quoted(report.root)} is no longer a git repository`);
    const catalog = await project.timeline();
    return {
      ...withTrouble(isProtected ? await session.trouble() : undefined),
      mode: session.record?.mode ?? null,
      lastCheckpoint: (await catalog.newestWithRef()) ?? null,
      remotes: await remoteStatuses(repo, catalog),
    };
  } catch (error) {
    return { ...withTrouble(toFailure(error)), mode: null, lastCheckpoint: null, remotes: [] };
  }
}

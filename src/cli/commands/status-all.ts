import type { Checkpoint } from '../../checkpoint/store/format.js';
import type { RemoteStatus } from '../../copies/remote/record.js';
import { vaultFolderOf } from '../../copies/vault/attach.js';
import type { VaultsSize } from '../../copies/vault/list.js';
import { sizeOfVaults } from '../../copies/vault/list.js';
import { findRepositories, tooLargeToSearch } from '../../daemon/folders.js';
import type { WorkTreeReport } from '../../daemon/protocol.js';
import { rootOf } from '../../daemon/registry.js';
import { holdsRepository } from '../../git/paths.js';
import { shellWord } from '../../platform/shell.js';
import { failing, type Health } from '../../project/health.js';
import { withHint } from '../../session/narrate.js';
import { Queue } from '../../support/async.js';
import { type Failure, toFailure } from '../../support/errors.js';
import { plural, printable, quoted } from '../../support/text.js';
import { formatSize } from '../../support/units.js';
import { openBackground, statusWithBackground } from '../host/background.js';
import { type Invocation, optionsAt } from '../invocation.js';
import { headline } from '../render/health.js';
import { age, columns } from '../render/listing.js';

interface Row extends WorkTreeReport {
  health: Health;
  mode: string | null;
  lastCheckpoint: Checkpoint | null;
  remotes: RemoteStatus[];
}

// One work tree that hangs must not hide the others.
const GIT_TIMEOUT_SECONDS = 5;

/** The table of the work trees that are protected in the background. */
export async function showAll(invocation: Invocation): Promise<undefined> {
  const { screen } = invocation;
  const { daemon } = openBackground();
  const queue = new Queue(4);
  const described = await Promise.all(
    (await daemon.reports()).map((report) => queue.run(() => describe(invocation, report))),
  );
  const workTrees = described.map((row) => ({ ...row, running: row.state === 'protected' }));
  const { pid } = daemon;
  const vaults = sizeOfVaults(vaultFolderOf(invocation.values));
  const folders = daemon.list().folders.map(rootOf);
  const watching = (pid === null ? [] : folders).map(
    (folder) => `New repositories in ${quoted(folder)} are protected as they come.`,
  );
  for (const folder of folders) if ((await findRepositories(folder)).isPartial) screen.warn(tooLargeToSearch(folder));
  screen.data({ running: pid !== null, pid, workTrees, folders, vaults });
  const [first] = workTrees;
  if (!first)
    return void screen.say(
      'No work tree is protected in the background. Add one with: gitbak start',
      ...watching,
      ...describeVaults(vaults),
    );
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
    ...workTrees.flatMap(({ root, error, health }) => {
      const toClear = holdsRepository(root, '') ? [] : `To take it off this list, run: gitbak stop ${shellWord(root)}`;
      if (error) return [screen.paint('red', `${quoted(root)}: ${withHint(error)}`), toClear].flat();
      return health.level === 'good' ? [] : `${quoted(root)}: ${headline(health, screen)}`;
    }),
    ...watching,
    ...describeVaults(vaults),
    pid === null && workTrees.some(({ running, health }) => running || health.level === 'unknown')
      ? 'The background process cannot be seen from here.'
      : pid === null
        ? screen.paint(
            'red',
            `The background process is not running. Start it again with: gitbak start ${shellWord(first.root)}`,
          )
        : `The background process has pid ${pid}.`,
  );
}

function describeVaults({ count, lost, bytes, sharedBytes }: VaultsSize): string[] {
  const gone = lost > 0 ? ` For the ${plural(lost, 'project')} that went, see: gitbak rescue` : '';
  const sizes = `${formatSize(bytes)}, beside ${formatSize(sharedBytes)} shared with their projects`;
  return count > 0 ? [`The vaults of ${plural(count, 'project')} take ${sizes}.${gone}`] : [];
}

/** The background process learns of a fault only at its next checkpoint, so a fault that `status` finds counts too. */
async function describe(invocation: Invocation, report: WorkTreeReport): Promise<Row> {
  const { root } = report;
  const judged = (health: Health, error: Failure | null): WorkTreeReport & { health: Health } =>
    health.level === 'failing'
      ? { root, state: report.state === 'protected' ? 'failing' : report.state, error, health }
      : { ...report, health };
  try {
    const values = { ...invocation.values, gitTimeoutSeconds: GIT_TIMEOUT_SECONDS };
    const options = await optionsAt({ ...invocation, values }, root);
    const { health, lastError, mode, lastCheckpoint, remotes, running, background } = await statusWithBackground(
      { ...options, gitTimeoutSeconds: GIT_TIMEOUT_SECONDS, isHurried: true },
      [report],
    );
    // From a sandbox the background process cannot be seen, but its sessions may still answer.
    const seen = running && background && report.state === 'stopped' ? ({ state: 'protected' } as const) : {};
    return { ...judged(health, report.error ?? lastError), ...seen, mode, lastCheckpoint, remotes };
  } catch (error) {
    return { ...judged(failing(toFailure(error)), toFailure(error)), mode: null, lastCheckpoint: null, remotes: [] };
  }
}

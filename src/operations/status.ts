import { describeInterruption } from '../checkpoint/branch/journal.js';
import { lowDiskWarning } from '../checkpoint/scan/budget.js';
import { SAVE_COMMAND, type Skipped } from '../checkpoint/scan/skipped.js';
import { brokenRefsWarning, findBrokenRefs } from '../checkpoint/store/broken-refs.js';
import { diskUsage, type FileSize } from '../checkpoint/store/disk-usage.js';
import type { Checkpoint } from '../checkpoint/store/format.js';
import type { BackupStatus } from '../copies/backup/record.js';
import { backupStatus } from '../copies/backup/record.js';
import { type RemoteStatus, remoteStatuses } from '../copies/remote/record.js';
import { cutShortWarning } from '../files/past-changes.js';
import { abandonedLockWarning } from '../git/maintenance.js';
import { toText } from '../git/paths.js';
import { type Health, judgeHealth } from '../project/health.js';
import { Project, type RepoOptions } from '../project/project.js';
import { otherWorkTrees, type WorkTreeStatus } from '../project/siblings.js';
import { findIgnoredSecrets } from '../project/unsaved.js';
import type { VaultStatus } from '../project/vault.js';
import type { Aside, Mode } from '../state/records.js';
import { stateOf } from '../state/state.js';
import { type Failure, toFailure } from '../support/errors.js';
import { quoted } from '../support/text.js';
import { survey } from '../timeline/survey.js';

export interface Status {
  /** The answer to "is my work safe?". The rest is what it rests on. */
  health: Health;
  /** Whether a session runs and is able to save. A failing session has a `pid` and a `lastError`. */
  running: boolean;
  pid: number | null;
  /** Whether the background process runs the session. */
  background: boolean;
  root: string;
  /** Of the running session, or else of the most recent one. */
  mode: Mode | null;
  session: string | null;
  branch: string | null;
  lastCheckpoint: Checkpoint | null;
  /** Paths whose content is neither in HEAD nor in the last checkpoint. Null if the work tree could not be read. */
  unsaved: string[] | null;
  skipped: Skipped[];
  /** Files such as `.env` that are not saved, since git ignores them and they are not private. */
  ignored: string[];
  aside: Aside | null;
  /** Null once a later attempt has succeeded. */
  lastError: (Failure & { time: string }) | null;
  /** How many checkpoints the repository holds, and the bytes they take. The bytes are null if git cannot tell. */
  checkpoints: number;
  diskBytes: number | null;
  /** The same for each repository inside that has checkpoints. */
  inside: { path: string; checkpoints: number; diskBytes: number | null }[];
  /** The bytes that checkpoints may take and, once they take much, the files that the space goes to. */
  maxDisk: number;
  largestFiles: FileSize[];
  /** The clone's other linked work trees. */
  workTrees: WorkTreeStatus[];
  vault: VaultStatus;
  remotes: RemoteStatus[];
  /** Absent if no backup is set up. */
  backup?: BackupStatus;
  /** The names, after `refs/gitbak/`, of refs that git cannot use. `check` mends them. */
  brokenRefs: string[];
}

export interface StatusOptions extends RepoOptions {
  /** @internal Between its retries a failing background session holds no lock, so only the background process knows of it. */
  background?: { isFailing: boolean; error: Failure | null };
  /** @internal The caller gives git a short deadline, so a timeout is no sign of a fault. */
  isHurried?: boolean;
}

const MUCH_BYTES = 100 * 1024 * 1024;

/** Answers "is my work safe?". It takes no lock, so it answers even while a session is stuck. */
export function status(options: StatusOptions): Promise<Status> {
  return Project.look(options, (project) => readStatus(project, options));
}

async function readStatus(project: Project, { background, isHurried }: StatusOptions): Promise<Status> {
  const { repo, session, clock } = project;
  const { record } = session;
  const outOfSight = session.holder ? undefined : await session.outOfSight();
  const holder = session.holder ?? (outOfSight?.answers ? outOfSight : undefined);
  const timed = (failure: Failure): Status['lastError'] => ({ time: new Date(clock.now()).toISOString(), ...failure });
  let failure = (await session.trouble()) ?? (holder && record?.error) ?? undefined;
  const earlier = failure ?? record?.error ?? stateOf(repo).hookError.read() ?? background?.error;
  let lastError = earlier ? timed(earlier) : null;
  const noteError = (error: unknown): null => {
    lastError = timed(toFailure(error));
    return null;
  };
  let isTooSlow = false;
  const surveying = session
    .survey()
    .then((found) => found ?? survey(project))
    .catch((error: unknown) => {
      isTooSlow = !!isHurried && ['busy', 'command'].includes(toFailure(error).kind);
      if (isTooSlow) return null;
      failure = toFailure(error);
      return noteError(error);
    });
  const catalog = await project.catalog();
  const lastCheckpoint = (await catalog.newest()) ?? null;
  const { maxDisk } = project.settings;
  const [found, disk, broken, inside, ignored] = await Promise.all([
    surveying,
    diskUsage(repo, catalog, Math.min(maxDisk / 4, MUCH_BYTES)).catch(noteError),
    findBrokenRefs(repo, catalog).catch(noteError),
    diskUsageInside(project, lastCheckpoint ?? undefined),
    findIgnoredSecrets(project).catch(() => []),
  ]);
  const interruption = describeInterruption(repo);
  const cutShort = await cutShortWarning(project);
  const [ofVaults, remotes] = [project.vault.warnings(catalog), await remoteStatuses(repo, catalog)];
  project.warn(
    broken?.length ? brokenRefsWarning(broken) : undefined,
    lowDiskWarning(repo),
    abandonedLockWarning(repo),
    ...ofVaults,
    interruption ? { message: interruption, hint: `to mend what it left, run: ${SAVE_COMMAND}` } : undefined,
    cutShort,
  );

  const backup = await backupStatus(repo, clock.now()).catch((error: unknown) => void project.warn(toFailure(error)));
  const facts = {
    running: holder !== undefined && !failure,
    pid: holder?.pid ?? null,
    unsaved: found?.unsaved ?? null,
    skipped: found?.skipped ?? [],
    lastError,
  };
  return {
    health: judgeHealth({
      ...facts,
      isRetrying: !!background?.isFailing,
      isOutOfSight: !!outOfSight && !holder,
      isTooSlow,
      cutShort,
      hasGivenUp: !holder && !!record?.error && record.error.time > (lastCheckpoint?.time ?? ''),
      copies: [
        ...project.vault.troubles(ofVaults),
        ...remotes.flatMap(({ remote, error }) =>
          error ? { message: `not all is pushed to ${quoted(remote)}`, hint: error } : [],
        ),
      ],
      backup,
    }),
    ...facts,
    ignored,
    background: holder?.background ?? false,
    root: repo.root,
    mode: record?.mode ?? null,
    session: record?.session ?? null,
    branch: record?.branch ?? null,
    lastCheckpoint,
    aside: (holder && record?.aside) ?? null,
    checkpoints: catalog.allRefs().length,
    diskBytes: disk?.bytes ?? null,
    inside,
    maxDisk,
    largestFiles: disk?.largest ?? [],
    brokenRefs: broken?.map(({ name }) => name) ?? [],
    workTrees: otherWorkTrees(repo),
    vault: project.vault.status(catalog),
    remotes,
    ...(backup && { backup }),
  };
}

async function diskUsageInside(project: Project, newest: Checkpoint | undefined): Promise<Status['inside']> {
  const found: Status['inside'] = [];
  for (const inner of await project.nested.list([newest])) {
    const catalog = await inner.catalog().catch(() => undefined);
    if (!catalog?.sessions.size) continue;
    const diskBytes = (await diskUsage(inner.repo, catalog).catch(() => null))?.bytes ?? null;
    found.push({ path: toText(inner.prefix.slice(0, -1)), checkpoints: catalog.allRefs().length, diskBytes });
    found.push(...(await diskUsageInside(inner, await catalog.newestWithRef())));
  }
  return found;
}

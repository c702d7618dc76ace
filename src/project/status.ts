import { describeInterruption } from '../checkpoint/branch/journal.js';
import { lowDiskWarning } from '../checkpoint/scan/budget.js';
import type { Skipped } from '../checkpoint/scan/skipped.js';
import { brokenRefsWarning, findBrokenRefs } from '../checkpoint/store/broken-refs.js';
import type { Catalog } from '../checkpoint/store/catalog.js';
import type { FileSize } from '../checkpoint/store/disk-usage.js';
import { diskUsage, largestFiles } from '../checkpoint/store/disk-usage.js';
import type { Checkpoint } from '../checkpoint/store/format.js';
import { type RemoteStatus, remoteStatuses } from '../copies/remote/record.js';
import { diffTrees } from '../git/diff.js';
import { abandonedLockWarning } from '../git/maintenance.js';
import { Trees } from '../git/objects/tree.js';
import { toText } from '../git/paths.js';
import type { Repository } from '../git/repository.js';
import type { Aside, Mode } from '../state/records.js';
import { stateOf } from '../state/state.js';
import { type Failure, toFailure } from '../support/errors.js';
import type { Look } from './live-session.js';
import { type Project, SAVE_COMMAND } from './project.js';
import type { WorkTreeStatus } from './siblings.js';
import { otherWorkTrees } from './siblings.js';
import type { VaultStatus } from './vault.js';

export interface Status {
  /** Whether a session runs and is able to save. One that is failing has a `pid` and a `lastError`. */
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
  aside: Aside | null;
  /** Null once a later attempt has succeeded. */
  lastError: (Failure & { time: string }) | null;
  /** How many checkpoints the repository holds, and the bytes they take. The bytes are null if git cannot tell. */
  checkpoints: number;
  diskBytes: number | null;
  /** What they may take, and once they take much, the files that the space goes to. */
  maxDisk: number;
  largestFiles: FileSize[];
  /** The clone's other linked work trees. */
  workTrees: WorkTreeStatus[];
  vault: VaultStatus;
  remotes: RemoteStatus[];
  /** The names, after `refs/gitbak/`, of refs that git cannot use. `check` mends them. */
  brokenRefs: string[];
}

const MUCH_BYTES = 100 * 1024 * 1024;

/** It takes no lock, so it answers even while a session is stuck. */
export async function readStatus(project: Project): Promise<Status> {
  const { repo, session, clock } = project;
  const { holder, record } = session;
  const timed = (failure: Failure): Status['lastError'] => ({ time: new Date(clock.now()).toISOString(), ...failure });
  let failure = await session.trouble();
  let lastError = failure ? timed(failure) : (record?.error ?? stateOf(repo).hookError.read() ?? null);
  const noteError = (error: unknown): null => {
    lastError = timed(toFailure(error));
    return null;
  };
  const looking = project.look().catch((error: unknown) => {
    failure = toFailure(error);
    return noteError(error);
  });
  const [catalog, look] = await Promise.all([project.timeline(), looking]);
  const lastCheckpoint = (await catalog.newest()) ?? null;
  const [unsaved, diskBytes, broken] = await Promise.all([
    look && unsavedPaths(repo, look, lastCheckpoint).catch(noteError),
    diskUsage(repo, catalog).catch(noteError),
    findBrokenRefs(repo, catalog).catch(noteError),
  ]);
  if (broken?.length) project.warn(brokenRefsWarning(broken));
  const { maxDisk } = project.settings();
  const takesMuch = (diskBytes ?? 0) >= Math.min(maxDisk / 4, MUCH_BYTES);
  for (const warning of [lowDiskWarning(repo), abandonedLockWarning(repo)]) if (warning) project.warn(warning);
  for (const warning of project.vault.warnings(catalog)) project.warn(warning);
  const interruption = describeInterruption(repo);
  if (interruption) project.warn({ message: interruption, hint: `to mend what it left, run: ${SAVE_COMMAND}` });
  return {
    running: holder !== undefined && !failure,
    pid: holder?.pid ?? null,
    background: holder?.background ?? false,
    root: repo.root,
    mode: record?.mode ?? null,
    session: record?.session ?? null,
    branch: record?.branch ?? null,
    lastCheckpoint,
    unsaved: unsaved && [...unsaved, ...(await unsavedPrivate(repo, catalog, look, lastCheckpoint))],
    skipped: look?.skipped ?? [],
    aside: (holder && record?.aside) ?? null,
    lastError,
    checkpoints: catalog.allRefs().length,
    diskBytes,
    maxDisk,
    largestFiles: takesMuch ? await largestFiles(repo, await catalog.load(catalog.allRefs())) : [],
    brokenRefs: broken?.map(({ name }) => name) ?? [],
    workTrees: otherWorkTrees(repo),
    vault: project.vault.status(catalog),
    remotes: await remoteStatuses(repo, catalog),
  };
}

export async function unsavedPaths(
  repo: Repository,
  look: Look,
  last: Checkpoint | null | undefined,
): Promise<string[]> {
  const { tree, headTree, unsavedInside = [] } = look;
  if (tree === headTree || tree === last?.tree) return unsavedInside;
  const [sinceHead, sinceLast] = await Promise.all([
    diffTrees(repo, headTree, tree),
    diffTrees(repo, last?.tree ?? headTree, tree),
  ]);
  const notInHead = new Set(sinceHead.map(({ path }) => path));
  return [...sinceLast.filter(({ path }) => notInHead.has(path)).map(({ path }) => toText(path)), ...unsavedInside];
}

async function unsavedPrivate(
  repo: Repository,
  catalog: Catalog,
  look: Look | null,
  last: Checkpoint | null,
): Promise<string[]> {
  if (!look?.privateTree) return [];
  const saved = (await catalog.privateTreeOf(last?.id)) ?? new Trees(repo).empty;
  return (await diffTrees(repo, saved, look.privateTree)).map(({ path }) => toText(path));
}

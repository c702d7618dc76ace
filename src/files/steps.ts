import { readdirSync } from 'node:fs';
import type { Snapshot } from '../checkpoint/scan/snapshot.js';
import { hashFiles } from '../git/index/scratch-index.js';
import { listIndexed } from '../git/index/status.js';
import { type Changes, type Entry, EXECUTABLE, FOLDER, isSameEntry, SUBMODULE } from '../git/objects/entry.js';
import { type GitObject, sizesOf } from '../git/objects/objects.js';
import { Trees } from '../git/objects/tree.js';
import {
  ATTRIBUTES_FILE,
  childOf,
  foldersAbove,
  holdsRepository,
  onDisk,
  quotedPath,
  type RawPath,
  repositoriesAbove,
  ruleFilesFor,
  toText,
} from '../git/paths.js';
import type { Clone } from '../git/stores.js';
import { statIfPresent } from '../platform/files.js';
import { HAS_EXECUTABLE_BIT } from '../platform/git.js';
import { HELD_OPEN } from '../platform/held.js';
import { whyUnfitPath } from '../platform/paths.js';
import type { RestoredPath } from '../state/records.js';
import { scratchIndexFor } from '../state/state.js';
import { refusedError } from '../support/errors.js';
import { pluck } from '../support/lists.js';
import { findShared, findUnwritable, nameOnDisk, refuseUnsafePaths, whyRespelled } from './names.js';

/** `from` is what the snapshot holds at the path. */
export interface Step extends RestoredPath {
  /**
   * Content that some checkpoint holds for this path. A file with that content may be replaced even if the snapshot
   * lacks it.
   */
  alsoHeld?: Entry | null;
  /** Why the step must not be carried out. */
  objection?: string;
  /** The content of `to`, if no store has that yet. */
  blob?: GitObject;
  /** The bytes to write in place of those that git would, and the file on disk that they were made from. */
  exact?: { content: Buffer; origin: RawPath; basis: Buffer };
}

export interface CheckedSteps {
  steps: Step[];
  /** Paths that are left as they are, and why. */
  blocked: Map<RawPath, string>;
}

export const NOT_CHECKED_OUT = 'it is not checked out here';
export const IN_ANOTHER = 'its folder has become a repository of its own; restore --to DIR gives you a copy';
export const FORGOTTEN = 'you had gitbak forget it';
const NOT_HELD = 'an ignored or skipped file is there, and no checkpoint holds it';

/** Drops each step that would overwrite or delete a file that cannot be saved first. */
export async function checkSteps(repo: Clone, snapshot: Snapshot, wanted: readonly Step[]): Promise<CheckedSteps> {
  refuseUnsafePaths(pluck(wanted, 'path'));
  // The files that are there already come first, so that they keep their names.
  const writes = wanted
    .filter(({ to, objection }) => to && !objection)
    .sort((one, other) => Number(!one.from) - Number(!other.from));
  const blocked = findUnwritable(pluck(writes, 'path'), snapshot.config);
  const block = (path: RawPath, why: string): [] => {
    blocked.set(path, why);
    return [];
  };
  for (const { path, objection = whyUnfitPath(toText(path)) } of wanted) if (objection) block(path, objection);
  const unblocked = wanted.filter(({ path }) => !blocked.has(path));
  for (const [path, why] of await findShared(snapshot, unblocked)) block(path, why);
  const open = unblocked.filter(({ path }) => !blocked.has(path));

  const others = await findOtherRepositories(repo, open);
  const isHeld = ({ path, from }: Step): boolean => from !== null && !snapshot.skips.has(path);
  const unheld = open.filter((step) => !isHeld(step) && kindOnDisk(repo, step.path) === 'file');
  const files = new Map(unheld.map(({ path, from, to }) => [path, from ?? to]));
  const [index, attributes] = [await scratchIndexFor(snapshot.store), await attributesFor(snapshot, unheld)];
  const { entries: present } = await hashFiles(snapshot.store, snapshot.config, files, {
    store: false,
    attributes,
    index,
  });
  const check = (step: Step): Step[] => {
    const { path, from, to, alsoHeld } = step;
    if (files.has(path)) {
      const entry = present.get(path);
      if (entry && isSameOnDisk(entry, to)) return [];
      const isInAnother = foldersAbove(path).some((folder) => others.has(folder));
      const held = isInAnother ? [alsoHeld] : [to, alsoHeld];
      if (entry && held.some((each) => each?.oid === entry.oid)) return [{ ...step, from: entry }];
      if (snapshot.skips.get(path)?.isHeldOpen) return block(path, HELD_OPEN);
      return block(path, isInAnother ? IN_ANOTHER : (whyRespelled(repo.root, path) ?? NOT_HELD));
    }
    if (isSameOnDisk(from, to)) return [];
    if (from?.mode === SUBMODULE || to?.mode === SUBMODULE) return block(path, 'it is a submodule');
    if (kindOnDisk(repo, path) === 'other') return block(path, 'what is there cannot be read or saved');
    if (from && kindOnDisk(repo, path) !== 'file') return block(path, NOT_CHECKED_OUT);
    return [step];
  };

  const keyOf = nameOnDisk(snapshot.config);
  const removals = new Map(
    open.flatMap((step) => (step.to ? [] : check(step))).map((step) => [keyOf(step.path), step]),
  );
  const removed = { has: (path: RawPath): boolean => removals.has(keyOf(path)) };
  const steps = open.flatMap((step): Step[] => {
    const removal = removals.get(keyOf(step.path));
    if (!step.to) return removal?.path === step.path ? [removal] : [];
    // If the same file is also removed, only the letter case of its name changes. It must then be written under the new
    // name, even if its content is the same.
    const [write] = removal ? [{ ...step, from: null }] : check(step);
    const obstacle = write && !write.from && findObstacle(repo, step.path, removed, (folder) => others.has(folder));
    if (obstacle) return block(step.path, `${quotedPath(obstacle)} is in the way, and is not part of this restore`);
    return write ? [write] : [];
  });
  return { steps, blocked };
}

/**
 * The folders above the steps that are repositories of their own. While the index has a file in such a folder, git
 * takes it for a plain folder, so it does not count.
 */
export async function findOtherRepositories(repo: Clone, steps: readonly Step[]): Promise<Set<RawPath>> {
  const folders = new Set(repositoriesAbove(repo.root, pluck(steps, 'path')));
  for (const path of folders.size > 0 ? await listIndexed(repo, [...folders]) : [])
    for (const folder of foldersAbove(path)) folders.delete(folder);
  return folders;
}

export function attributesFor({ store, tree }: Snapshot, steps: readonly Step[]): Promise<Changes> {
  return new Trees(store).lookUp(tree.oid, ruleFilesFor(pluck(steps, 'path'), ATTRIBUTES_FILE));
}

/** What the snapshot holds at the paths of the steps, in either of its trees. */
export async function filesAt(
  snapshot: Snapshot,
  steps: readonly { path: RawPath }[],
): Promise<Map<RawPath, Entry | null>> {
  const saved = await new Trees(snapshot.store).lookUp(snapshot.tree.oid, pluck(steps, 'path'));
  return new Map(
    steps.map(({ path }) => {
      const entry = snapshot.private?.entries.get(path) ?? saved.get(path);
      return [path, entry && entry.mode !== FOLDER ? entry : null];
    }),
  );
}

/** For a private file that is written anew: those that it was last `seen` with, or else its owner's alone. */
export function permissionsOfPrivate(entry: Entry | null, seen?: number): number {
  const own = entry?.mode === EXECUTABLE ? 0o700 : 0o600;
  return seen !== undefined && (seen & 0o100) === (own & 0o100) ? seen : own;
}

/** Ignores the mode where the disk has no executable bit. Otherwise each restore would write such a file again. */
function isSameOnDisk(one: Entry | null, other: Entry | null): boolean {
  return HAS_EXECUTABLE_BIT ? isSameEntry(one, other) : one?.oid === other?.oid;
}

/** Never looks through a symlink: below one, as below a file, nothing is there. */
export function kindOnDisk(repo: Pick<Clone, 'root'>, path: RawPath): 'absent' | 'file' | 'folder' | 'other' {
  try {
    if (foldersAbove(path).some((folder) => !statIfPresent(onDisk(repo.root, folder))?.isDirectory())) return 'absent';
    const stats = statIfPresent(onDisk(repo.root, path));
    if (!stats) return 'absent';
    if (stats.isDirectory()) return 'folder';
    return stats.isFile() || stats.isSymbolicLink() ? 'file' : 'other';
  } catch {
    return 'other';
  }
}

/** The path that is in the way of a new file, or of a folder above it, and that is not among the `removed`. */
export function findObstacle(
  repo: Pick<Clone, 'root'>,
  path: RawPath,
  removed: Pick<ReadonlySet<RawPath>, 'has'>,
  isRepository: (folder: RawPath) => boolean = (folder: RawPath): boolean => holdsRepository(repo.root, folder),
): RawPath | undefined {
  const above = foldersAbove(path).find((folder) => {
    const kind = kindOnDisk(repo, folder);
    return kind === 'folder' ? isRepository(folder) : kind !== 'absent' && !removed.has(folder);
  });
  return above ?? findStaying(repo, path, removed);
}

function findStaying(
  repo: Pick<Clone, 'root'>,
  path: RawPath,
  removed: Pick<ReadonlySet<RawPath>, 'has'>,
): RawPath | undefined {
  const kind = kindOnDisk(repo, path);
  if (kind !== 'folder') return kind === 'absent' || removed.has(path) ? undefined : path;
  for (const name of readdirSync(onDisk(repo.root, path), 'latin1')) {
    const staying = findStaying(repo, childOf(path, name), removed);
    if (staying) return staying;
  }
  return undefined;
}

export async function checkObjectsExist(repo: Clone, steps: readonly Step[], id: string): Promise<void> {
  const writes = steps.flatMap(({ path, to, blob }) => (to && !blob ? { path, oid: to.oid } : []));
  const stored = await sizesOf(repo, pluck(writes, 'oid'), { onlyToRead: true });
  const missing = writes.find(({ oid }) => !stored.has(oid));
  if (!missing) return;
  throw refusedError(
    `the object for ${quotedPath(missing.path)} in ${id} is missing; no file was touched`,
    'restore other paths or another checkpoint, and check them all with: gitbak check',
  );
}

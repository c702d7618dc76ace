import { readdirSync } from 'node:fs';
import type { Snapshot } from '../checkpoint/scan/snapshotter.js';
import { hashFiles } from '../git/index/scratch-index.js';
import { type Changes, type Entry, isSameEntry, SUBMODULE } from '../git/objects/entry.js';
import { childOf, foldersAbove, holdsRepository, onDisk, type RawPath, toText } from '../git/paths.js';
import type { Repository } from '../git/repository.js';
import { statIfPresent } from '../platform/files.js';
import { HAS_EXECUTABLE_BIT } from '../platform/git.js';
import { HELD_OPEN } from '../platform/held.js';
import { whyUnfitPath } from '../platform/paths.js';
import type { RestoredPath } from '../state/records.js';
import { stateOf } from '../state/state.js';
import { quoted } from '../support/text.js';
import { findShared, findUnwritable, nameOnDisk, refuseUnsafePaths, whyRespelled } from './names.js';

/** `from` is what the snapshot holds at the path. */
export interface Step extends RestoredPath {
  /** Content that some checkpoint holds for this path, though the snapshot may not. */
  alsoHeld?: Entry | null;
  /** Why it must not be carried out. */
  objection?: string;
}

export interface Plan {
  steps: Step[];
  /** Paths that are left as they are, and why. */
  blocked: Map<RawPath, string>;
}

export const NOT_CHECKED_OUT = 'it is not checked out here';
const NOT_HELD = 'an ignored or skipped file is there, and no checkpoint holds it';

/** Drops each step that would overwrite or delete a file that cannot be saved first. */
export async function planRestore(
  repo: Repository,
  snapshot: Snapshot,
  wanted: readonly Step[],
  attributes: Changes,
): Promise<Plan> {
  refuseUnsafePaths(wanted.map(({ path }) => path));
  // The files that are there already come first, so that they keep their names.
  const writes = wanted
    .filter(({ to, objection }) => to && !objection)
    .sort((one, other) => Number(!one.from) - Number(!other.from));
  const blocked = findUnwritable(
    writes.map(({ path }) => path),
    snapshot.config,
  );
  const block = (path: RawPath, why: string): [] => {
    blocked.set(path, why);
    return [];
  };
  for (const { path, objection = whyUnfitPath(toText(path)) } of wanted) if (objection) block(path, objection);
  const unblocked = wanted.filter(({ path }) => !blocked.has(path));
  for (const [path, why] of await findShared(repo, snapshot, unblocked)) block(path, why);
  const open = unblocked.filter(({ path }) => !blocked.has(path));

  const isHeld = ({ path, from }: Step): boolean => from !== null && !snapshot.skips.has(path);
  const unheld = open.filter((step) => !isHeld(step) && kindOnDisk(repo, step.path) === 'file');
  const files = new Map(unheld.map(({ path, from, to }) => [path, from ?? to]));
  const index = await stateOf(repo).scratchPath('index');
  const { entries: present } = await hashFiles(repo, snapshot.config, files, { store: false, attributes, index });
  const check = (step: Step): Step[] => {
    const { path, from, to, alsoHeld } = step;
    if (files.has(path)) {
      const entry = present.get(path);
      if (entry && isSameOnDisk(entry, to)) return [];
      if (entry && [to?.oid, alsoHeld?.oid].includes(entry.oid)) return [{ ...step, from: entry }];
      if (snapshot.skips.get(path)?.detail === HELD_OPEN) return block(path, HELD_OPEN);
      return block(path, whyRespelled(repo.root, path) ?? NOT_HELD);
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
    // Only the letter case of its name changes. The file goes under the old name, and so must come under the new.
    const [write] = removal ? [{ ...step, from: null }] : check(step);
    const obstacle = write && !write.from && findObstacle(repo, step.path, removed);
    if (obstacle) return block(step.path, `${quoted(toText(obstacle))} is in the way, and is not part of this restore`);
    return write ? [write] : [];
  });
  return { steps, blocked };
}

/** Where the disk holds no mode, a file that differs only in that would be written again by each restore. */
function isSameOnDisk(one: Entry | null, other: Entry | null): boolean {
  return HAS_EXECUTABLE_BIT ? isSameEntry(one, other) : one?.oid === other?.oid;
}

/** Never looks through a symlink: below one, as below a file, nothing is there. */
export function kindOnDisk(repo: Pick<Repository, 'root'>, path: RawPath): 'absent' | 'file' | 'folder' | 'other' {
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

/** What stays where a new file, or a folder above it, must go. */
export function findObstacle(
  repo: Pick<Repository, 'root'>,
  path: RawPath,
  removed: Pick<ReadonlySet<RawPath>, 'has'>,
): RawPath | undefined {
  const above = foldersAbove(path).find((folder) => {
    const kind = kindOnDisk(repo, folder);
    return kind === 'folder' ? holdsRepository(repo.root, folder) : kind !== 'absent' && !removed.has(folder);
  });
  return above ?? findStaying(repo, path, removed);
}

function findStaying(
  repo: Pick<Repository, 'root'>,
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

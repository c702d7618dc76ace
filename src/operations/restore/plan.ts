import { readdirSync } from 'node:fs';
import type { Snapshot } from '../../checkpoint/scan/snapshotter.js';
import { type Changes, type Entry, isSameEntry, SUBMODULE } from '../../git/entry.js';
import { childOf, foldersAbove, holdsRepository, isUnsafePath, onDisk, type RawPath, toText } from '../../git/paths.js';
import type { Repository } from '../../git/repository.js';
import { hashFiles } from '../../git/scratch-index.js';
import type { RestoredPath } from '../../state/records.js';
import { stateOf } from '../../state/state.js';
import { GitbakError } from '../../support/errors.js';
import { statIfPresent } from '../../support/files.js';
import { quoted } from '../../support/text.js';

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
  const blocked = new Map<RawPath, string>();
  const block = (path: RawPath, why: string): [] => {
    blocked.set(path, why);
    return [];
  };
  const isHeld = ({ path, from }: Step): boolean => from !== null && !snapshot.skips.has(path);
  const unheld = wanted.filter((step) => !step.objection && !isHeld(step) && kindOnDisk(repo, step.path) === 'file');
  const files = new Map(unheld.map(({ path, from, to }) => [path, from ?? to]));
  const index = await stateOf(repo).scratchPath('index');
  const { entries: present } = await hashFiles(repo, snapshot.config, files, { store: false, attributes, index });

  const possible = wanted.flatMap((step): Step[] => {
    const { path, from, to, alsoHeld, objection } = step;
    if (objection) return block(path, objection);
    if (files.has(path)) {
      const entry = present.get(path);
      if (entry && isSameEntry(entry, to)) return [];
      return entry && [to?.oid, alsoHeld?.oid].includes(entry.oid) ? [{ ...step, from: entry }] : block(path, NOT_HELD);
    }
    if (isSameEntry(from, to)) return [];
    if (from?.mode === SUBMODULE || to?.mode === SUBMODULE) return block(path, 'it is a submodule');
    if (kindOnDisk(repo, path) === 'other') return block(path, 'what is there cannot be read or saved');
    if (from && kindOnDisk(repo, path) !== 'file') return block(path, NOT_CHECKED_OUT);
    return [step];
  });

  const removed = new Set(possible.filter(({ to }) => !to).map(({ path }) => path));
  const steps = possible.flatMap((step) => {
    const obstacle = step.from ? undefined : findObstacle(repo, step.path, removed);
    return obstacle
      ? block(step.path, `${quoted(toText(obstacle))} is in the way, and is not part of this restore`)
      : [step];
  });
  return { steps, blocked };
}

/** A fetched checkpoint is someone else's data, and may name any place. */
export function refuseUnsafePaths(paths: readonly RawPath[]): void {
  const unsafe = paths.find(isUnsafePath);
  if (unsafe !== undefined)
    throw new GitbakError('refused', `the checkpoint holds a path that is not safe: ${quoted(toText(unsafe))}`);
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
  removed: ReadonlySet<RawPath>,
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
  removed: ReadonlySet<RawPath>,
): RawPath | undefined {
  const kind = kindOnDisk(repo, path);
  if (kind !== 'folder') return kind === 'absent' || removed.has(path) ? undefined : path;
  for (const name of readdirSync(onDisk(repo.root, path), 'latin1')) {
    const staying = findStaying(repo, childOf(path, name), removed);
    if (staying) return staying;
  }
  return undefined;
}

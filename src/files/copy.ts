// Writes a moment's files somewhere else, for `restore --to`, `show WHEN:PATH` and `bisect`. It writes nothing to the project.

import { chmodSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { GitConfig } from '../git/config.js';
import { checkOutFiles } from '../git/index/scratch-index.js';
import { isFileEntry, SUBMODULE } from '../git/objects/entry.js';
import { pointersWarning } from '../git/objects/lfs-filter.js';
import { Trees } from '../git/objects/tree.js';
import { ATTRIBUTES_FILE, onDisk, type RawPath, ruleFilesFor, toText } from '../git/paths.js';
import { pathsInside } from '../project/nested.js';
import { scratchIndexFor } from '../state/state.js';
import { type Failure, toFailure } from '../support/errors.js';
import { filesIn, layersOf, type Moment } from '../timeline/timeline.js';
import { findUnwritable, refuseUnsafePaths } from './names.js';
import { useOriginals } from './originals.js';
import { withExactCopies } from './past-changes.js';
import { findObstacle, permissionsOfPrivate } from './steps.js';
import { findUncovered } from './wanted.js';

/** A path from the project's root, and what there is to say about it. */
export interface Remark {
  path: string;
  detail: string;
}

export interface Copied {
  written: string[];
  blocked: Remark[];
  uncovered: Remark[];
}

/**
 * Copies the files of the repositories inside too. Without a `folder`, it only lists them. End the project's look
 * afterwards.
 */
export async function copyFiles(
  source: Moment,
  paths: readonly RawPath[],
  folder: string | undefined,
): Promise<Copied> {
  const copied: Copied = { written: [], blocked: [], uncovered: [] };
  const leaveOut = (path: RawPath, { message }: Failure): void =>
    void copied.blocked.push({ path: toText(path), detail: `it is a repository of its own, and ${message}` });
  for (const { kind, moment, ...layer } of await layersOf(source, paths, leaveOut)) {
    if (kind !== 'files') continue;
    // A copy of everything must work as the project did then, so each repository inside gets the folder name that it
    // had. Paths that the user names go by today's folder names.
    const prefix = paths.some(Boolean) ? layer.prefix : layer.formerPrefix;
    const place = prefix.slice(0, -1);
    try {
      if (folder && place && findObstacle({ root: folder }, place, new Set()))
        throw new Error('a file is in its place');
      const own = place ? (pathsInside(place, paths) ?? []) : paths;
      const { written, blocked } = await copyOwnFiles(moment, own, folder && join(folder, toText(place)));
      copied.written = copied.written.concat(written.map((path) => toText(prefix + path)));
      copied.blocked.push(...remarksOf(prefix, blocked));
      copied.uncovered.push(...remarksOf(prefix, findUncovered(moment.leftOut.skipped, [], own)));
    } catch (error) {
      if (!place) throw error;
      leaveOut(place, toFailure(error));
    }
  }
  return copied;
}

export function remarksOf(prefix: RawPath, details: ReadonlyMap<RawPath, string>): Remark[] {
  return [...details].map(([path, detail]) => ({ path: toText(prefix + path), detail }));
}

/** Like `copyFiles`, but without the files of the repositories inside. */
export async function copyOwnFiles(
  moment: Moment,
  paths: readonly RawPath[],
  folder: string | undefined,
): Promise<{ written: RawPath[]; blocked: Map<RawPath, string> }> {
  const { trees, timeline } = moment;
  const { repo, project } = timeline;
  const privateFiles = await filesIn(moment, trees.private, paths);
  const files = new Map(
    [...(await filesIn(moment, trees.files, paths)), ...privateFiles].filter(([, { mode }]) => mode !== SUBMODULE),
  );
  refuseUnsafePaths([...files.keys()]);
  const config = await GitConfig.read(repo);
  const blocked = findUnwritable([...files.keys()], config);
  for (const path of blocked.keys()) files.delete(path);
  if (folder) {
    mkdirSync(folder, { recursive: true });
    const attributes = await new Trees(repo).lookUp(trees.files, ruleFilesFor([...files.keys()], ATTRIBUTES_FILE));
    const scratch = { folder, attributes, index: await scratchIndexFor(project.scratch) };
    const large = await checkOutFiles(repo, config, files, scratch);
    useOriginals(
      repo,
      withExactCopies(
        moment,
        [...files].map(([path, to]) => ({ path, from: null, to })),
      ),
      folder,
    );
    project.warn(pointersWarning(folder, large));
    for (const [path, entry] of privateFiles)
      if (files.has(path) && isFileEntry(entry)) chmodSync(onDisk(folder, path), permissionsOfPrivate(entry));
  }
  return { written: [...files.keys()], blocked };
}

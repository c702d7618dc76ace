// Writes a checkpoint's files somewhere else, for `restore --to`, `show WHEN:PATH` and `bisect`.

import { chmodSync, existsSync, mkdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import type { Checkpoint } from '../checkpoint/store/format.js';
import { leftOutAt } from '../checkpoint/store/seen.js';
import { GitConfig } from '../git/config.js';
import { checkOutFiles } from '../git/index/scratch-index.js';
import { EXECUTABLE, isFileEntry, SUBMODULE } from '../git/objects/entry.js';
import { Trees } from '../git/objects/tree.js';
import type { RawPath } from '../git/paths.js';
import { ATTRIBUTES_FILE, isWithin, onDisk, ruleFilesFor, toRawPath, toText } from '../git/paths.js';
import { filesOf, findUncovered, privateFilesOf } from '../operations/restore/held.js';
import { notInCheckpoint } from '../operations/restore/last-version.js';
import type { RestoreResult } from '../operations/restore/run.js';
import { listIfPresent } from '../platform/files.js';
import { nestedStatesOf, pathsInside, whenOf } from '../project/nested.js';
import type { Project } from '../project/project.js';
import { stateOf } from '../state/state.js';
import { GitbakError, toFailure } from '../support/errors.js';
import { quoted } from '../support/text.js';
import { findUnwritable, refuseUnsafePaths } from './names.js';
import { findObstacle } from './steps.js';
import { isChosen } from './wanted.js';

type Copied = Pick<RestoreResult, 'written' | 'blocked' | 'uncovered'>;

export async function restoreCopy(
  project: Project,
  source: Checkpoint,
  paths: readonly RawPath[],
  folder: string,
  dryRun: boolean,
): Promise<RestoreResult> {
  if (folder === '' || (existsSync(folder) && (!statSync(folder).isDirectory() || listIfPresent(folder).length > 0))) {
    throw new GitbakError('refused', `${quoted(folder)} is not a new or empty folder, and a copy overwrites nothing`, {
      hint: 'give --to the name of a new folder',
    });
  }
  const plan = await copyFiles(project, source, paths, undefined);
  const named = [...plan.written, ...plan.blocked.map(({ path }) => path)];
  const absent = paths.find(
    (path) => !named.some((each) => isWithin(each, toText(path)) || isWithin(toText(path), each)),
  );
  if (absent) throw await notInCheckpoint(project, source, absent);
  const copied = dryRun
    ? plan
    : await copyFiles(project, source, paths, folder).catch((error: unknown) => {
        const { kind, message } = toFailure(error);
        throw new GitbakError(kind, `the copy in ${quoted(folder)} is not whole: ${message}`, {
          hint: 'remove that folder, and check the checkpoints with: gitbak check',
        });
      });
  return { source: source.id, before: null, ...copied, removed: [], databases: [], checkpoint: source, dryRun };
}

/** With the private files, and those of the repositories inside. Without a `folder`, it only lists them. */
export async function copyFiles(
  project: Project,
  source: Checkpoint,
  paths: readonly RawPath[],
  folder: string | undefined,
): Promise<Copied> {
  const { repo } = project;
  const privateFiles = await privateFilesOf(repo, await project.timeline(), source);
  const files = new Map(
    [...(await filesOf(repo, source.tree, paths)), ...privateFiles].filter(
      ([path, { mode }]) => mode !== SUBMODULE && isChosen(path, paths),
    ),
  );
  refuseUnsafePaths([...files.keys()]);
  const config = await GitConfig.read(repo);
  const unwritable = findUnwritable([...files.keys()], config);
  for (const path of unwritable.keys()) files.delete(path);
  if (folder) {
    mkdirSync(folder, { recursive: true });
    const attributes = await new Trees(repo).lookUp(source.tree, ruleFilesFor([...files.keys()], ATTRIBUTES_FILE));
    const index = await stateOf(repo).scratchPath('index');
    await checkOutFiles(repo, config, files, { folder, attributes, index });
    for (const [path, entry] of privateFiles)
      if (files.has(path) && isFileEntry(entry))
        chmodSync(onDisk(folder, path), entry.mode === EXECUTABLE ? 0o700 : 0o600);
  }

  const uncovered = findUncovered(leftOutAt(repo, source), [], paths);
  const blocked = [...unwritable].map(([path, detail]) => ({ path: toText(path), detail }));
  const copied: Copied = { written: [...files.keys()].map(toText), blocked, uncovered };
  for (const state of await nestedStatesOf(project, source)) {
    const { path } = state;
    const inside = pathsInside(toRawPath(path), paths);
    if (!inside) continue;
    try {
      const inner = await project.nested.open(toRawPath(path));
      if (folder && findObstacle({ root: folder }, toRawPath(path), new Set()))
        throw new Error('a file is in its place');
      const held = await inner.find(await inner.timeline(), await whenOf(inner, state));
      const { written, ...left } = await copyFiles(inner, held, inside, folder && join(folder, path));
      copied.written = copied.written.concat(written.map((each) => `${path}/${each}`));
      for (const key of ['blocked', 'uncovered'] as const)
        copied[key].push(...left[key].map((each) => ({ ...each, path: `${path}/${each.path}` })));
    } catch (error) {
      copied.blocked.push({ path, detail: `it is a repository of its own, and ${toFailure(error).message}` });
    }
  }
  return copied;
}

import { lstatSync, readFileSync, readlinkSync } from 'node:fs';
import { join } from 'node:path';
import type { Checkpoint } from '../checkpoint/store/format.js';
import { type Copied, copyFiles } from '../files/copy.js';
import type { FileChange } from '../git/line-counts.js';
import { sizesOf } from '../git/objects/objects.js';
import { Trees } from '../git/objects/tree.js';
import { onDisk, toText } from '../git/paths.js';
import { readStart } from '../platform/files.js';
import { Project, type RepoOptions } from '../project/project.js';
import { refusedError, usageError } from '../support/errors.js';
import { pluck } from '../support/lists.js';
import { quoted } from '../support/text.js';
import type { Difference } from '../timeline/change.js';
import { lastSaved, reportUncompared } from '../timeline/change.js';
import { resolveSavedPaths } from '../timeline/paths.js';
import { asCheckpoint, layersOf, Timeline } from '../timeline/timeline.js';
import { isTurnWhen } from '../timeline/turns/turns.js';
import { changeOf } from '../timeline/walk.js';
import { findMoment } from '../timeline/when.js';
import { readDifferences } from './diff.js';
import { readTurn, sumByPath, type TurnSummary } from './log/turns.js';
import { notInCheckpoint } from './restore/last-version.js';

export interface ShowOptions extends RepoOptions {
  /** A WHEN. Default: the newest checkpoint. */
  when?: string;
  paths?: readonly string[];
  /** Only count the lines, and leave the patch empty. */
  stat?: boolean;
}

export interface ShowResult {
  checkpoint: Checkpoint;
  /** The id of what the checkpoint is compared with: the one before it in its session, or else its parent. */
  since: string;
  files: FileChange[];
  patch: string;
  /** If WHEN is a turn. `checkpoint` is then the state after its last tool, and `since` that before its first. */
  turn?: TurnSummary;
}

export interface ShowFileOptions extends RepoOptions {
  when: string;
  path: string;
  /** In bytes. Of a larger file, only the `size` is given, and the content is empty. */
  largest?: number;
  /** @internal Give no more of the content than this many bytes. */
  firstBytes?: number;
}

/** What one checkpoint changed, or one turn. */
export function show(options: ShowOptions): Promise<ShowResult> {
  return Project.look(options, async (project) => {
    const { edits, ...shown } = await findShown(project, options);
    const { files, patch } = await readDifferences(edits, { stat: options.stat, isWhole: !!shown.turn });
    return { ...shown, files: sumByPath(files), patch };
  });
}

/** Its `edits` can be read until the project's look ends. */
export async function findShown(
  project: Project,
  options: ShowOptions,
): Promise<Omit<ShowResult, 'files' | 'patch'> & { edits: Difference[] }> {
  const timeline = await Timeline.read(project);
  const { when = '' } = options;
  const paths = await resolveSavedPaths(timeline, options);
  const { summary: turn, steps } = isTurnWhen(when) ? await readTurn(timeline, when, paths) : {};
  const moment = lastSaved(steps ?? []) ?? (await findMoment(timeline, options.when, paths));
  const changes = steps ?? [await changeOf(moment, paths)];
  for (const change of changes) reportUncompared(change);
  const since = (changes[0]?.before ?? moment).when;
  return { checkpoint: asCheckpoint(moment), since, edits: pluck(changes, 'edits').flat(), ...(turn && { turn }) };
}

/** A file as a restore would write it. For a symlink, its target. */
export function showFile(
  options: ShowFileOptions,
): Promise<{ checkpoint: Checkpoint; path: string; content: Buffer; size: number }> {
  return Project.look(options, async (project) => {
    const timeline = await Timeline.read(project);
    const [path = ''] = await resolveSavedPaths(timeline, { ...options, paths: [options.path] });
    const moment = await findMoment(timeline, options.when, [path]);
    const refuseIfBlocked = ({ blocked: [first] }: Copied): void => {
      if (first) throw refusedError(`${quoted(first.path)} cannot be read: ${first.detail}`);
    };
    const listed = await copyFiles(moment, [path], undefined);
    const [name] = listed.written;
    if (name === undefined) refuseIfBlocked(listed);
    if (name === undefined) throw await notInCheckpoint(moment, path);
    if (name !== toText(path)) {
      throw usageError(
        `${quoted(options.path)} is a folder in ${moment.when}`,
        `name a file in it, such as ${quoted(name)}`,
      );
    }
    const { largest = Number.POSITIVE_INFINITY, firstBytes = largest } = options;
    const found = { checkpoint: asCheckpoint(moment), path: name, content: Buffer.alloc(0) };
    for (const layer of options.largest === undefined ? [] : await layersOf(moment, [path])) {
      const entries = await new Trees(layer.moment.store).lookUp(layer.tree, [path.slice(layer.prefix.length)]);
      const [size = 0] = (await sizesOf(layer.moment.store, pluck([...entries.values()], 'oid'))).values();
      if (size > largest) return { ...found, size };
    }
    const folder = join(project.scratch.objects, 'shown');
    refuseIfBlocked(await copyFiles(moment, [path], folder));
    if (listed.uncovered[0])
      project.warn({ message: `${quoted(options.path)} was skipped then, so this is an older version` });
    const file = onDisk(folder, path);
    const stats = lstatSync(file);
    if (stats.size > largest) return { ...found, size: stats.size };
    return {
      ...found,
      size: stats.size,
      content: stats.isSymbolicLink()
        ? readlinkSync(file, 'buffer')
        : stats.size > firstBytes
          ? readStart(file, Buffer.alloc(firstBytes))
          : readFileSync(file),
    };
  });
}

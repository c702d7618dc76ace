import { lstatSync, readFileSync, readlinkSync } from 'node:fs';
import type { Catalog } from '../checkpoint/store/catalog.js';
import type { Checkpoint } from '../checkpoint/store/format.js';
import { copyFiles } from '../files/copy.js';
import { isChosen } from '../files/wanted.js';
import type { FileChange } from '../git/line-counts.js';
import { sizesOf } from '../git/objects/objects.js';
import { Trees } from '../git/objects/tree.js';
import { onDisk, type RawPath, toText } from '../git/paths.js';
import type { RepoOptions } from '../project/project.js';
import { Project } from '../project/project.js';
import { stateOf } from '../state/state.js';
import { GitbakError, toFailure } from '../support/errors.js';
import { quoted } from '../support/text.js';
import { resolveSavedPaths } from '../timeline/paths.js';
import { isTurnWhen } from '../timeline/turns.js';
import { compareIn, readPairs, type TreePair } from './diff.js';
import { countEdits, partsOf, patchOf, readChange } from './log/changes.js';
import { findChangesInside } from './log/inside.js';
import { readTurn, sumByPath, type TurnSummary } from './log/turns.js';
import { notInCheckpoint } from './restore/last-version.js';
import type { RestoreResult } from './restore/run.js';

export interface ShowOptions extends RepoOptions {
  /** A WHEN. Default: the newest checkpoint. */
  when?: string;
  paths?: readonly string[];
  /** Only count the lines, and leave the patch empty. */
  stat?: boolean;
}

export interface ShowResult {
  checkpoint: Checkpoint;
  /** The id of what it is compared with: the checkpoint before it in its session, or else its parent. */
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
}

/** What one checkpoint changed, or one turn. */
export async function show(options: ShowOptions): Promise<ShowResult> {
  const project = await Project.open(options, 'read');
  const { repo } = project;
  const catalog = await project.timeline();
  const paths = await resolveSavedPaths(repo, catalog, options);
  if (isTurnWhen(options.when ?? '')) return showTurn(project, catalog, options, paths);
  const checkpoint = await project.find(catalog, options.when);
  const whole = await readChange(repo, catalog, checkpoint);
  const change = { ...whole, edits: partsOf(whole.edits, (path) => isChosen(path, paths)) };
  const [files = []] = await countEdits(repo, [change]);
  const result = { checkpoint, since: whole.earlier.id, files, patch: options.stat ? '' : await patchOf(repo, change) };

  const edits = whole.edits.flatMap(({ changes }) => changes);
  for (const inside of await findChangesInside(project, [whole.earlier, checkpoint], edits, paths)) {
    const folder = toText(inside.path);
    try {
      const inner = await project.nested.open(inside.path);
      const { pairs } = await compareIn(inner, await inside.ends(inner), inside.paths, `${folder}/`);
      const { files, patch } = await readPairs(pairs, options);
      result.files = result.files.concat(files);
      result.patch += patch;
    } catch (error) {
      project.warn({ message: `${quoted(folder)} is not compared: ${toFailure(error).message}` });
    }
  }
  return result;
}

async function showTurn(
  project: Project,
  catalog: Catalog,
  options: ShowOptions,
  paths: RawPath[],
): Promise<ShowResult> {
  const { turn, steps } = await readTurn(project, catalog, options.when ?? '');
  const pairs: TreePair[] = [];
  for (const [from, to] of steps)
    pairs.push(...(await compareIn(project, { from: from.id, to: to.id }, paths, '')).pairs);
  const { files, patch } = await readPairs(pairs, options);
  const checkpoint = steps.at(-1)?.[1] ?? (await project.find(catalog, turn.id));
  return { checkpoint, since: (steps[0]?.[0] ?? checkpoint).id, files: sumByPath(files), patch, turn };
}

/** A file as a restore would write it. For a symlink, its target. */
export async function showFile(
  options: ShowFileOptions,
): Promise<{ checkpoint: Checkpoint; path: string; content: Buffer; size: number }> {
  const project = await Project.open(options, 'read');
  const { repo } = project;
  const catalog = await project.timeline();
  const [path = ''] = await resolveSavedPaths(repo, catalog, { ...options, paths: [options.path] });
  const checkpoint = await project.find(catalog, options.when);
  const { written, blocked } = await copyFiles(project, checkpoint, [path], undefined);
  const refuse = ({ path, detail }: RestoreResult['blocked'][number]): GitbakError =>
    new GitbakError('refused', `${quoted(path)} cannot be read: ${detail}`);
  if (written.length === 0 && blocked[0]) throw refuse(blocked[0]);
  if (written.length === 0) throw await notInCheckpoint(project, checkpoint, path);
  if (written[0] !== toText(path)) {
    throw new GitbakError('usage', `${quoted(options.path)} is a folder in ${checkpoint.id}`, {
      hint: `name a file in it, such as ${quoted(written[0] ?? '')}`,
    });
  }
  const { largest = Number.POSITIVE_INFINITY } = options;
  const found = { checkpoint, path: toText(path), content: Buffer.alloc(0) };
  const oid = (await new Trees(repo).lookUp(checkpoint.tree, [path])).get(path)?.oid;
  const [stored = 0] = (await sizesOf(repo, oid ? [oid] : [])).values();
  if (stored > largest) return { ...found, size: stored };
  return stateOf(repo).withScratchFolder('show', async (folder) => {
    const { blocked, uncovered } = await copyFiles(project, checkpoint, [path], folder);
    if (blocked[0]) throw refuse(blocked[0]);
    if (uncovered[0])
      project.warn({ message: `${quoted(options.path)} was skipped then, so this is an older version` });
    const file = onDisk(folder, path);
    const stats = lstatSync(file);
    if (stats.size > largest) return { ...found, size: stats.size };
    return {
      ...found,
      size: stats.size,
      content: stats.isSymbolicLink() ? readlinkSync(file, 'buffer') : readFileSync(file),
    };
  });
}

import { isDeepStrictEqual } from 'node:util';
import type { Checkpoint } from '../checkpoint/store/format.js';
import { readPatch } from '../git/diff.js';
import type { FileChange } from '../git/line-counts.js';
import { countLines } from '../git/line-counts.js';
import type { RawPath } from '../git/paths.js';
import { toRawPath } from '../git/paths.js';
import type { Repository } from '../git/repository.js';
import { nestedStatesOf, pathsInside, whenOf } from '../project/nested.js';
import { Project, type RepoOptions } from '../project/project.js';
import { toFailure } from '../support/errors.js';
import { quoted } from '../support/text.js';
import { resolveSavedPaths } from '../timeline/paths.js';

export interface DiffOptions extends RepoOptions {
  /** A WHEN. Default: the newest checkpoint. */
  from?: string;
  /** A WHEN. Default: the work tree, untracked files included. */
  to?: string;
  paths?: readonly string[];
  /** Only count the lines, and leave the patch empty. */
  stat?: boolean;
}

export interface DiffResult {
  from: Checkpoint;
  /** Null for the work tree. */
  to: Checkpoint | null;
  files: FileChange[];
  patch: string;
}

/** Two trees of one repository. */
export interface TreePair {
  repo: Repository;
  from: string;
  to: string;
  paths: RawPath[];
  /** Where that repository lies in the work tree, with a slash at its end. Empty for the work tree's own. */
  prefix: string;
}

export interface Comparison extends Pick<DiffResult, 'from' | 'to'> {
  /** The work tree's own, and then those of the repositories inside. */
  pairs: TreePair[];
}

/** What changed between two checkpoints, or since one. */
export async function diff(options: DiffOptions): Promise<DiffResult> {
  const { from, to, pairs } = await resolveComparison(options);
  return { from, to, ...(await readPairs(pairs, options)) };
}

export async function readPairs(
  pairs: readonly TreePair[],
  options: Pick<DiffOptions, 'stat'>,
): Promise<Pick<DiffResult, 'files' | 'patch'>> {
  const result = { files: [] as FileChange[], patch: '' };
  for (const pair of pairs) {
    const [files, patch] = await Promise.all([
      countLines(pair.repo, pair.from, pair.to, pair.paths),
      options.stat ? '' : readPatch(pair.repo, pair),
    ]);
    result.files = result.files.concat(files.map((file) => ({ ...file, path: pair.prefix + file.path })));
    result.patch += patch;
  }
  return result;
}

export async function resolveComparison(options: DiffOptions): Promise<Comparison> {
  const project = await Project.open(options, 'read');
  return compareIn(project, options, await resolveSavedPaths(project.repo, await project.timeline(), options), '');
}

export async function compareIn(
  project: Project,
  whens: Pick<DiffOptions, 'from' | 'to'>,
  paths: RawPath[],
  prefix: string,
): Promise<Comparison> {
  const catalog = await project.timeline();
  const from = await project.find(catalog, whens.from);
  const to = whens.to === undefined ? null : await project.find(catalog, whens.to);
  const pairs = [
    { repo: project.repo, from: from.tree, to: to?.tree ?? (await project.snapshot()).tree.oid, paths, prefix },
  ];

  const later = to && (await nestedStatesOf(project, to));
  for (const state of await nestedStatesOf(project, from)) {
    const { path } = state;
    const inside = pathsInside(toRawPath(path), paths);
    const next = later?.find((each) => each.path === path);
    if (!inside || (later && isDeepStrictEqual(next ?? state, state))) continue;
    try {
      const inner = await project.nested.open(toRawPath(path));
      const sides = { from: await whenOf(inner, state), to: next && (await whenOf(inner, next)) };
      pairs.push(...(await compareIn(inner, sides, inside, `${prefix}${path}/`)).pairs);
    } catch (error) {
      project.warn({ message: `${quoted(prefix + path)} is not compared: ${toFailure(error).message}` });
    }
  }
  return { from, to, pairs: pairs.filter((pair) => pair.from !== pair.to) };
}

// A restore and its undo reach into the repositories inside the work tree. Each saves and keeps its own record.
import type { RawPath } from '../../git/paths.js';
import { isWithin, toText } from '../../git/paths.js';
import type { Project } from '../../project/project.js';
import { toFailure } from '../../support/errors.js';
import type { RestoreResult } from './run.js';

/** One repository's part. */
export interface Part {
  path: RawPath;
  run(inner: Project, dryRun: boolean): Promise<RestoreResult>;
}

/** Each part's result, with paths from this work tree's root. One that fails is left, and the others go on. */
async function runParts(
  project: Project,
  parts: readonly Part[],
  dryRun: boolean,
): Promise<Map<Part, Partial<RestoreResult>>> {
  const results = new Map<Part, Partial<RestoreResult>>();
  for (const part of parts) {
    const folder = toText(part.path);
    const under = (path: string): string => `${folder}/${path}`;
    const rows = (list: RestoreResult['blocked']): RestoreResult['blocked'] =>
      list.map(({ path, detail }) => ({ path: under(path), detail }));
    try {
      const { written, removed, blocked, uncovered, databases, commits } = await part.run(
        await project.nested.open(part.path),
        dryRun,
      );
      const lists = { written: written.map(under), removed: removed.map(under), databases: databases.map(under) };
      results.set(part, { ...lists, blocked: rows(blocked), uncovered: rows(uncovered), commits });
    } catch (error) {
      results.set(part, {
        blocked: [{ path: folder, detail: `it is a repository of its own, and ${toFailure(error).message}` }],
      });
    }
  }
  return results;
}

/**
 * Plans the parts, carries out this work tree's own, and then the parts that change anything. So the checkpoint that
 * `own` takes first holds the whole project as it was.
 */
export async function withParts(
  project: Project,
  parts: readonly Part[],
  dryRun: boolean,
  own: (changing: RawPath[]) => Promise<RestoreResult>,
): Promise<RestoreResult> {
  const planned = await runParts(project, parts, true);
  const changing = parts.filter((part) => planned.get(part)?.written?.length || planned.get(part)?.removed?.length);
  const result = await own(changing.map(({ path }) => path));
  const done = [...new Map([...planned, ...(dryRun ? [] : await runParts(project, changing, false))]).values()];
  // Their own results speak for them.
  const isOutside = ({ path }: { path: string }): boolean => !parts.some((part) => isWithin(path, toText(part.path)));
  return {
    ...result,
    written: [...result.written, ...done.flatMap(({ written = [] }) => written)],
    removed: [...result.removed, ...done.flatMap(({ removed = [] }) => removed)],
    blocked: [...result.blocked.filter(isOutside), ...done.flatMap(({ blocked = [] }) => blocked)],
    uncovered: [...result.uncovered.filter(isOutside), ...done.flatMap(({ uncovered = [] }) => uncovered)],
    databases: [...result.databases, ...done.flatMap(({ databases = [] }) => databases)],
    ...(result.commits && { commits: [...result.commits, ...done.flatMap(({ commits = [] }) => commits)] }),
  };
}

import { isDeepStrictEqual } from 'node:util';
import type { Checkpoint } from '../../checkpoint/store/format.js';
import { isCommitId } from '../../checkpoint/store/format.js';
import type { TreeChange } from '../../git/diff.js';
import type { RawPath } from '../../git/paths.js';
import { toRawPath } from '../../git/paths.js';
import { nestedStatesOf, pathsInside, whenOf } from '../../project/nested.js';
import type { Project } from '../../project/project.js';

/** A repository inside whose files changed between two checkpoints of the one around it. */
export interface ChangeInside {
  path: RawPath;
  /** What is chosen of it. Empty for all. */
  paths: RawPath[];
  /** The two states, as WHENs there. */
  ends(inner: Project): Promise<{ from: string; to: string }>;
}

/** `edits` are those of the work tree itself. They tell a submodule that was moved on from one that a switch moved. */
export async function findChangesInside(
  project: Project,
  [earlier, later]: [Checkpoint, Checkpoint],
  edits: readonly TreeChange[],
  chosen: readonly RawPath[],
): Promise<ChangeInside[]> {
  const before = await nestedStatesOf(project, earlier);
  return (await nestedStatesOf(project, later)).flatMap((to) => {
    const from = before.find((each) => each.path === to.path);
    const path = toRawPath(to.path);
    const paths = pathsInside(path, chosen);
    if (!from || !paths || isDeepStrictEqual(from, to)) return [];
    if (isCommitId(from.id) && isCommitId(to.id) && !edits.some((edit) => edit.path === path)) return [];
    return {
      path,
      paths,
      ends: async (inner: Project) => ({ from: await whenOf(inner, from), to: await whenOf(inner, to) }),
    };
  });
}

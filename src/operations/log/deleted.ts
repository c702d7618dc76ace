import type { Catalog } from '../../checkpoint/store/catalog.js';
import type { Checkpoint } from '../../checkpoint/store/format.js';
import { kindOnDisk } from '../../files/steps.js';
import type { TreeChange } from '../../git/diff.js';
import { diffTrees, findRenames } from '../../git/diff.js';
import { SUBMODULE } from '../../git/objects/entry.js';
import type { RawPath } from '../../git/paths.js';
import { toText } from '../../git/paths.js';
import type { Project } from '../../project/project.js';
import { standIn } from '../../timeline/clean-states.js';
import type { Change } from './changes.js';
import { mayHoldMove, withoutMoves } from './changes.js';

/** Files that are gone, and the checkpoint that holds their last version. A commit may stand in for it. */
export interface LastVersions {
  checkpoint: Checkpoint;
  paths: string[];
}

/** The files that are not on disk any more, and were not just moved. The latest to go come first. */
export async function* findDeleted(
  project: Project,
  catalog: Catalog,
  pages: AsyncIterable<Change[]>,
  isChosen: (path: RawPath) => boolean,
): AsyncGenerator<LastVersions> {
  const { repo } = project;
  const settled = new Set<RawPath>();
  // Only the newest word on a path counts.
  const takeGone = (paths: readonly RawPath[]): RawPath[] =>
    paths.filter(
      (path) => settled.size < settled.add(path).size && isChosen(path) && kindOnDisk(repo, path) !== 'file',
    );
  const holding = async (holder: Checkpoint | string | null, paths: RawPath[]): Promise<LastVersions[]> => {
    if (paths.length === 0) return [];
    const checkpoint =
      typeof holder === 'object' && holder ? holder : await standIn(repo, { commit: holder, branch: null });
    return [{ checkpoint, paths: paths.map(toText) }];
  };

  // First what has gone since the newest checkpoint, or since HEAD if that came later.
  const [{ head, headTree, tree }, newest] = [await project.snapshot(), await catalog.newest()];
  const goneSince = async (earlier: string): Promise<TreeChange[]> =>
    withoutMoves(await diffTrees(repo, earlier, tree.oid)).filter(({ from, to }) => !to && from?.mode !== SUBMODULE);
  const isHeadNewer = !newest || ![newest.parent, newest.commit].includes(head.commit);
  if (isHeadNewer) yield* await holding(head.commit, takeGone((await goneSince(headTree)).map(({ path }) => path)));
  else yield* await holding(newest, takeGone((await goneSince(newest.tree)).map(({ path }) => path)));

  for await (const page of pages) {
    for (const { checkpoint, previous, difference, privately, edits } of page) {
      for (const pair of edits) {
        const isSincePrevious = previous && (pair === privately || pair.before === previous.commit);
        const files = pair.changes.filter(({ from, to }) => (to ?? from)?.mode !== SUBMODULE);
        yield* await holding(checkpoint, takeGone(files.flatMap(({ path, to }) => (to ? path : []))));
        const removed = takeGone(files.flatMap(({ path, to }) => (to ? [] : path)));
        const moved = new Set(
          removed.length > 0 && mayHoldMove(difference) ? (await findRenames(repo, difference)).values() : [],
        );
        yield* await holding(
          isSincePrevious ? previous : checkpoint.parent,
          removed.filter((path) => !moved.has(path)),
        );
      }
    }
  }
}

import { refuseWhileCommitting } from '../../checkpoint/branch/user-commit.js';
import type { Snapshot } from '../../checkpoint/scan/snapshotter.js';
import type { Plan, Step } from '../../files/steps.js';
import { isOpenDatabase } from '../../files/wanted.js';
import { FOLDER } from '../../git/objects/entry.js';
import { Trees } from '../../git/objects/tree.js';
import { toText } from '../../git/paths.js';
import type { Repository } from '../../git/repository.js';
import { shellWord } from '../../platform/shell.js';
import type { RepoOptions } from '../../project/project.js';
import { Project } from '../../project/project.js';
import type { UndoRecord } from '../../state/records.js';
import { stateOf } from '../../state/state.js';
import { GitbakError } from '../../support/errors.js';
import { quoted, someOf } from '../../support/text.js';
import type { Part } from './inside.js';
import { withParts } from './inside.js';
import type { RestoreResult } from './run.js';
import { carryOut } from './run.js';

export interface UndoOptions extends RepoOptions {
  /** Only tell what would be done. */
  dryRun?: boolean;
}

const MOST_NAMED = 10;

/** Reverses the last restore or revert, even an interrupted one. A second `undo` reverses the first. */
export async function undo(options: UndoOptions): Promise<RestoreResult> {
  return undoIn(await Project.open(options), options.dryRun ?? false);
}

function undoIn(project: Project, dryRun: boolean): Promise<RestoreResult> {
  const { repo } = project;
  return project.change(
    async () => {
      refuseWhileCommitting(repo);
      const record = readRecord(repo);
      const { before, steps, batch, nested = [] } = record;
      // An interrupted restore may not have reached it, and its record is then that of some other.
      const parts = nested.map(
        (path): Part => ({
          path,
          async run(inner: Project, isDry: boolean): Promise<RestoreResult> {
            const own = stateOf(inner.repo).undo.read();
            if (own && own.batch === batch) return undoIn(inner, isDry);
            throw new GitbakError('refused', 'its last restore is not this one');
          },
        }),
      );
      const wantedFrom = async ({ tree }: Snapshot): Promise<Step[]> => {
        const present = await new Trees(repo).lookUp(
          tree.oid,
          steps.map(({ path }) => path),
        );
        return steps.map(({ path, from, to, ...kept }) => {
          const entry = present.get(path);
          return { path, from: entry && entry.mode !== FOLDER ? entry : null, to: from, alsoHeld: to, ...kept };
        });
      };
      const onPlanned = async (plan: Plan): Promise<Step[]> => {
        const edited = plan.steps.filter(({ from, alsoHeld }) => from?.oid !== alsoHeld?.oid);
        const names = someOf(
          edited.map(({ path }) => quoted(toText(path))),
          MOST_NAMED,
        );
        if (edited.length > 0)
          project.warn({ message: `this also takes out later changes to ${names}, once it has saved them` });
        return plan.steps;
      };
      return withParts(project, parts, dryRun, async (changing) =>
        carryOut(project, await project.timeline(), {
          verb: 'undo',
          source: before,
          private: record.private,
          dryRun,
          inside: { nested: changing, batch },
          wantedFrom,
          onPlanned,
        }),
      );
    },
    { dryRun },
  );
}

function readRecord(repo: Repository): UndoRecord {
  const record = stateOf(repo).undo.read();
  if (!record)
    throw new GitbakError('refused', 'there is no restore or revert to undo', {
      hint: 'to pick a checkpoint, see: gitbak log',
    });
  const open = record.steps.find(({ path }) => isOpenDatabase(repo.root, path));
  if (!open) return record;
  const message = `${quoted(toText(open.path))} has a database's journal beside it, and changing it while it is open corrupts it`;
  throw new GitbakError('refused', message, {
    hint: `close it and undo again, or take back all else with: gitbak restore ${shellWord(record.before)}`,
  });
}

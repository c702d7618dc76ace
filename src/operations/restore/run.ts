import { statSync } from 'node:fs';
import type { Snapshot } from '../../checkpoint/scan/snapshotter.js';
import type { Catalog } from '../../checkpoint/store/catalog.js';
import type { Checkpoint } from '../../checkpoint/store/format.js';
import { applySteps } from '../../files/apply.js';
import { recordSteps, useOriginals, writeUndoRecord } from '../../files/originals.js';
import { type Plan, planRestore, type Step } from '../../files/steps.js';
import { isOpenDatabase } from '../../files/wanted.js';
import { exactPattern } from '../../git/ignore-rules.js';
import { checkOutFiles } from '../../git/index/scratch-index.js';
import type { CommitLine } from '../../git/objects/commit.js';
import { sizesOnDisk } from '../../git/objects/objects.js';
import { Trees } from '../../git/objects/tree.js';
import type { RawPath } from '../../git/paths.js';
import { ATTRIBUTES_FILE, ruleFilesFor, toText } from '../../git/paths.js';
import type { Repository } from '../../git/repository.js';
import { HELD_OPEN } from '../../platform/held.js';
import type { Project } from '../../project/project.js';
import type { UndoRecord } from '../../state/records.js';
import { holdsHidden, stateOf } from '../../state/state.js';
import { GitbakError } from '../../support/errors.js';
import { quoted } from '../../support/text.js';
import { noteLoss } from '../prune/loss.js';

export interface RestoreResult {
  /** The id of the checkpoint that the files came from. */
  source: string;
  /** The id of the checkpoint that holds the work tree as it was. Null if no file was changed. */
  before: string | null;
  written: string[];
  removed: string[];
  /** Paths that were left as they are. */
  blocked: { path: string; detail: string }[];
  /** Paths that were skipped, then or now, so that the restore does not cover them. */
  uncovered: { path: string; detail: string }[];
  /** Files that change, and have a database's journal beside them. */
  databases: string[];
  /** Not from `undo`. Where the work tree was clean, a commit stands in for the checkpoint, with the number 0. */
  checkpoint?: Checkpoint;
  /** Not from `undo`: the user's commits since then whose changes it undoes, and the branch that HEAD is on. */
  commits?: CommitLine[];
  branch?: string | null;
  dryRun: boolean;
}

export interface Job {
  verb: 'restore' | 'revert' | 'undo';
  /** The id of the checkpoint that the files come from. */
  source: string;
  dryRun?: boolean;
  /** The repositories inside that are about to change too, and what ties their records to this one. */
  inside?: Pick<UndoRecord, 'nested' | 'batch'>;
  /** The private files among those that may change. They are saved first, whatever the settings say. */
  private?: RawPath[];
  wantedFrom(snapshot: Snapshot): Promise<Step[]>;
  /** Gets the plan before anything is changed, and gives the part of it to carry out. */
  onPlanned?(plan: Plan, snapshot: Snapshot): Promise<Step[]>;
}

/** Saves the work tree, and then changes its files. The caller holds the work lock. */
export async function carryOut(project: Project, catalog: Catalog, job: Job): Promise<RestoreResult> {
  const { repo } = project;
  const { source, dryRun = false } = job;
  const state = stateOf(repo);
  // The safety checkpoint joins the latest session, so that numbers mean afterwards what they meant before.
  const latest = await catalog.newest();
  if (!dryRun) await project.prepareVault();
  const isHidden = repo.vault && holdsHidden(repo.vault) && catalog.refWithId(latest?.id ?? '')?.isInVaultOnly;
  const given = { hidden: isHidden || undefined, private: job.private?.map((path) => exactPattern(toText(path))) };
  const checkpointer = await project.checkpointer(catalog, latest?.session, given);
  checkpointer.skipNumbersUpTo(latest?.number ?? 0);
  // Only a newer gitbak's record makes this fail, and it must do so before any file is touched.
  state.undo.read();
  return state.withScratchFolder('restore', async (staging) => {
    const sinceNs = statSync(staging, { bigint: true }).mtimeNs;
    const snapshot = await checkpointer.scan();
    const wanted = (await job.wantedFrom(snapshot)).map((step) => ({
      ...step,
      from: snapshot.private?.entries.get(step.path) ?? step.from,
    }));
    const attributes = await new Trees(repo).lookUp(
      snapshot.tree.oid,
      ruleFilesFor(
        wanted.map(({ path }) => path),
        ATTRIBUTES_FILE,
      ),
    );
    const plan = await planRestore(repo, snapshot, wanted, attributes);
    await checkObjectsExist(repo, plan.steps, source);
    const [steps, { blocked }] = [(await job.onPlanned?.(plan, snapshot)) ?? plan.steps, plan];
    const databases = steps.flatMap(({ path }) => (isOpenDatabase(repo.root, path) ? toText(path) : []));
    let before: string | null = null;
    if (!dryRun && (steps.length > 0 || job.inside?.nested?.length)) {
      project.beforeChange(steps.map(({ path }) => toText(path)));
      // Everything that can fail comes before the first file is touched.
      const scratch = { folder: staging, attributes, index: await state.scratchPath('index') };
      await checkOutFiles(repo, snapshot.config, new Map(steps.map(({ path, to }) => [path, to])), scratch);
      useOriginals(repo, steps, staging);
      const label = {
        undo: 'before undo',
        restore: `before restoring ${source}`,
        revert: `before reverting ${source}`,
      }[job.verb];
      before = (await checkpointer.hold(snapshot, { label, reason: 'restore' })).id;
      await noteLoss(repo, before);
      const failure = await project.vault.update();
      if (failure) project.warn(failure);
      const privatePaths = steps.flatMap(({ path }) =>
        job.private?.includes(path) || snapshot.private?.entries.has(path) ? path : [],
      );
      const record = { source, before, steps: recordSteps(repo, steps, blocked), private: privatePaths, ...job.inside };
      // An interrupted restore must be undone, and an interrupted undo must be run again.
      if (job.verb !== 'undo') writeUndoRecord(repo, record);
      const failed = applySteps(
        repo.root,
        staging,
        steps.filter(({ path }) => !blocked.has(path)),
        sinceNs,
      );
      for (const [path, why] of failed) blocked.set(path, why);
      // So must one that could not change a file. The old record has the only exact copy of that.
      if (job.verb === 'undo' && (failed.size > 0 || [...blocked.values()].includes(HELD_OPEN)))
        project.warn({
          message: 'the undo is not finished',
          hint: 'once the cause is gone, finish it with: gitbak undo',
        });
      else writeUndoRecord(repo, { ...record, steps: record.steps.filter(({ path }) => !blocked.has(path)) });
    }
    const done = steps.filter(({ path }) => !blocked.has(path));
    return {
      source,
      before,
      written: done.filter(({ to }) => to).map(({ path }) => toText(path)),
      removed: done.filter(({ to }) => !to).map(({ path }) => toText(path)),
      blocked: [...blocked].map(([path, detail]) => ({ path: toText(path), detail })),
      uncovered: [],
      databases,
      dryRun,
    };
  });
}

async function checkObjectsExist(repo: Repository, steps: readonly Step[], id: string): Promise<void> {
  const writes = steps.flatMap(({ path, to }) => (to ? { path, oid: to.oid } : []));
  const sizes = await sizesOnDisk(
    repo,
    writes.map(({ oid }) => oid),
  );
  const missing = writes.find((_, index) => sizes[index] === undefined);
  if (!missing) return;
  throw new GitbakError(
    'refused',
    `the object for ${quoted(toText(missing.path))} in ${id} is missing; no file was touched`,
    {
      hint: 'restore other paths or another checkpoint, and check them all with: gitbak check',
    },
  );
}

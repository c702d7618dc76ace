import { mkdirSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { Catalog } from '../checkpoint/catalog.js';
import type { Snapshot } from '../checkpoint/scanner.js';
import { withWorkLock } from '../checkpoint/work-lock.js';
import { diffTrees } from '../git/diff.js';
import { FOLDER } from '../git/entry.js';
import { sizesOnDisk } from '../git/objects.js';
import { isWithin, type RawPath, toText } from '../git/paths.js';
import { openRepository, type Repository } from '../git/repository.js';
import { checkOutFiles } from '../git/scratch-index.js';
import { Trees } from '../git/tree.js';
import { GitbakError } from '../support/errors.js';
import { uniqueName } from '../support/files.js';
import { quoted } from '../support/text.js';
import { currentTime, openCheckpointer, type RepoOptions, resolvePaths, snapshotWorkTree } from './context.js';
import { applySteps, permissionsOf } from './restore-files.js';
import { readJournal, writeJournal } from './restore-journal.js';
import { planRestore, type Step } from './restore-plan.js';
import { newestCheckpoint, resolveWhen } from './when.js';

export interface UndoOptions extends RepoOptions {
  /** Only tell what would be done. */
  dryRun?: boolean;
}

export interface RestoreOptions extends UndoOptions {
  /** A number in the latest session, an id, a label or a time. */
  when: string;
  /** Only these files or folders. Default: the whole work tree. */
  paths?: readonly string[];
}

export interface RestoreResult {
  /** The id of the checkpoint that the files came from. */
  source: string;
  /** The id of the checkpoint that holds the work tree as it was. Null if no file was changed. */
  before: string | null;
  written: string[];
  removed: string[];
  /** Paths that were left as they are. */
  blocked: { path: string; detail: string }[];
  dryRun: boolean;
}

interface Job {
  verb: 'restore' | 'undo';
  source: string;
  wantedFrom(snapshot: Snapshot): Promise<Step[]>;
}

/** Makes files as they were in a checkpoint. HEAD, branches and the index stay as they are. */
export async function restore(options: RestoreOptions): Promise<RestoreResult> {
  const repo = await openRepository(options.repoPath, options);
  const paths = resolvePaths(repo, options);
  return withWorkLock(repo, async () => {
    const catalog = await Catalog.read(repo);
    const source = await resolveWhen(catalog, options.when, currentTime(options));
    const wantedFrom = async ({ tree }: Snapshot): Promise<Step[]> => {
      await checkPathsExist(repo, paths, [source.tree, tree.oid], source.id);
      const changes = await diffTrees(repo, tree.oid, source.tree);
      if (paths.length === 0) return changes;
      // A file that stands where a chosen path's folder must go is part of the choice.
      return changes.filter(({ path, to }) =>
        paths.some((chosen) => isWithin(path, chosen) || (!to && isWithin(chosen, path))),
      );
    };
    return carryOut(repo, options, catalog, { verb: 'restore', source: source.id, wantedFrom });
  });
}

/** Reverses the last restore, even an interrupted one. A second `undo` reverses the first. */
export async function undo(options: UndoOptions): Promise<RestoreResult> {
  const repo = await openRepository(options.repoPath, options);
  return withWorkLock(repo, async () => {
    const journal = readJournal(repo);
    if (!journal) {
      throw new GitbakError('refused', 'there is no restore to undo', {
        hint: 'to pick a checkpoint, see: gitbak log',
      });
    }
    const wantedFrom = async ({ tree }: Snapshot): Promise<Step[]> => {
      const present = await new Trees(repo).lookUp(
        tree.oid,
        journal.steps.map(({ path }) => path),
      );
      return journal.steps.map(({ path, from, to, permissions }) => {
        const entry = present.get(path);
        return { path, from: entry && entry.mode !== FOLDER ? entry : null, to: from, alsoHeld: to, permissions };
      });
    };
    return carryOut(repo, options, await Catalog.read(repo), { verb: 'undo', source: journal.before, wantedFrom });
  });
}

async function carryOut(repo: Repository, options: UndoOptions, catalog: Catalog, job: Job): Promise<RestoreResult> {
  // The safety checkpoint joins the latest session, so that numbers mean afterwards what they meant before.
  const latest = await newestCheckpoint(catalog);
  const checkpointer = await openCheckpointer(repo, options, catalog, latest?.session);
  checkpointer.ledger.raiseTo(latest?.number ?? 0);
  const staging = join(repo.stateDir, `restore.${uniqueName()}.tmp`);
  mkdirSync(staging, { mode: 0o700 });
  try {
    const sinceNs = statSync(staging, { bigint: true }).mtimeNs;
    const snapshot = await snapshotWorkTree(repo, options, checkpointer.scanner);
    const { steps, blocked } = await planRestore(repo, snapshot, await job.wantedFrom(snapshot));
    await checkObjectsExist(repo, steps, job.source);
    let before: string | null = null;
    if (!options.dryRun && steps.length > 0) {
      // Everything that can fail comes before the first file is touched.
      await checkOutFiles(
        repo,
        snapshot.config,
        new Map(steps.flatMap(({ path, to }) => (to ? [[path, to]] : []))),
        staging,
      );
      const label = job.verb === 'undo' ? 'before undo' : `before restoring ${job.source}`;
      before = (await checkpointer.hold(snapshot, { label, reason: 'restore' })).id;
      const recorded = steps.map(({ path, from, to }) => ({
        path,
        from,
        to,
        permissions: permissionsOf(repo.root, path),
      }));
      const journal = { source: job.source, before, steps: recorded };
      // An interrupted restore must be undone, and an interrupted undo must be run again.
      if (job.verb === 'restore') writeJournal(repo, journal);
      for (const [path, why] of applySteps(repo.root, staging, steps, sinceNs)) blocked.set(path, why);
      writeJournal(repo, { ...journal, steps: recorded.filter(({ path }) => !blocked.has(path)) });
    }
    const done = steps.filter(({ path }) => !blocked.has(path));
    return {
      source: job.source,
      before,
      written: done.filter(({ to }) => to).map(({ path }) => toText(path)),
      removed: done.filter(({ to }) => !to).map(({ path }) => toText(path)),
      blocked: [...blocked].map(([path, detail]) => ({ path: toText(path), detail })),
      dryRun: options.dryRun ?? false,
    };
  } finally {
    rmSync(staging, { recursive: true, force: true });
  }
}

async function checkPathsExist(
  repo: Repository,
  paths: readonly RawPath[],
  trees: string[],
  id: string,
): Promise<void> {
  const reader = new Trees(repo);
  let unknown = paths.filter((path) => path !== '');
  for (const tree of trees) {
    const found = unknown.length > 0 ? await reader.lookUp(tree, unknown) : new Map();
    unknown = unknown.filter((path) => !found.has(path));
  }
  if (unknown[0] === undefined) return;
  throw new GitbakError('refused', `${quoted(toText(unknown[0]))} is not in checkpoint ${id}`, {
    hint: 'to see which checkpoints changed a path, run: gitbak log -- PATH',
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
      hint: 'restore other paths or another checkpoint, and check the repository with: git fsck',
    },
  );
}

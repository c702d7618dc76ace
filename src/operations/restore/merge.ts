import { commitId } from '../../checkpoint/store/format.js';
import type { RawPath } from '../../git/paths.js';
import type { NestedState } from '../../state/records.js';
import { usageError } from '../../support/errors.js';
import { compare, only } from '../../timeline/change.js';
import { findUserCommits } from '../../timeline/lost-work.js';
import { isOnDisk } from '../../timeline/paths.js';
import type { Moment } from '../../timeline/timeline.js';
import { asCheckpoint } from '../../timeline/timeline.js';
import type { ConflictOptions } from '../plan.js';
import type { FilePlan, RestoreResult } from './file-plan.js';
import { pathArguments, toFilePlan } from './file-plan.js';
import { argvToFinish } from './revert.js';
import { mergeParts } from './take-out.js';

/** For `restore` with `merge`. It reverts a made-up change that throws the checkpoint's uncommitted work away. */
export async function planMerge(
  source: Moment,
  paths: readonly RawPath[],
  request: ConflictOptions,
): Promise<FilePlan<RestoreResult>> {
  const { timeline, when, git } = source;
  if (!source.checkpoint)
    throw usageError(`that means ${when}, which has no uncommitted changes`, 'pick a checkpoint from: gitbak log');
  // On a session's branch, the earlier checkpoints hold uncommitted changes too, so the base is the user's last commit.
  const bases = new Map<string | null, string | null>([[null, null]]);
  await findUserCommits(timeline.repo, [git.commit], bases);
  const base = await timeline.momentOf({
    commit: bases.has(git.commit) ? (bases.get(git.commit) ?? null) : git.commit,
    branch: git.branch,
  });
  const change = await compare(source, {
    ...base,
    trees: { files: base.trees.files },
    nested: await committedInside(source),
  });
  // A private file has no committed version to merge from, so it is restored only if it is missing.
  const edits = change.all.flatMap((each) =>
    each.kind === 'files' ? each : only([each], (path) => !isOnDisk(timeline.repo, path)),
  );
  const { parts, conflicts } = await mergeParts(
    timeline,
    { name: when, label: when, changes: [{ ...change, edits }] },
    paths,
    request,
    `the changes of ${when}`,
  );
  for (const part of parts) part.commits = [];
  const argv = argvToFinish(request, ['restore', when, '--merge'], pathArguments(timeline.repo, paths));
  return toFilePlan({ verb: 'restore', source: when, argv }, parts, {
    checkpoint: asCheckpoint(source),
    branch: parts[0]?.present.git.branch ?? null,
    conflicts,
  });
}

/** The repositories inside, each at the commit that it was on. */
async function committedInside(source: Moment): Promise<NestedState[]> {
  const { timeline } = source;
  const states: NestedState[] = [];
  for (const state of await timeline.nestedAt(source)) {
    const moment = await timeline.momentInside(state).catch(() => undefined);
    states.push(moment ? { path: state.path, id: commitId(moment.git.commit) } : state);
  }
  return states;
}

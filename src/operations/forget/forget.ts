import { rmSync } from 'node:fs';
import { Catalog } from '../../checkpoint/store/catalog.js';
import { checkpointRef, isFetchedSession, isShadowSession } from '../../checkpoint/store/format.js';
import { writeRefs } from '../../checkpoint/store/ref-writes.js';
import { readCommits } from '../../git/history.js';
import type { RawPath } from '../../git/paths.js';
import { isWithin, toText } from '../../git/paths.js';
import { listRemoteRefs } from '../../git/remote.js';
import type { Repository } from '../../git/repository.js';
import type { RemoteCleaning } from '../../remote/obsolete.js';
import { cleanRemotes, noteObsolete, obsoleteOn } from '../../remote/obsolete.js';
import { sendCheckpoints } from '../../remote/push.js';
import { ownPrefix, readRemoteRecord, remotesInUse } from '../../remote/record.js';
import type { RestoredPath, UndoRecord } from '../../state/records.js';
import { stateOf } from '../../state/state.js';
import { inBatches } from '../../support/async.js';
import { GitbakError, toGitbakError } from '../../support/errors.js';
import { plural, quoted, shellWord, withoutCredentials } from '../../support/text.js';
import { resolvePaths } from '../../worktree/paths.js';
import type { RepoOptions } from '../../worktree/work-tree.js';
import { WorkTree } from '../../worktree/work-tree.js';
import { writeUndoRecord } from '../restore/undo-record.js';
import type { Remains } from './remains.js';
import { findRemains } from './remains.js';
import { planRewrite } from './rewrite.js';

export interface ForgetOptions extends RepoOptions {
  /** Files or folders. */
  paths: readonly string[];
  /** Only tell what would be done. */
  dryRun?: boolean;
}

export interface ForgetResult {
  /** From the work tree's root. */
  paths: string[];
  /** The ids of the checkpoints that held one of them, or whose history did. They keep their ids. */
  rewritten: string[];
  /** The remotes that checkpoints were pushed to, and how many old copies were removed from each. */
  remotes: RemoteCleaning[];
  /** Where the content still is. */
  remains: Remains[];
  dryRun: boolean;
}

const REFS_PER_TRANSACTION = 2000;

/** Takes paths out of every checkpoint, here and on remotes. It changes no branch, and no file in the work tree. */
export async function forget(options: ForgetOptions): Promise<ForgetResult> {
  const { dryRun = false } = options;
  const workTree = await WorkTree.open(options);
  const { repo } = workTree;
  const given = [...new Set(resolvePaths(repo, options))];
  if (given.length === 0 || given.includes('')) {
    throw new GitbakError('usage', 'forget needs the files or folders to take out, and not the whole work tree', {
      hint: 'name them, as in: gitbak forget notes/keys.txt',
    });
  }
  const paths = given.filter((path) => !given.some((other) => other !== path && isWithin(path, other)));
  const rewritten = await workTree.change(() => rewriteCheckpoints(workTree, paths, dryRun), options);
  const remotes = dryRun
    ? (await remotesInUse(repo)).map(({ remote }) => ({ remote: withoutCredentials(remote), removed: 0, error: null }))
    : await replaceCopies(workTree, new Set(rewritten));
  const remains = [...(await findRemains(repo, paths)), ...(dryRun ? [] : await remainsOnRemotes(repo))];
  return { paths: paths.map(toText), rewritten, remotes, remains, dryRun };
}

async function rewriteCheckpoints(workTree: WorkTree, paths: readonly RawPath[], dryRun: boolean): Promise<string[]> {
  const { repo } = workTree;
  const state = stateOf(repo);
  const catalog = await workTree.timeline();
  const checkpoints = await catalog.load(catalog.allRefs());
  const refusal = checkpoints.map((checkpoint) => catalog.refusalOf(checkpoint)).find(Boolean);
  if (refusal) throw refusal;
  const { held, holding, affected, write } = await planRewrite(repo, catalog, checkpoints, paths);
  const unknown = paths.find((path) => !held.has(path) && !state.forgotten.read()?.paths.includes(path));
  if (unknown !== undefined) {
    throw new GitbakError('refused', `no checkpoint holds ${quoted(toText(unknown))}, so nothing was changed`, {
      hint: 'give its path as it was saved, with no pattern; see the files with: gitbak log --all',
    });
  }
  const changed = checkpoints.filter(({ commit }) => affected.has(commit));
  if (dryRun || changed.length === 0) return changed.map(({ id }) => id);

  const copies = await write();
  const aside = new Set(checkpoints.flatMap(({ session, commit }) => (isShadowSession(session) ? commit : [])));
  const onBranches = await independentRoots(
    repo,
    holding.filter((commit) => !aside.has(commit)),
  );
  // Before the refs move: after a kill, running it again then finds what is left to do.
  await state.forgotten.update((known) => ({
    paths: [...new Set([...(known?.paths ?? []), ...paths])],
    commits: [...new Set([...(known?.commits ?? []), ...onBranches])],
  }));
  await noteObsolete(
    repo,
    changed.filter(({ session }) => !isFetchedSession(session)),
    { isReplaced: true },
  );
  const undo = state.undo.read();
  if (undo) writeUndoRecord(repo, withoutPaths(repo, undo, paths));
  for (const batch of inBatches(changed, REFS_PER_TRANSACTION)) {
    const updates = batch.map(({ id, commit }) => ({
      ref: checkpointRef(id),
      from: commit,
      to: copies.get(commit) ?? commit,
    }));
    await writeRefs(repo, 'gitbak: forget', updates);
  }
  return changed.map(({ id }) => id);
}

/** Those whose parent is not among them. Whatever descends from one of the others descends from these too. */
async function independentRoots(repo: Repository, oids: readonly string[]): Promise<string[]> {
  const all = new Set(oids);
  return (await readCommits(repo, oids)).flatMap((commit) =>
    commit && !all.has(commit.parents[0] ?? '') ? commit.oid : [],
  );
}

/** `undo` keeps the files that a restore replaced, and would bring a forgotten one back. */
function withoutPaths(repo: Repository, record: UndoRecord, paths: readonly RawPath[]): UndoRecord {
  const isForgotten = ({ path }: RestoredPath): boolean => paths.some((each) => isWithin(path, each));
  for (const { original } of record.steps.filter(isForgotten)) {
    if (original) rmSync(stateOf(repo).pathOfOriginal(original), { force: true });
  }
  return { ...record, steps: record.steps.filter((step) => !isForgotten(step)) };
}

/** The old copies go first, so a failure leaves the remote without a checkpoint rather than with the leak. */
async function replaceCopies(workTree: WorkTree, rewritten: ReadonlySet<string>): Promise<RemoteCleaning[]> {
  const { repo } = workTree;
  return cleanRemotes(repo, async ({ remote, isFormer }, removed) => {
    const only = new Set(removed.filter((id) => rewritten.has(id)));
    if (isFormer || only.size === 0) return;
    const failure = await sendCheckpoints(repo, { remote }, { only }).then(
      ({ refusal }) => refusal?.error,
      toGitbakError,
    );
    if (failure)
      workTree.warn({
        message: `the old copies are gone, but the new ones are not all there: ${failure.message}`,
        hint: 'the next push sends them',
      });
  });
}

/** What `forget` cannot vouch for on each remote that checkpoints have gone to. */
async function remainsOnRemotes(repo: Repository): Promise<Remains[]> {
  const here = new Map((await Catalog.read(repo)).ownRefs().map(({ id, commit }) => [id, commit]));
  const reachable = new Set((await remotesInUse(repo)).map(({ remote }) => remote));
  const prefix = ownPrefix(repo);
  const remains: Remains[] = [];
  for (const state of readRemoteRecord(repo)?.remotes.filter(({ pushed, isFormer }) => pushed.length > 0 || isFormer) ??
    []) {
    const { remote, addresses = [remote], isFormer } = state;
    const name = withoutCredentials(remote);
    const add = (what: string, hint: string): number =>
      remains.push({ place: 'remote', name, detail: `the remote ${quoted(name)}, ${what}`, hint });
    if (!isFormer && !reachable.has(remote))
      add('which is no longer set up here', 'add it again under that name, and run this again');
    else if (obsoleteOn(state).length > 0)
      add('whose old copies could not be removed', 'run this again when it can be reached');
    else {
      for (const address of addresses) {
        const there = await listRemoteRefs(repo, { remote: address }, prefix).catch(() => new Map<string, string>());
        const unknown = [...there].flatMap(([id, commit]) => (here.get(id) === commit ? [] : shellWord(prefix + id)));
        const hint = `to remove them, run: git push ${shellWord(withoutCredentials(address))} --delete ${unknown.join(' ')}`;
        if (unknown.length > 0)
          add(`perhaps, in ${plural(unknown.length, 'checkpoint')} that this clone no longer has`, hint);
      }
      add(
        'if it was pushed there: in its object store, and in any clone that fetched it',
        'treat a secret as known, and replace it',
      );
    }
  }
  return remains;
}

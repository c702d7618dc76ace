import { eventId } from '../../checkpoint/events/log.js';
import {
  ATTIC_REFS,
  CHECKPOINT_REFS,
  type Checkpoint,
  isFetchedSession,
  isShadowSession,
  PRIVATE_REFS,
} from '../../checkpoint/store/format.js';
import { cleanRemotes, noteObsolete, type RemoteCleaning } from '../../copies/remote/obsolete.js';
import { sendCheckpoints } from '../../copies/remote/push.js';
import { remotesInUse } from '../../copies/remote/record.js';
import { vaultFolderOf } from '../../copies/vault/attach.js';
import { updateRecord } from '../../copies/vault/list.js';
import { moveCheckpointRefs } from '../../copies/vault/update.js';
import { tidyPastChanges } from '../../files/past-changes.js';
import { storingInVault, withoutVault } from '../../git/bare.js';
import { siblingsOf } from '../../git/git-dir.js';
import { findCommits, listCommits } from '../../git/history.js';
import { removeLooseObject } from '../../git/objects/loose.js';
import { sizesOf } from '../../git/objects/objects.js';
import { findUnreachable, objectsIn } from '../../git/objects/reach.js';
import { isWithin, quotedPath, type RawPath, toText } from '../../git/paths.js';
import { BRANCH_REFS, listAllRefs, refsContaining } from '../../git/refs/refs.js';
import type { Clone } from '../../git/stores.js';
import { pathsInside } from '../../project/nested.js';
import { Project, type RepoOptions } from '../../project/project.js';
import type { EventRow } from '../../state/event-records.js';
import { forgottenPaths, stateOf } from '../../state/state.js';
import { refusedError, toGitbakError, usageError } from '../../support/errors.js';
import { pluck } from '../../support/lists.js';
import { quoted, withoutCredentials } from '../../support/text.js';
import { MINUTE } from '../../support/units.js';
import { findHeld, resolvePaths } from '../../timeline/paths.js';
import { findHeldByEvents } from './events.js';
import { remainsOnRemotes } from './on-remotes.js';
import { findRemains, inEarlierVaults, type Remains, underOtherNames } from './remains.js';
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
  /** The events whose lost commits or stash entries held one of them. They can no longer be undone. Absent if there are none. */
  events?: { id: string; summary: string }[];
  /** Where the content still is. */
  remains: Remains[];
  dryRun: boolean;
}

/** Takes paths out of every checkpoint, here and on remotes. It changes no branch, and no file in the work tree. */
export async function forget(options: ForgetOptions): Promise<ForgetResult> {
  const { dryRun = false } = options;
  const project = await Project.open(options);
  const given = [...new Set(resolvePaths(project.repo, options))];
  if (given.length === 0 || given.includes('')) {
    throw usageError(
      'forget needs the files or folders to take out, and not the whole work tree',
      'name them, as in: gitbak forget notes/keys.txt',
    );
  }
  const paths = given.filter((path) => !given.some((other) => other !== path && isWithin(path, other)));
  const shares = await groupByRepository(project, paths);
  // Do a dry run first, so that a path which no checkpoint holds is refused before any repository is changed.
  if (shares.length > 1 && !dryRun) for (const share of shares) await rewriteCheckpoints(...share, true);
  const result: ForgetResult = { paths: paths.map(toText), rewritten: [], remotes: [], remains: [], dryRun };
  for (const [owner, own] of shares) {
    const { rewritten, remotes, remains, events = [] } = await forgetIn(owner, own, dryRun);
    if (!dryRun) owner.warn(await owner.backup.follow(), owner.backup.originWarning());
    if (events.length > 0) result.events = [...(result.events ?? []), ...events];
    const folder = toText(owner.prefix);
    const aimed = (each: Remains): Remains => ({
      ...each,
      name: each.place === 'work-tree' ? folder + each.name : each.name,
      detail: `in ${quoted(folder)}: ${each.detail}`,
      hint: `in that folder: ${each.hint}`,
    });
    result.rewritten.push(...rewritten.map((id) => (folder ? `${id} in ${folder.slice(0, -1)}` : id)));
    result.remotes.push(...remotes);
    result.remains.push(...(folder ? remains.map(aimed) : remains));
  }
  return result;
}

/**
 * Groups the paths by the repository that they lie in. An outer repository gets a path too, if its own checkpoints hold
 * it.
 */
async function groupByRepository(project: Project, paths: readonly RawPath[]): Promise<[Project, RawPath[]][]> {
  const { repo, prefix } = project;
  const catalog = await project.catalog();
  const shares: [Project, RawPath[]][] = [];
  const inside = new Set<RawPath>();
  for (const inner of await project.nested.list(await catalog.load(catalog.ownRefs()))) {
    const folder = inner.prefix.slice(prefix.length, -1);
    const chosen = pathsInside(folder, paths);
    if (chosen?.length === 0)
      inner.warn({ message: 'it keeps its own checkpoints', hint: 'to take files out of those, name them' });
    for (const path of chosen ?? []) inside.add(`${folder}/${path}`);
    if (chosen?.length) shares.push(...(await groupByRepository(inner, chosen)));
  }
  const held = await findHeld(repo, catalog.commits(), [...inside]);
  const own = paths.filter((path) => !inside.has(path) || held.has(path));
  return own.length > 0 ? [[project, own], ...shares] : shares;
}

async function forgetIn(
  project: Project,
  paths: readonly RawPath[],
  dryRun: boolean,
): Promise<Omit<ForgetResult, 'paths' | 'dryRun'>> {
  const { repo } = project;
  const { rewritten, versions, events } = await project.change(() => rewriteCheckpoints(project, paths, dryRun), {
    dryRun,
  });
  if (!dryRun) await purgeVault(project, versions);
  const remotes = dryRun
    ? (await remotesInUse(repo)).map(({ remote }) => ({ remote: withoutCredentials(remote), removed: 0, error: null }))
    : await replaceCopies(project);
  const remains = [
    ...(await findRemains(repo, paths)),
    ...inEarlierVaults(repo, vaultFolderOf(project.settings)),
    ...(dryRun ? [] : [...(await underOtherNames(repo, versions)), ...(await remainsOnRemotes(repo, rewritten))]),
  ];
  return {
    rewritten: pluck(rewritten, 'id'),
    remotes,
    remains,
    events: events.map(({ number, summary }) => ({ id: eventId(number, project.prefix), summary })),
  };
}

async function rewriteCheckpoints(
  project: Project,
  paths: readonly RawPath[],
  dryRun: boolean,
): Promise<{ rewritten: Checkpoint[]; versions: Set<string>; events: EventRow[] }> {
  const { repo } = project;
  const state = stateOf(repo);
  const catalog = await project.catalog();
  catalog.refuseIfIncomplete();
  const checkpoints = await catalog.loadAll();
  const refusal = checkpoints.map((checkpoint) => catalog.refusalOf(checkpoint)).find(Boolean);
  if (refusal) throw refusal;
  const { held, versions, holding, affected, write } = await planRewrite(repo, catalog, paths);
  const byEvents = await findHeldByEvents(repo, paths);
  const unknown = paths.find(
    (path) => !held.has(path) && !byEvents.paths.includes(path) && !forgottenPaths(repo).includes(path),
  );
  if (unknown !== undefined) {
    throw refusedError(
      `no checkpoint holds ${quotedPath(project.prefix + unknown)}, so nothing was changed`,
      'give its path as it was saved, with no pattern; see the files with: gitbak log --all',
    );
  }
  const changed = checkpoints.filter(
    ({ id, commit }) => affected.has(commit) || affected.has(catalog.privates.get(id) ?? ''),
  );
  // Add the files of the forgotten folders now, while the trees that name them still exist.
  for (const oid of (await objectsIn(repo, [...versions]))?.keys() ?? []) versions.add(oid);
  const result = { rewritten: changed, versions, events: byEvents.events };
  if (dryRun) return result;

  const attic = await atticHolding(repo, paths);
  // The vault gets every rewritten commit, and the clone only those whose originals it has. The ids are the same in
  // both.
  const inClone = await sizesOf(withoutVault(repo), [...affected]);
  const inVault = storingInVault(repo);
  const copies = await write(inVault ?? repo);
  if (inVault) await write(withoutVault(repo), (oid) => inClone.has(oid));
  const aside = new Set(checkpoints.flatMap(({ session, commit }) => (isShadowSession(session) ? commit : [])));
  const onBranches = await independentRoots(
    repo,
    holding.filter((commit) => !aside.has(commit) && ![...catalog.privates.values()].includes(commit)),
  );
  // Record this before the refs move, so that a second run after a kill finds what is left to do.
  await state.forgotten.update((known) => ({
    paths: [...new Set([...(known?.paths ?? []), ...paths])],
    commits: [...new Set([...(known?.commits ?? []), ...onBranches])],
  }));
  await noteObsolete(
    repo,
    changed.filter(({ session, commit }) => !isFetchedSession(session) && affected.has(commit)),
    { isReplaced: true },
  );
  // Drop the kept copies of the files, or `undo` would bring them back.
  for (const sibling of siblingsOf(repo)) {
    const tidy = (): void => tidyPastChanges(sibling, paths);
    const { workLock } = stateOf(sibling);
    await (workLock.path === state.workLock.path ? tidy() : workLock.holding(MINUTE, tidy));
  }
  await byEvents.drop();
  await moveCheckpointRefs(repo, 'gitbak: forget', (ref, oid) =>
    attic.includes(ref)
      ? null
      : ref.startsWith(CHECKPOINT_REFS) || ref.startsWith(PRIVATE_REFS)
        ? copies.get(oid)
        : undefined,
  );
  return result;
}

/** The vault's copies of deleted refs whose history holds one of the paths. */
async function atticHolding({ vault }: Clone, paths: readonly RawPath[]): Promise<string[]> {
  if (!vault) return [];
  const refs = [...(await listAllRefs(vault))];
  const under = (prefix: string): string[] => refs.flatMap(([ref, oid]) => (ref.startsWith(prefix) ? oid : []));
  return refsContaining(
    vault,
    [ATTIC_REFS],
    await listCommits(vault, under(ATTIC_REFS), { paths, not: under(BRANCH_REFS) }),
  );
}

/** The vault needs no `git gc`. It keeps the content only where a branch or a pack of the clone still has it. */
async function purgeVault(project: Project, versions: ReadonlySet<string>): Promise<void> {
  const { vault } = project.repo;
  if (!vault) return;
  await project.vault.catchUp({ isForced: true });
  const unwanted = [...(await findUnreachable(vault, [...versions]))];
  await updateRecord(vault.root, (record) => ({ unwanted: [...(record.unwanted ?? []), ...unwanted] }));
  for (const oid of unwanted) removeLooseObject(vault, oid);
}

/**
 * The commits whose first parent is not in the list. Whatever descends from one of the others descends from these too.
 */
async function independentRoots(repo: Clone, oids: readonly string[]): Promise<string[]> {
  const all = new Set(oids);
  return (await findCommits(repo, oids)).flatMap(({ oid, parents }) => (all.has(parents[0] ?? '') ? [] : oid));
}

/** The old copies go first, so a failure leaves the remote without a checkpoint rather than with the leak. */
async function replaceCopies(project: Project): Promise<RemoteCleaning[]> {
  const { repo } = project;
  return cleanRemotes(repo, async ({ remote, isFormer }, removed) => {
    const only = new Set(removed);
    if (isFormer || only.size === 0) return;
    const failure = await sendCheckpoints(repo, { remote }, { only }).then(
      ({ refusal }) => refusal?.error,
      toGitbakError,
    );
    if (failure)
      project.warn({
        message: `the old copies are gone, but the new ones are not all there: ${failure.message}`,
        hint: 'the next push sends them',
      });
  });
}

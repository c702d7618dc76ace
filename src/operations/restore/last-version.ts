import { join } from 'node:path';
import type { Catalog } from '../../checkpoint/store/catalog.js';
import type { Checkpoint } from '../../checkpoint/store/format.js';
import { commitId } from '../../checkpoint/store/format.js';
import { leftOutAt } from '../../checkpoint/store/seen.js';
import { findRenames } from '../../git/diff.js';
import { listCommits, readCommits } from '../../git/history.js';
import type { Entry } from '../../git/objects/entry.js';
import { FOLDER, isSameEntry } from '../../git/objects/entry.js';
import { Trees } from '../../git/objects/tree.js';
import type { RawPath } from '../../git/paths.js';
import { isWithin, toText } from '../../git/paths.js';
import type { Repository } from '../../git/repository.js';
import { shellWord } from '../../platform/shell.js';
import { hintIfInside } from '../../project/nested.js';
import type { Project } from '../../project/project.js';
import { inPages } from '../../support/async.js';
import { GitbakError, type Warning } from '../../support/errors.js';
import { quoted } from '../../support/text.js';
import { SECOND } from '../../support/units.js';

type Versions = Map<RawPath, Entry>;

/** A checkpoint, or a commit that HEAD was on between two. */
interface State {
  when: string;
  versions: Versions;
  /** The paths for which it is newer than the checkpoint before it. */
  newFor: readonly RawPath[];
}

const MOST_COMMITS = 20;

export class NotInCheckpoint extends GitbakError {}

/** The WHEN of the newest version of these paths that differs from what is there now. Being absent is no version. */
export async function findLastVersion(project: Project, catalog: Catalog, paths: readonly RawPath[]): Promise<string> {
  const { repo } = project;
  const [first] = paths;
  if (first === undefined) {
    throw new GitbakError('usage', 'restore needs a WHEN or a path', { hint: 'see what there is with: gitbak log' });
  }
  const inside = hintIfInside(repo, paths, 'restore');
  if (inside) throw new GitbakError('usage', 'a path in another repository needs a WHEN here', { hint: inside });

  const snapshot = await project.snapshot();
  const present = await versionsIn(new Trees(repo), [snapshot.private?.tree.oid, snapshot.tree.oid], paths);
  const found = new Map<RawPath, State>();
  for await (const state of statesOf(repo, catalog, snapshot.head.commit, paths)) {
    for (const path of state.newFor) {
      const version = state.versions.get(path);
      if (version && !found.has(path) && !isSameEntry(version, present.get(path))) found.set(path, state);
    }
    if (found.size === new Set(paths).size) break;
  }

  const onDisk = (path: RawPath): string => shellWord(join(repo.root, toText(path)));
  const unknown = paths.find((path) => !found.has(path) && !present.has(path));
  if (unknown !== undefined || found.size === 0) {
    const what = unknown === undefined ? 'another version of ' : '';
    throw new GitbakError(
      'refused',
      `no checkpoint of this work tree holds ${what}${quoted(toText(unknown ?? first) || '.')}`,
      {
        hint: `ignored and skipped files are not saved; for other work trees and earlier names, run: gitbak log --all -- ${onDisk(unknown ?? first)}`,
      },
    );
  }
  const wanted = (path: RawPath): Entry | undefined => (found.get(path)?.versions ?? present).get(path);
  const states = [...new Set(found.values())];
  const shared = states.find(({ versions }) => paths.every((path) => isSameEntry(versions.get(path), wanted(path))));
  if (shared) return shared.when;
  const commands = states.map((state) => {
    const own = paths.filter((path) => found.get(path) === state);
    return `gitbak restore ${shellWord(state.when)} -- ${own.map(onDisk).join(' ')}`;
  });
  throw new GitbakError('refused', 'no one checkpoint holds the last different version of all these paths', {
    hint: `to restore each from its own, run: ${commands.join(' && ')}`,
  });
}

/** For each of the paths that had another name in the source. */
export async function formerNames(
  repo: Repository,
  source: Checkpoint,
  present: string,
  paths: readonly RawPath[],
): Promise<Warning[]> {
  const renames = [...(await findRenames(repo, { before: source.tree, commit: present }))];
  return renames
    .filter(([to]) => paths.includes(to))
    .map(([to, from]) => ({
      message: `${quoted(toText(to))} is not in checkpoint ${source.id}, where it was called ${quoted(toText(from))}`,
      hint: `to get that version under its old name, run: gitbak restore ${shellWord(source.id)} -- ${shellWord(join(repo.root, toText(from)))}`,
    }));
}

/** Its hint leads to a checkpoint that does hold the path, if there is one. */
export async function notInCheckpoint(project: Project, source: Checkpoint, path: RawPath): Promise<GitbakError> {
  const { repo } = project;
  const why = leftOutAt(repo, source).skipped.some((each) => isWithin(path, each)) ? ', which skipped it' : '';
  const [moved] = await formerNames(repo, source, (await project.snapshot()).tree.oid, [path]);
  if (moved) return new NotInCheckpoint('refused', moved.message, moved);
  const last = await findLastVersion(project, await project.timeline(), [path]).catch(() => undefined);
  const onDisk = shellWord(join(repo.root, toText(path)));
  return new NotInCheckpoint('refused', `${quoted(toText(path))} is not in checkpoint ${source.id}${why}`, {
    hint: last
      ? `for its last version, run: gitbak restore ${shellWord(last)} -- ${onDisk}`
      : `to see which checkpoints changed it, run: gitbak log --all -- ${onDisk}`,
  });
}

/** Newest first. */
async function* statesOf(
  repo: Repository,
  catalog: Catalog,
  head: string | null,
  paths: readonly RawPath[],
): AsyncGenerator<State> {
  let later = head;
  for await (const page of inPages(catalog.timeline(), 50, 400)) {
    const checkpoints = page.map(({ checkpoint }) => checkpoint);
    const privateOf = ({ id }: Checkpoint): string | undefined => catalog.privates.get(id);
    const names = [later, ...checkpoints.flatMap((each) => [each.parent, privateOf(each)])];
    const commits = await readCommits(repo, [...new Set(names.flatMap((name) => name ?? []))]);
    const treeOf = new Map<unknown, string>(commits.flatMap((commit) => (commit ? [[commit.oid, commit.tree]] : [])));
    const trees = new Trees(repo);
    await trees.preload([...treeOf.values(), ...checkpoints.map(({ tree }) => tree)], paths);

    for (const checkpoint of checkpoints) {
      const { id, commit, parent, tree } = checkpoint;
      const saved = await versionsIn(trees, [treeOf.get(privateOf(checkpoint)), tree], paths);
      if (later !== parent && later !== commit) {
        const [versions, earlier] = [
          await versionsIn(trees, [treeOf.get(later)], paths),
          await versionsIn(trees, [treeOf.get(parent)], paths),
        ];
        const newFor = paths.filter((path) => !isSameEntry(versions.get(path), earlier.get(path)));
        yield { when: commitId(later), versions, newFor };
        if (paths.some((path) => newFor.includes(path) || !isSameEntry(versions.get(path), saved.get(path))))
          yield* committedSince(repo, checkpoint, later, paths);
      }
      // The original's have no refs, and may share an id.
      const hasRef = catalog.sessions.get(checkpoint.session)?.some((ref) => ref.commit === commit);
      yield { when: hasRef ? id : commitId(commit), versions: saved, newFor: paths };
      later = parent;
    }
  }
  const trees = new Trees(repo);
  const tree = await trees.ofCommit(later).catch(() => undefined);
  yield { when: commitId(later), versions: await versionsIn(trees, [tree], paths), newFor: paths };
}

/** The commits up to `tip` that were made after the checkpoint and changed these paths, newest first. */
async function* committedSince(
  repo: Repository,
  since: Checkpoint,
  tip: string | null,
  paths: readonly RawPath[],
): AsyncGenerator<State> {
  const oids = await listCommits(repo, tip ? [tip] : [], { not: [since.commit], paths, most: MOST_COMMITS }).catch(
    () => [],
  );
  const trees = new Trees(repo);
  for (const commit of await readCommits(repo, oids)) {
    // A commit's time is cut to the second.
    if (!commit || commit.time + SECOND <= Date.parse(since.time)) continue;
    const versions = await versionsIn(trees, [commit.tree], paths);
    const earlier = await versionsIn(
      trees,
      [await trees.ofCommit(commit.parents[0] ?? null).catch(() => undefined)],
      paths,
    );
    yield {
      when: commitId(commit.oid),
      versions,
      newFor: paths.filter((path) => !isSameEntry(versions.get(path), earlier.get(path))),
    };
  }
}

/** Of the trees, the last that has a path counts. One that is damaged has none. */
async function versionsIn(trees: Trees, roots: (string | undefined)[], paths: readonly RawPath[]): Promise<Versions> {
  const versions: Versions = new Map();
  for (const oid of roots.flatMap((root) => root ?? [])) {
    for (const [path, entry] of await trees.lookUp(oid, paths).catch(() => [])) versions.set(path, entry);
    versions.set('', { mode: FOLDER, oid });
  }
  return versions;
}

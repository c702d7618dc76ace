import { SAVE_COMMAND } from '../../checkpoint/scan/skipped.js';
import { commitId } from '../../checkpoint/store/format.js';
import { pastChanges, recordOf, undoable } from '../../files/past-changes.js';
import { exactPattern, matcherOf } from '../../git/ignore-rules.js';
import { findIgnored } from '../../git/index/status.js';
import { type Entry, FOLDER } from '../../git/objects/entry.js';
import { makeObject } from '../../git/objects/objects.js';
import { Trees } from '../../git/objects/tree.js';
import { isWithin, pathWord, quotedPath, type RawPath, toText } from '../../git/paths.js';
import { shellWord } from '../../platform/shell.js';
import type { UndoRecord } from '../../state/records.js';
import { GitbakError, refusedError, usageError, type Warning } from '../../support/errors.js';
import { quoted } from '../../support/text.js';
import { compare, pathsOf } from '../../timeline/change.js';
import { findMoves } from '../../timeline/loss.js';
import { layersOf, type Moment, type Timeline } from '../../timeline/timeline.js';
import { holderOf, walkChanges } from '../../timeline/walk.js';

/** A text for each path, which is equal where the content is equal. */
type Versions = Map<RawPath, string>;

interface Holder {
  when: string;
  versions: Versions;
}

export class NotInCheckpoint extends GitbakError {}

/**
 * The WHEN of the newest version of these paths that differs from what is there now, and from the versions that the
 * restores just before have replaced. An absent file is no version. An empty file counts only if there is no other
 * version.
 */
export async function findLastVersion(
  timeline: Timeline,
  paths: readonly RawPath[],
): Promise<{ when: string; tried: UndoRecord['tried'] }> {
  const { repo } = timeline;
  const [first] = paths;
  if (first === undefined) {
    throw usageError('restore needs a WHEN or a path', 'see what there is with: gitbak log');
  }
  const present = await versionsAt(await timeline.present(), paths);
  const [last] = undoable(pastChanges(repo));
  const earlier = new Map(last && recordOf(repo, last)?.tried);
  const triedAt = (path: RawPath): string[] => {
    const [versions = [], version = ''] = [earlier.get(path), present.get(path)];
    return versions.at(-1) === version ? versions : [version];
  };
  const found = await findHolders(timeline, paths, triedAt);
  const isGoingOn = paths.some((path) => triedAt(path).length > 1);
  if (isGoingOn && found.size === 0)
    throw refusedError(`${quotedPath(first)} is at its oldest saved version`, 'to go forward again, run: gitbak undo');
  if (isGoingOn)
    timeline.project.warn({
      message: 'this goes further back than the last restore',
      hint: 'to get back what the last restore replaced, run instead: gitbak undo',
    });

  const onDisk = (path: RawPath): string => pathWord(repo.root, path);
  const unknown = paths.find((path) => !found.has(path) && !present.has(path));
  if (unknown !== undefined || found.size === 0) {
    const ignored = unknown !== undefined && (await whyIgnored(timeline, unknown));
    if (ignored) throw ignored;
    const what = unknown === undefined ? 'another version of ' : '';
    throw refusedError(
      `no checkpoint of this work tree holds ${what}${quoted(toText(unknown ?? first) || '.')}`,
      `ignored and skipped files are not saved; for other work trees and earlier names, run: gitbak log --all -- ${onDisk(unknown ?? first)}`,
    );
  }
  const wanted = (path: RawPath): string | undefined => (found.get(path)?.versions ?? present).get(path);
  const states = [...new Set(found.values())];
  const shared = states.find(({ versions }) => paths.every((path) => versions.get(path) === wanted(path)));
  if (shared) return { when: shared.when, tried: paths.map((path) => [path, [...triedAt(path), wanted(path) ?? '']]) };
  const commands = states.map((state) => {
    const own = paths.filter((path) => found.get(path) === state);
    return `gitbak restore ${shellWord(state.when)} -- ${own.map(onDisk).join(' ')}`;
  });
  throw refusedError(
    'no single checkpoint holds the last different version of all these paths',
    `to restore each from its own, run: ${commands.join(' && ')}`,
  );
}

async function findHolders(
  timeline: Timeline,
  paths: readonly RawPath[],
  triedAt: (path: RawPath) => string[],
): Promise<Map<RawPath, Holder>> {
  const [found, empty] = [new Map<RawPath, Holder>(), new Map<RawPath, Holder>()];
  const emptyBlob = makeObject(timeline.repo, 'blob', Buffer.alloc(0)).oid;
  for await (const { moment, changed } of holdersOf(await timeline.present(), paths)) {
    const open = changed.filter((path) => !found.has(path));
    if (open.length === 0) continue;
    const { checkpoint } = moment;
    // The Go tool's checkpoints have no refs and may share an id, so they are named by their commits.
    const hasRef =
      !checkpoint ||
      timeline.catalog.sessions.get(checkpoint.session)?.some(({ commit }) => commit === checkpoint.commit);
    const holder = {
      when: hasRef ? moment.when : commitId(checkpoint.commit),
      versions: await versionsAt(moment, paths),
    };
    for (const path of open) {
      const version = holder.versions.get(path);
      const kind = version?.includes(emptyBlob) ? empty : found;
      if (version && !triedAt(path).includes(version) && !kind.has(path)) kind.set(path, holder);
    }
    if (found.size === new Set(paths).size) break;
  }
  return new Map([...empty, ...found]);
}

/** A warning for each of the paths that had another name in the source. */
export async function formerNames(source: Moment, present: Moment, paths: readonly RawPath[]): Promise<Warning[]> {
  const { prefix, repo } = source.timeline.project;
  return [...(await findMoves(await compare(source, present)))].flatMap(([former, arrival]) => {
    const [from, to] = [former.slice(prefix.length), arrival.path.slice(prefix.length)];
    if (from === to || arrival.from || !paths.includes(to) || paths.includes(from)) return [];
    return {
      message: `${quotedPath(to)} is not in checkpoint ${source.when}, where it was called ${quotedPath(from)}`,
      hint: `to get that version under its old name, run: gitbak restore ${shellWord(source.when)} -- ${pathWord(repo.root, from)}`,
    };
  });
}

/** The error for a path that the source lacks. Its hint leads to a checkpoint that holds the path, if there is one. */
export async function notInCheckpoint(source: Moment, path: RawPath): Promise<GitbakError> {
  const { timeline } = source;
  const why = source.leftOut.skipped.some((each) => isWithin(path, each)) ? ', which skipped it' : '';
  const [moved] = await formerNames(source, await timeline.present(), [path]);
  if (moved) return new NotInCheckpoint('refused', moved.message, moved);
  const last = !timeline.project.prefix && (await findLastVersion(timeline, [path]).catch(() => undefined))?.when;
  const ignored = !last && (await whyIgnored(timeline, path));
  if (ignored) return ignored;
  const onDisk = pathWord(timeline.repo.root, path);
  return new NotInCheckpoint('refused', `${quotedPath(path)} is not in checkpoint ${source.when}${why}`, {
    hint: last
      ? `for its last version, run: gitbak restore ${shellWord(last)} -- ${onDisk}`
      : `to see which checkpoints changed it, run: gitbak log --all -- ${onDisk}`,
  });
}

/** Undefined unless git ignores the path, and it is not private. */
async function whyIgnored({ repo, project }: Timeline, path: RawPath): Promise<GitbakError | undefined> {
  if (!path || matcherOf(project.settings.private ?? []).ignores(toText(path))) return undefined;
  if (!(await findIgnored(repo, [path], { isUntracked: true }))?.size) return undefined;
  return new NotInCheckpoint('refused', `git ignores ${quotedPath(path)}, so no checkpoint holds it`, {
    hint: `to keep it in the vault from now on, run: ${project.saveCommand ?? SAVE_COMMAND} --private ${shellWord(exactPattern(toText(path)))}`,
  });
}

/** Both sides of each change to one of the paths, newest first. */
async function* holdersOf(
  present: Moment,
  paths: readonly RawPath[],
): AsyncGenerator<{ moment: Moment; changed: RawPath[] }> {
  for await (const page of walkChanges(present.timeline, { present, paths, throughMoves: true })) {
    for (const change of page) {
      for (const side of change.after === present ? (['from'] as const) : (['to', 'from'] as const)) {
        for (const each of change.all) {
          const differing = pathsOf([each]);
          yield {
            moment: holderOf(change, each, side),
            changed: paths.filter((path) => differing.some((file) => isWithin(file, path))),
          };
        }
      }
    }
  }
}

/** A damaged tree gives no versions. */
async function versionsAt(moment: Moment, paths: readonly RawPath[]): Promise<Versions> {
  const versions: Versions = new Map();
  for (const { moment: holder, prefix, tree } of await layersOf(moment, paths)) {
    const within = paths.flatMap((path) =>
      path.startsWith(prefix) && path !== prefix ? path.slice(prefix.length) : [],
    );
    const entries = await new Trees(holder.store).lookUp(tree, within).catch(() => new Map<RawPath, Entry>());
    for (const path of tree === holder.timeline.emptyTree ? [] : paths) {
      const isWhole = isWithin(prefix.slice(0, -1), path);
      const entry = isWhole
        ? { mode: FOLDER, oid: tree }
        : path.startsWith(prefix) && entries.get(path.slice(prefix.length));
      if (entry) versions.set(path, `${versions.get(path) ?? ''}${entry.mode} ${entry.oid} `);
    }
  }
  return versions;
}

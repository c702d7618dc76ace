// The folder in which `bisect` runs its test. No link in it leads back to the work tree, unless the user asks for one.

import {
  constants,
  copyFileSync,
  lstatSync,
  mkdirSync,
  mkdtempSync,
  type PathLike,
  readdirSync,
  readlinkSync,
  renameSync,
  rmSync,
  utimesSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, dirname, isAbsolute, join } from 'node:path';
import { copyFiles } from '../../files/copy.js';
import { kindOnDisk } from '../../files/steps.js';
import { listIgnored } from '../../git/index/status.js';
import {
  childOf,
  foldersAbove,
  GIT_FOLDER,
  holdsRepository,
  isWithin,
  onDisk,
  parentOf,
  pathWord,
  quotedPath,
  type RawPath,
  toRawPath,
} from '../../git/paths.js';
import { roomOnDisk } from '../../platform/disk.js';
import { copyLink, makeLink, removeTree, statIfPresent } from '../../platform/files.js';
import { pathWithin, realPath, resolveLinks } from '../../platform/paths.js';
import type { Project } from '../../project/project.js';
import { refusedError, toFailure } from '../../support/errors.js';
import { quoted } from '../../support/text.js';
import { formatSize } from '../../support/units.js';
import { leftOutBy } from '../../timeline/loss.js';
import { findHeld } from '../../timeline/paths.js';
import { type Moment, PRESENT } from '../../timeline/timeline.js';

/** A file or folder that no checkpoint holds, and that the test may need. */
interface Dependency {
  path: RawPath;
  /** A small dependency is copied afresh for each run, so that no cache or build of one run misleads the next. */
  how: 'afresh' | 'once' | 'link';
}

const LARGEST_AFRESH = 16 * 1024 * 1024;
const MOST_COPIED = 4 * 1024 * 1024 * 1024;
// What even an empty file takes, on disk and in time.
const BYTES_A_FILE = 4096;
const MOST_LOOKUPS = 100_000;

export class ScratchCopy {
  readonly root: string;
  readonly #project: Project;
  readonly #home = realPath(mkdtempSync(join(tmpdir(), 'gitbak-bisect-')));
  #dependencies: Dependency[] = [];
  /**
   * The dependencies that some checkpoint holds. If another checkpoint lacks such a file and did not leave it out, the
   * file had been deleted, so the copy must lack it too.
   */
  #onceHeld = new Set<RawPath>();

  constructor(project: Project) {
    this.#project = project;
    this.root = join(this.#home, 'copy', basename(project.repo.root));
  }

  /** Call once, first. What lies at or under `links` is linked, and the rest is copied as far as there is room. */
  async findDependencies(links: readonly RawPath[], states: readonly Moment[]): Promise<void> {
    const { repo } = this.#project;
    const { root } = repo;
    const unsaved = (await listUnsaved(this.#project)).filter((path) => !links.some((link) => isWithin(path, link)));
    const files = unsaved
      .filter((path) => kindOnDisk(repo, path) === 'file')
      .slice(0, Math.ceil(MOST_LOOKUPS / states.length));
    this.#onceHeld = await findHeld(
      repo,
      states.flatMap(({ trees }) => [trees.files, trees.private ?? []].flat()),
      files,
    );
    let room = Math.min(MOST_COPIED, roomOnDisk(this.#home).spare / 2);
    const sized = unsaved.map((path) => ({ path, size: sizeOf(root, path, room) }));
    this.#dependencies = links.map((path) => ({ path, how: 'link' }));
    for (const { path, size } of sized.sort((one, other) => one.size - other.size)) {
      if (size <= room) {
        this.#dependencies.push({ path, how: size > LARGEST_AFRESH ? 'once' : 'afresh' });
        room -= size;
        continue;
      }
      this.#project.warn({
        message: `${quotedPath(path)} is left out of the scratch copy, which has room for ${formatSize(room)} more`,
        hint: `if the test needs it, and may write to the real one, add: --link ${pathWord(root, path)}`,
      });
    }
  }

  /** Makes the folder hold the checkpoint and the dependencies, and nothing that an earlier run left. */
  async fill(moment: Moment): Promise<void> {
    const [{ root }, parked] = [this.#project.repo, join(this.#home, 'parked')];
    const kept = this.#dependencies.filter(({ how }) => how === 'once');
    for (const { path } of kept) move(this.root, parked, path);
    removeTree(dirname(this.root));

    const {
      written,
      blocked: [left],
    } = await copyFiles(moment, [], this.root);
    if (left) {
      throw refusedError(
        `${quoted(left.path)} cannot be copied from ${moment.when}: ${left.detail}`,
        'give a range that starts later, as FROM..TO',
      );
    }
    for (const path of written.map(toRawPath)) this.#turnInward(path);
    const wasLeftOut = await leftOutBy(moment, [...this.#onceHeld]);
    for (const { path, how } of this.#dependencies) {
      if (this.#onceHeld.has(path) && !wasLeftOut(path)) continue;
      if (!makeFolders(this.root, parentOf(path))) continue;
      if (how === 'link' && !statIfPresent(onDisk(this.root, path)))
        makeLink(onDisk(root, path), onDisk(this.root, path));
      else if (how !== 'link' && !move(parked, this.root, path)) this.#copy(path);
    }
  }

  remove(): void {
    try {
      removeTree(this.#home);
    } catch (error) {
      this.#project.warn({
        message: `the scratch copy in ${quoted(this.#home)} is left: ${toFailure(error).message}`,
      });
    }
  }

  /** Makes a symlink that leads into the work tree lead to the same place in the copy. */
  #turnInward(path: RawPath): void {
    const [{ root }, link] = [this.#project.repo, onDisk(this.root, path)];
    const target = statIfPresent(link)?.isSymbolicLink() ? readlinkSync(link, 'utf8') : '';
    const inside = isAbsolute(target)
      ? (pathWithin(root, target) ?? pathWithin(root, resolveLinks(target)))
      : undefined;
    if (inside === undefined) return;
    rmSync(link);
    makeLink(join(this.root, inside), link);
  }

  /**
   * Copies a dependency, and overwrites no file of the checkpoint. The user keeps working, so a file may go while this
   * runs.
   */
  #copy(path: RawPath): void {
    const { root } = this.#project.repo;
    const [source, target] = [onDisk(root, path), onDisk(this.root, path)];
    try {
      const stats = statIfPresent(source);
      if (stats?.isDirectory() && makeFolders(this.root, path))
        for (const name of namesIn(source)) this.#copy(childOf(path, name));
      if (!stats || statIfPresent(target)) return;
      if (stats.isSymbolicLink()) {
        copyLink(source, target);
        this.#turnInward(path);
      } else if (stats.isFile()) {
        copyFileSync(source, target, constants.COPYFILE_EXCL | constants.COPYFILE_FICLONE);
        // Keep the file's times. It is then older than the sources, so that a build tool builds again.
        utimesSync(target, stats.atime, stats.mtime);
      }
    } catch (error) {
      this.#project.warn({
        message: `${quotedPath(path)} is left out of the scratch copy: ${toFailure(error).message}`,
      });
    }
  }
}

/** What is ignored or skipped, here and in the repositories inside. */
async function listUnsaved(project: Project): Promise<RawPath[]> {
  const { repo } = project;
  const snapshot = await project.snapshot();
  const { nested } = await project.nested.visit(snapshot, async () => ({ id: PRESENT, skipped: [] }));
  const ignored = (await listIgnored(repo)).map((path) => path.replace(/\/$/, ''));
  const paths = new Set([
    ...ignored,
    ...[...snapshot.skips.keys()].filter((path) => !holdsRepository(repo.root, path)),
  ]);
  const outermost = [...paths].filter((path) => !foldersAbove(path).some((folder) => paths.has(folder)));
  for (const folder of nested.map(({ path }) => toRawPath(path))) {
    const inside = await project.nested.open(folder).then(listUnsaved, () => []);
    for (const path of inside) outermost.push(childOf(folder, path));
  }
  return outermost;
}

/** Leaves out `.git`, through which the test's git could change the real repository. */
function namesIn(folder: PathLike): string[] {
  return readdirSync(folder, 'latin1').filter((name) => name !== GIT_FOLDER);
}

/** Stops counting once it is past `most`. */
function sizeOf(root: string, path: RawPath, most: number): number {
  try {
    const stats = lstatSync(onDisk(root, path));
    let size = stats.size + BYTES_A_FILE;
    for (const name of stats.isDirectory() ? namesIn(onDisk(root, path)) : [])
      if (size <= most) size += sizeOf(root, childOf(path, name), most - size);
    return size;
  } catch {
    return 0;
  }
}

/** False if a file or a symlink is in the way. A symlink is not followed, since it may lead anywhere. */
function makeFolders(root: string, folder: RawPath): boolean {
  mkdirSync(root, { recursive: true });
  return (folder === '' ? [] : [...foldersAbove(folder), folder]).every((each) => {
    const stats = statIfPresent(onDisk(root, each));
    if (!stats) mkdirSync(onDisk(root, each));
    return stats?.isDirectory() ?? true;
  });
}

/** False if nothing is at `path`, or its new place is taken. */
function move(from: string, to: string, path: RawPath): boolean {
  if (kindOnDisk({ root: from }, path) === 'absent' || !makeFolders(to, parentOf(path))) return false;
  if (statIfPresent(onDisk(to, path))) return false;
  renameSync(onDisk(from, path), onDisk(to, path));
  return true;
}

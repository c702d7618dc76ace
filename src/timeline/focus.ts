import { privateTreeOf, type Snapshot, type Suspects } from '../checkpoint/scan/snapshot.js';
import { indexStamp } from '../git/index/index-file.js';
import { fitArguments, type RawPath } from '../git/paths.js';
import { stampOf } from '../platform/files.js';
import type { Project } from '../project/project.js';
import { stateOf } from '../state/state.js';
import { steadyMs } from '../support/clock.js';
import { SECOND } from '../support/units.js';

/** A scan of every file. */
interface WholeScan {
  snapshot: Snapshot;
  startedAt: number;
  lookStamp: string;
}

/**
 * The paths that a command is about. Each of its scans reads those afresh. For all others it may take a watcher's word,
 * or that of its own scan of a moment ago.
 */
export class Focus {
  /** Empty for the whole work tree. */
  paths: readonly RawPath[] = [];
  readonly #project: Project;
  #whole: WholeScan | undefined;

  constructor(project: Project) {
    this.#project = project;
  }

  async scan(read: (suspects?: Suspects) => Promise<Snapshot>, also: readonly RawPath[] = []): Promise<Snapshot> {
    if (this.paths.length === 0 || this.paths.includes('')) return read();
    const watched = await this.#project.session.suspects();
    const known = watched ?? this.#recent()?.suspects;
    const paths = [...new Set([...this.paths, ...also, ...(known?.paths ?? [])])];
    if (known && fitArguments(paths)) {
      const narrow = await read({ ...known, paths });
      // With no watcher, a file that has moved meanwhile would be saved under neither name.
      if (watched || holdsSame(narrow, this.#recent())) return narrow;
    }
    const [startedAt, lookStamp] = [steadyMs(), this.#lookStamp()];
    this.#whole = { snapshot: await read(), startedAt, lookStamp };
    return this.#whole.snapshot;
  }

  #recent(): Snapshot | undefined {
    const [whole, { repo, nested }] = [this.#whole, this.#project];
    // If another gitbak has seen or written a file since, a checkpoint without that change would seem to take it back.
    if (whole?.lookStamp !== this.#lookStamp()) return undefined;
    if (whole.snapshot.indexStamp !== indexStamp(repo) || nested.roots.length > 0) return undefined;
    return steadyMs() - whole.startedAt < SECOND ? whole.snapshot : undefined;
  }

  #lookStamp(): string {
    return stampOf(stateOf(this.#project.repo).look.path);
  }
}

function holdsSame(one: Snapshot, other: Snapshot | undefined): boolean {
  const gist = ({ tree, private: privateFiles, skips }: Snapshot): string =>
    JSON.stringify([tree.oid, privateTreeOf(privateFiles), [...skips.keys()].sort()]);
  return !!other && gist(one) === gist(other);
}

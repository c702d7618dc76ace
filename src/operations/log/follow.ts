import { foldersAbove, type RawPath, toText } from '../../git/paths.js';
import { type Change, only } from '../../timeline/change.js';
import { findRenamed } from '../../timeline/loss.js';

export interface Rename {
  from: string;
  to: string;
}

/** The files and folders that were asked for, and the names that those files had earlier. */
export class FollowedPaths {
  readonly #paths: Set<RawPath>;

  constructor(paths: readonly RawPath[]) {
    this.#paths = new Set(paths.length > 0 ? paths : ['']);
  }

  readonly has = (path: RawPath): boolean =>
    this.#paths.has('') || [path, ...foldersAbove(path)].some((each) => this.#paths.has(each));

  /** Takes up the old names of the files that this change moved. Give the changes newest first. */
  async follow(change: Change): Promise<Rename[]> {
    if (this.#paths.has('') || only(change.all, (path, { from }) => !from && this.has(path)).length === 0) return [];
    const moves = [...(await findRenamed(change))].filter(([, to]) => this.has(to));
    for (const [from] of moves) this.#paths.add(from);
    return moves.map(([from, to]) => ({ from: toText(from), to: toText(to) }));
  }
}

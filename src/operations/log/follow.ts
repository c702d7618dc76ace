import { findRenames } from '../../git/diff.js';
import type { RawPath } from '../../git/paths.js';
import { foldersAbove, toText } from '../../git/paths.js';
import type { Repository } from '../../git/repository.js';
import type { Change } from './changes.js';
import { mayHoldMove } from './changes.js';

export interface Rename {
  from: string;
  to: string;
}

/** The files and folders that were asked for, and the names that those files had earlier. */
export class FollowedPaths {
  readonly #repo: Repository;
  readonly #paths: Set<RawPath>;

  constructor(repo: Repository, paths: readonly RawPath[]) {
    this.#repo = repo;
    this.#paths = new Set(paths.length > 0 ? paths : ['']);
  }

  has(path: RawPath): boolean {
    return this.#paths.has('') || [path, ...foldersAbove(path)].some((each) => this.#paths.has(each));
  }

  /** Takes up the old names of the files that this change moved. Give the changes newest first. */
  async follow({ difference }: Change): Promise<Rename[]> {
    if (this.#paths.has('') || !mayHoldMove(difference)) return [];
    if (!difference.changes.some(({ path, from }) => !from && this.has(path))) return [];
    const renames = [...(await findRenames(this.#repo, difference))].filter(([to]) => this.has(to));
    for (const [, from] of renames) this.#paths.add(from);
    return renames.map(([to, from]) => ({ from: toText(from), to: toText(to) }));
  }
}

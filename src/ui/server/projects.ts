import type { Catalog } from '../../checkpoint/store/catalog.js';
import { holdsRepository } from '../../git/paths.js';
import { stampOfHeadMoves } from '../../git/refs/reflog.js';
import { status } from '../../operations/status.js';
import type { RepoOptions } from '../../project/project.js';
import { Project } from '../../project/project.js';
import { stateOf } from '../../state/state.js';
import { GitbakError } from '../../support/errors.js';
import { plural, quoted } from '../../support/text.js';
import { formatSize } from '../../support/units.js';
import type { Health, Version } from '../protocol.js';

/** The work trees that the page may open. */
export class Projects {
  readonly #find: () => Promise<string[]>;
  readonly #open: (root: string) => Promise<RepoOptions>;
  readonly #known = new Set<string>();
  readonly #seen = new Map<string, { project: Project; catalog: Catalog; stamp: string }>();

  /** The first that `find` gives is the one that the page opens with. `open` gives the settings that a command would have there. */
  constructor(find: () => Promise<string[]>, open: (root: string) => Promise<RepoOptions>) {
    this.#find = find;
    this.#open = open;
  }

  async list(): Promise<string[]> {
    for (const root of await this.#find()) this.#known.add(root);
    return [...this.#known];
  }

  async optionsFor(named: string | null): Promise<RepoOptions> {
    const root = this.#rootFor(named);
    const options = holdsRepository(root, '') ? await this.#open(root) : undefined;
    if (options?.opened?.root === root) return options;
    throw new GitbakError('repository', `${quoted(root)} is gone, or no longer a git repository`, {
      hint: 'if it was moved, run gitbak ui there; if it was deleted, run: gitbak rescue',
    });
  }

  async health(options: RepoOptions): Promise<Health> {
    const { running, pid, unsaved, skipped, lastError, checkpoints, diskBytes } = await status(options);
    const size = { checkpoints, disk: diskBytes === null ? 'size unknown' : formatSize(diskBytes) };
    if (unsaved === null || (pid !== null && !running))
      return { level: 'failing', text: `Saving is failing: ${lastError?.message}`, hint: lastError?.hint, ...size };
    const doubts = [
      ...(running ? [] : ['Not being saved']),
      ...(unsaved.length > 0 ? [`${plural(unsaved.length, 'file')} not saved yet`] : []),
      ...(skipped.length > 0 ? [`${plural(skipped.length, 'path')} skipped`] : []),
      ...(running && lastError ? [lastError.message] : []),
    ];
    if (doubts.length === 0) return { level: 'good', text: 'Your work is saved', ...size };
    const hint = running ? 'for more, run: gitbak status' : 'to save each change, run: gitbak start';
    return { level: 'warning', text: doubts.join(', '), hint, ...size };
  }

  /** The page asks every second or two, so this starts no process unless something has changed. */
  async version(named: string | null): Promise<Version> {
    const root = this.#rootFor(named);
    let seen = this.#seen.get(root);
    if (!seen || seen.stamp !== seen.catalog.stampNow()) {
      const project = await Project.open(await this.optionsFor(root), 'read');
      // Before the refs are read, so that no change falls between the two.
      const stamp = seen?.catalog.stampNow() ?? '';
      seen = { project, stamp, catalog: await project.timeline() };
      this.#seen.set(root, seen);
    }
    const { repo, session } = seen.project;
    const stamp = [
      seen.catalog.fingerprint(),
      stampOfHeadMoves(repo),
      stateOf(repo).turns.changedAt(),
      session.holder?.pid,
      session.record?.error?.message,
    ].join();
    return { stamp, count: seen.catalog.allRefs().length };
  }

  #rootFor(named: string | null): string {
    const root = named ?? [...this.#known][0] ?? '';
    if (this.#known.has(root)) return root;
    throw new GitbakError('usage', 'gitbak does not protect that folder', { hint: 'pick another project' });
  }
}

import { Catalog } from '../../checkpoint/store/catalog.js';
import { stampOfHeadMoves } from '../../git/refs/reflog.js';
import type { Status } from '../../operations/status.js';
import { Project, type RepoOptions } from '../../project/project.js';
import { stateOf } from '../../state/state.js';
import { usageError } from '../../support/errors.js';
import { formatSize } from '../../support/units.js';
import type { Standing, Version } from '../protocol.js';

/** What the command lends the page. */
export interface Host {
  /** The first is the one that the page opens with. */
  find(): Promise<string[]>;
  /** The settings that a command would have there. */
  open(root: string): Promise<RepoOptions>;
  status(options: RepoOptions): Promise<Status>;
}

/** The work trees that the page may open. */
export class Projects {
  readonly #host: Host;
  readonly #known = new Set<string>();
  readonly #seen = new Map<string, { project: Project; catalog: Catalog; stamp: string | undefined }>();

  constructor(host: Host) {
    this.#host = host;
  }

  async list(): Promise<string[]> {
    for (const root of await this.#host.find()) this.#known.add(root);
    return [...this.#known];
  }

  async optionsFor(named: string | null): Promise<RepoOptions> {
    return this.#host.open(this.#rootFor(named));
  }

  async health(options: RepoOptions): Promise<Standing> {
    const { health, checkpoints, diskBytes } = await this.#host.status(options);
    return { ...health, checkpoints, disk: diskBytes === null ? 'size unknown' : formatSize(diskBytes) };
  }

  /** The page asks every second or two, so this starts no process unless something has changed. */
  async version(named: string | null): Promise<Version> {
    const root = this.#rootFor(named);
    let seen = this.#seen.get(root);
    if (seen?.stamp === undefined || seen.stamp !== Catalog.settledStamp(seen.project.repo)) {
      const project = await Project.open(await this.optionsFor(root), 'read');
      // Before the refs are read, so that no change falls between the two.
      const stamp = Catalog.settledStamp(project.repo);
      seen = { project, stamp, catalog: await project.catalog() };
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
    throw usageError('gitbak does not protect that folder', 'pick another project');
  }
}

import { Catalog } from '../../checkpoint/store/catalog.js';
import { listVaults } from '../../copies/vault/list.js';
import { isWhole } from '../../git/git-dir.js';
import { holdsRepository } from '../../git/paths.js';
import { stampOfHeadMoves } from '../../git/refs/reflog.js';
import { describeLost } from '../../operations/rescue/rescue-one.js';
import type { Status } from '../../operations/status.js';
import { stampOf } from '../../platform/files.js';
import { shellWord } from '../../platform/shell.js';
import { Project, type RepoOptions } from '../../project/project.js';
import { stateOf } from '../../state/state.js';
import type { Warning } from '../../support/errors.js';
import { usageError } from '../../support/errors.js';
import { quoted } from '../../support/text.js';
import { formatSize } from '../../support/units.js';
import type { HealthReport, ListedProject, Version } from '../protocol.js';

/** What the server needs from the `ui` command. */
export interface Host {
  /** The roots of the projects. The page opens with the first. */
  find(): Promise<string[]>;
  /** The settings that a command would have there. */
  open(root: string): Promise<RepoOptions>;
  status(options: RepoOptions): Promise<Status>;
  vaultDir: string;
}

/** The work trees that the page may open. */
export class Projects {
  readonly #host: Host;
  readonly #known = new Set<string>();
  readonly #seen = new Map<string, { project: Project; catalog: Catalog; stamp: string | undefined }>();

  constructor(host: Host) {
    this.#host = host;
  }

  get vaultDir(): string {
    return this.#host.vaultDir;
  }

  async list(): Promise<ListedProject[]> {
    for (const root of await this.#host.find()) this.#known.add(root);
    const lost = listVaults(this.vaultDir).filter(
      ({ fate, record }) => fate !== 'present' && !holdsRepository(record.root, ''),
    );
    return [...this.#known].map((root) => {
      const vault = lost.find(({ record }) => record.root === root);
      return { root, word: shellWord(root), lost: vault && describeLost(vault) };
    });
  }

  /** A project may have been started since the list was read. */
  async rootFor(named: string | null): Promise<string> {
    const root = named ?? [...this.#known][0] ?? '';
    if (this.#known.has(root) || (await this.#host.find()).includes(root)) return root;
    throw usageError(`gitbak does not protect ${quoted(root)}`, 'pick another project');
  }

  async optionsFor(named: string | null): Promise<RepoOptions> {
    return this.#host.open(await this.rootFor(named));
  }

  async health(options: RepoOptions): Promise<HealthReport> {
    const heard: Warning[] = [];
    const { health, running, checkpoints, diskBytes, backup } = await this.#host.status({
      ...options,
      onWarning: (each) => heard.push(each),
    });
    const disk = diskBytes === null ? 'size unknown' : formatSize(diskBytes);
    return { ...health, running, checkpoints, disk, backup, canRescue: heard.some(({ code }) => code === 'replaced') };
  }

  /** The page asks every second or two, so this starts no process unless something has changed. */
  async version(named: string | null): Promise<Version> {
    const root = await this.rootFor(named);
    let seen = this.#seen.get(root);
    if (
      seen?.stamp === undefined ||
      !isWhole(seen.project.repo) ||
      seen.stamp !== Catalog.settledStamp(seen.project.repo)
    ) {
      const project = await Project.open(await this.optionsFor(root), 'read');
      // Take the stamp before the refs are read, so that a change between the two is noticed next time.
      const stamp = Catalog.settledStamp(project.repo);
      seen = { project, stamp, catalog: await project.catalog() };
      this.#seen.set(root, seen);
    }
    const { repo, session } = seen.project;
    const { turns, events, vault, remotes } = stateOf(repo);
    const stamp = [
      seen.catalog.fingerprint(),
      stampOfHeadMoves(repo),
      turns.changedAt(),
      ...[events.log, vault, remotes].map(({ path }) => stampOf(path)),
      session.holder?.pid,
      session.record?.error?.message,
    ].join();
    return { stamp, count: seen.catalog.allRefs().length };
  }
}

import type { Catalog } from '../checkpoint/store/catalog.js';
import { noteProblem, prepareVault, type VaultSettings, vaultFolderOf } from '../copies/vault/attach.js';
import { compactVault } from '../copies/vault/compact.js';
import { updateRecord, vaultWarnings } from '../copies/vault/list.js';
import { updateVault } from '../copies/vault/update.js';
import { inodeOfClone, isWhole, placeOfClone } from '../git/git-dir.js';
import { forMaintenance, withPurpose } from '../git/repository.js';
import type { Clone } from '../git/stores.js';
import { waitWhileShrinking } from '../state/folder.js';
import { holdsHidden, stateOf, VaultState } from '../state/state.js';
import { toFailure, type Warning } from '../support/errors.js';
import { plural, quoted } from '../support/text.js';
import { DAY } from '../support/units.js';

export interface VaultStatus {
  /** Null if the clone has none. */
  path: string | null;
  /** Why there is none, or why it could not be brought up to date. */
  problem: string | null;
  /** How many checkpoints the clone has lost, and the vault still holds. */
  lost: number;
}

interface Owner {
  repo: Clone;
  settings: VaultSettings;
  warn(warning: Warning | undefined): void;
}

const LOSS_NAMED_MS = 7 * DAY;
const TROUBLES: Record<string, string> = {
  replaced: 'the work of an earlier repository here waits in its vault',
  'vault-only': 'the repository has lost something that the vault has kept',
  'vault-gone': 'its vault is gone',
};

/** A work tree's use of its clone's vault. A failure of the vault is noted and returned, and never thrown. */
export class ProjectVault {
  readonly #project: Owner;

  constructor(project: Owner) {
    this.#project = project;
  }

  /** Finds the vault, or makes it if the settings ask for one. */
  async prepare(settings: VaultSettings = this.#project.settings): Promise<{ isNew: boolean; failure?: Warning }> {
    try {
      return { isNew: await prepareVault(this.#project.repo, settings) };
    } catch (error) {
      return { isNew: false, failure: await this.#note(error) };
    }
  }

  /** Brings the vault up to date, if the clone has one of its own and it is not turned off. */
  async update(signal?: AbortSignal): Promise<Warning | undefined> {
    const settings = this.#project.settings;
    const repo = withPurpose(this.#project.repo, 'read', signal);
    if (!repo.vault || repo.vault.isLent || isTurnedOff(settings)) return undefined;
    try {
      await updateVault(repo, repo.vault, this.#project.repo);
      return void (await noteProblem(this.#project.repo, undefined));
    } catch (error) {
      return signal?.aborted ? undefined : this.#note(error);
    }
  }

  /**
   * Notes that the clone is being deleted, so that a rescue does not take the last deleted files for the user's edits.
   */
  async noteGone(): Promise<void> {
    const { vault } = this.#project.repo;
    if (vault) await updateRecord(vault.root, () => ({ isGoing: true })).catch(() => {});
  }

  /** Frees the space that the clone's old packs take in the vault. That may take long. */
  async compact({ signal, isForced }: { signal?: AbortSignal; isForced?: boolean } = {}): Promise<Warning | undefined> {
    const repo = forMaintenance(this.#project.repo, signal);
    if (!repo.vault || repo.vault.isLent) return undefined;
    try {
      return void (await compactVault(repo, repo.vault, { isForced }));
    } catch (error) {
      return signal?.aborted ? undefined : { message: `the vault was not packed: ${toFailure(error).message}` };
    }
  }

  /** Runs `update` and `compact` after a command has changed something, and warns of a failure. */
  async catchUp({ isForced = false } = {}): Promise<void> {
    this.#project.warn((await this.update()) ?? (await this.compact({ isForced })));
  }

  status(catalog: Catalog): VaultStatus {
    const { repo } = this.#project;
    const settings = this.#project.settings;
    const noted = stateOf(repo).vault.read()?.problem;
    const whyNone = repo.vault ? null : 'no session has made one yet';
    const lent = repo.vault?.isLent ? 'it is of a project that is gone; the next save here takes it over' : undefined;
    const problem = isTurnedOff(settings) ? 'it is turned off' : (lent ?? noted ?? whyNone);
    const lost =
      repo.vault && !holdsHidden(repo.vault)
        ? catalog.ownRefs().filter(({ isInVaultOnly, rewrittenAs }) => isInVaultOnly && !rewrittenAs).length
        : 0;
    return { path: repo.vault?.root ?? null, problem, lost };
  }

  /** Warnings about what the clone has lost, and about other vaults whose clones are gone. */
  warnings(catalog: Catalog): Warning[] {
    const { repo, settings } = this.#project;
    const link = stateOf(repo).vault.read();
    const { lost } = this.status(catalog);
    const message = `the repository has lost ${plural(lost, 'checkpoint')}; the vault has kept them, and gitbak still lists and restores them`;
    const others =
      settings.vault === false
        ? []
        : vaultWarnings(vaultFolderOf(settings), placeOfClone(repo).root, link?.rescuedFrom);
    const lostRefs = repo.vault && new VaultState(repo.vault.root).record.read()?.lostRefs;
    const isCutOff = !repo.vault && link?.home === inodeOfClone(repo) && link.path;
    const former = isCutOff || (link?.lost && Date.now() - link.lost.at < LOSS_NAMED_MS && link.lost.path);
    const gone = `the vault at ${quoted(former || '')} is gone or closed to you, or a rescue has given it to another folder; any hidden checkpoints and private files went with it`;
    return [
      ...(former ? [{ message: gone, code: isCutOff ? 'vault-gone' : undefined }] : []),
      ...(lost > 0 ? [{ code: 'vault-only', message, hint: 'to put them back, run: gitbak check' }] : []),
      ...(lostRefs
        ? [
            {
              code: 'vault-only',
              message: `files in the git directory were deleted, and ${plural(lostRefs, 'ref')} with them; the vault has kept those`,
              hint: 'to put them back, run: gitbak check',
            },
          ]
        : []),
      ...rewrittenWarning(catalog),
      ...others,
    ];
  }

  /** In a few words, what keeps the vault from guarding this project. Pass the result of `warnings`. */
  troubles(warnings: readonly Warning[]): Warning[] {
    const { repo, settings } = this.#project;
    const { problem, hasFailed } = stateOf(repo).vault.read() ?? {};
    return [
      ...(hasFailed && !isTurnedOff(settings) ? [{ message: 'the vault is failing', hint: problem }] : []),
      ...warnings.flatMap(({ code = '', message, hint }) =>
        TROUBLES[code] ? { message: TROUBLES[code], hint: hint ?? message } : [],
      ),
    ];
  }

  async #note(error: unknown): Promise<Warning | undefined> {
    const { repo } = this.#project;
    const { message, hint } = toFailure(error);
    // The cause may be that the repository is being deleted. The session reports that itself, so no warning is due.
    if (stateOf(repo).vault.read()?.problem !== message) await waitWhileShrinking(repo);
    if (!isWhole(repo)) return void (await this.noteGone());
    await noteProblem(repo, message, { hasFailed: true }).catch(() => {});
    return { message: `the vault is not up to date: ${message}`, hint: hint ?? 'saving goes on' };
  }
}

function rewrittenWarning(catalog: Catalog): Warning[] {
  const { length } = catalog.allRefs().filter(({ rewrittenAs }) => rewrittenAs);
  const message = `another tool has rewritten ${plural(length, 'checkpoint')}; the vault has kept the true ones, and gitbak lists and restores those`;
  return length > 0
    ? [
        {
          message,
          hint: 'if that was to be rid of a file, gitbak forget takes it out of them too; to put them back, run: gitbak check',
        },
      ]
    : [];
}

function isTurnedOff({ vault, hidden, private: patterns }: VaultSettings): boolean {
  return vault === false && !hidden && !patterns?.length;
}

export function vaultNotice(path: string): Warning {
  return {
    message: `a copy of this repository is kept in ${quoted(path)}, so that gitbak rescue can bring it back if it is deleted`,
    hint: 'to turn that off, run: git config gitbak.vault false',
  };
}

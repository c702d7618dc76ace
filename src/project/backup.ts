import { behindSince, isLeftOut, readSetup, sentRecordOf } from '../copies/backup/record.js';
import type { SendOptions } from '../copies/backup/send.js';
import { sendVault } from '../copies/backup/send.js';
import type { Clone } from '../git/stores.js';
import { VaultState } from '../state/state.js';
import type { Warning } from '../support/errors.js';
import { toFailure } from '../support/errors.js';

/** A work tree's use of the backup. A failure is noted and returned, and never thrown. */
export class ProjectBackup {
  readonly #repo: Clone;

  constructor(repo: Clone) {
    this.#repo = repo;
  }

  /** Whether a backup is set up, and lacks something that the vault has. */
  get isBehind(): boolean {
    try {
      const [setup, { vault }] = [readSetup(), this.#repo];
      return !!setup && !!vault && behindSince(vault.root, setup) !== undefined;
    } catch {
      // The backup's state files cannot be read. `status` reports that.
      return false;
    }
  }

  async send(options: SendOptions): Promise<Warning | undefined> {
    try {
      const [setup, { vault }] = [readSetup(), this.#repo];
      if (setup && vault && !(await isLeftOut(vault))) await sendVault(vault, setup, options);
      return undefined;
    } catch (error) {
      const { kind, message } = toFailure(error);
      if (kind === 'busy') return { code: 'being-sent', message: 'another gitbak is still sending it' };
      return {
        message: `the backup is not up to date: ${message}`,
        hint: 'saving goes on; to try again now, run: gitbak backup',
      };
    }
  }

  /** For a project that was rebuilt from a backup, whose folder there belongs to the lost clone. */
  originWarning(): Warning | undefined {
    const id = this.#repo.vault && new VaultState(this.#repo.vault.root).record.read()?.unpackedFrom;
    const message = 'the backup that this project was rescued from still holds what was removed';
    return id
      ? { message, hint: `once the project has been sent anew, delete the folder ${id} at that destination` }
      : undefined;
  }

  /** After checkpoints were removed or rewritten: replaces what the backup holds, if it holds anything. */
  async follow(): Promise<Warning | undefined> {
    const [setup, { vault }] = [readSetup(), this.#repo];
    if (!setup || !vault || !sentRecordOf(vault.root, setup).last) return undefined;
    const { id } = sentRecordOf(vault.root, setup);
    const message = 'the backup still holds what was removed';
    if (await isLeftOut(vault))
      return {
        message: `${message}, since this project is now left out of it`,
        hint: `delete the folder ${id} at the destination`,
      };
    const failure = await this.send({});
    return (
      failure && { message: `${message}, since ${failure.message}`, hint: 'once it can be reached, run: gitbak backup' }
    );
  }
}

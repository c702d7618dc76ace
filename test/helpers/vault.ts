import { now, status } from '../../src/index.js';
import { Repo } from './repo.js';

/** Takes a checkpoint, with a vault. Gives the vault. */
export async function saveWithVault(repo, options = {}) {
  await now({ ...repo.options, vault: true, ...options });
  return new Repo((await status(repo.options)).vault.path);
}

/** Every object's id. */
export const objectsOf = (repo) =>
  repo.git('cat-file', '--batch-all-objects', '--batch-check=%(objectname)').split('\n');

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

/** Cuts the end off a loose object's file, so that git can still read its type and size. */
export function cutShort(repo, name) {
  const file = `$(git rev-parse --git-path objects)/${repo.sh(`git rev-parse ${name}`).replace(/^../, '$&/')}`;
  repo.sh(`chmod u+w ${file}; truncate -s -12 ${file}`);
}

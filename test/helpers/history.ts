import { now, restore } from '../../src/index.js';
import { makeRepo } from './repo.js';

/** A repository with one checkpoint for each script, then `unsaved` done to it. */
export async function history(scripts, unsaved = '') {
  const repo = makeRepo();
  for (const script of scripts) {
    repo.sh(script);
    await now(repo.options);
  }
  repo.sh(unsaved);
  return { repo, back: (when, options = {}) => restore({ ...repo.options, when, ...options }) };
}

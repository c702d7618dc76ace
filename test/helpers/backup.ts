import { readdirSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { setUpBackup } from '../../src/index.js';
import { folder } from './repo.js';

/** Sets a backup up. `flags` and `options` read it. */
export async function makeBackup(options = {}) {
  const [destination, key] = [options.destination ?? folder(), options.key ?? join(folder(), 'key')];
  await setUpBackup({ ...options, destination, key });
  const files = () =>
    readdirSync(destination, { recursive: true })
      .map((name) => join(destination, name))
      .filter((path) => statSync(path).isFile())
      .sort();
  return {
    destination,
    key,
    files,
    bundles: () => files().filter((path) => path.endsWith('.bundle.age')),
    flags: ['--from', destination, '--key', key],
    options: { from: destination, key },
  };
}

/** Takes away these projects, and all that gitbak has on this machine. */
export function loseMachine(...repos) {
  const data = join(process.env.XDG_DATA_HOME ?? join(process.env.HOME, '.local/share'), 'gitbak');
  for (const path of [data, ...repos.map(({ root }) => root)]) rmSync(path, { recursive: true, force: true });
}

export const wholeState = (repo) => [
  repo.sh("git for-each-ref; git stash list --format='%H %gs'; git remote -v; git status -sb; git ls-files -s"),
  // A submodule comes back with its git directory inside it.
  repo.disk().replace(/^.*\/\.git[ /].*\n/gm, ''),
];

// An extension changes how a repository is stored, and gitbak writes some objects itself. See gitrepository-layout(5).

import { repositoryError } from '../support/errors.js';
import { printable, quoted } from '../support/text.js';

const ANY = /^/;
const SUPPORTED = new Map([
  ['noop', ANY],
  ['noop-v1', ANY],
  ['objectformat', /^sha(1|256)$/],
  ['partialclone', ANY],
  ['preciousobjects', ANY],
  ['refstorage', /^(files|reftable|reftable:\/\/.+)$/s],
  ['relativeworktrees', ANY],
  ['submodulepathconfig', ANY],
  ['worktreeconfig', ANY],
]);
// With this extension each object needs an id in a second hash, which only git can record.
const TWO_HASHES = 'compatobjectformat';

export function refuseUnknownExtensions(
  root: string,
  config: { keys(): string[]; get(key: string): string | undefined },
): void {
  // In format 0, git passes over the extensions that it does not know.
  const areBinding = Number(config.get('core.repositoryformatversion')) > 0;
  for (const key of config.keys()) {
    const name = /^extensions\.(.+)$/s.exec(key)?.[1];
    if (!name || SUPPORTED.get(name)?.test(config.get(key) ?? '') || !(areBinding || name === TWO_HASHES)) continue;
    const shown = name === TWO_HASHES ? 'extensions.compatObjectFormat' : `${key}=${config.get(key)}`;
    const message = `${quoted(root)} uses ${printable(shown)}, which gitbak cannot write to safely, so it saves nothing there`;
    throw repositoryError(
      message,
      'upgrade gitbak, or work in a clone without that extension; plain git still reads any earlier checkpoints',
    );
  }
}

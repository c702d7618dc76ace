import { isPresent } from '../../platform/files.js';
import { daemonHome } from '../../platform/folders.js';
import { shellWord } from '../../platform/shell.js';
import { DaemonState } from '../../state/state.js';
import type { Warning } from '../../support/errors.js';
import { plural } from '../../support/text.js';

/** A background process that has died cannot say so itself, so other commands warn of it. */
export function deadBackgroundWarning(): Warning | undefined {
  const { list, lock } = new DaemonState(daemonHome());
  const { workTrees = [], folders = [] } = list.read() ?? {};
  const [folder, workTree] = [folders[0], workTrees.find(({ config }) => isPresent(config.repoPath))];
  if (!(folder ?? workTree) || lock.holder() || lock.holderOutOfSight()) return undefined;
  const words = folder ? `--under ${shellWord(folder.config.repoPath)}` : shellWord(workTree?.config.repoPath ?? '');
  return {
    message: `the background process is not running, so it saves none of its ${plural(workTrees.length, 'work tree')}`,
    hint: `to start it again for all, run: gitbak start ${words}`,
  };
}

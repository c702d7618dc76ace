import type { Listed } from '../../daemon/registry.js';
import { status } from '../../operations/status.js';
import { checkRemote } from '../../remote/choose.js';
import { enrolRemote } from '../../remote/push.js';
import { skipWarning } from '../../session/narrate.js';
import { toFailure } from '../../support/errors.js';
import { printable } from '../../support/text.js';
import { openBackground } from '../host/background.js';
import { type Invocation, openTarget } from '../invocation.js';
import { isShadow } from '../settings/resolve.js';
import { planSession } from '../settings/session-plan.js';

export async function run(invocation: Invocation): Promise<number> {
  const { screen, operands, values } = invocation;
  const { daemon } = openBackground();
  const entries = new Map<string, Listed>();
  let exitCode = 0;
  for (const folder of operands.length > 0 ? operands : [values.repoPath]) {
    try {
      const entry = await entryFor(invocation, folder, daemon.list());
      entries.set(entry.config.repoPath, entry);
    } catch (error) {
      // One bad folder among several is no reason to leave the others unprotected.
      if (operands.length < 2 || toFailure(error).kind === 'usage') throw error;
      screen.error(toFailure(error));
      exitCode = 1;
    }
  }
  const reports = entries.size > 0 ? await daemon.protect([...entries.values()]) : [];
  screen.data({ pid: daemon.pid, workTrees: reports });
  for (const { root, error } of reports) {
    if (error) {
      screen.error({ ...error, message: `${root} is not protected: ${error.message}` });
      exitCode = 1;
      continue;
    }
    screen.say(`${screen.paint('green', '✓')} Protecting ${printable(root)} in the background`);
    // Nobody reads the background session's lines, so name here what it leaves out.
    for (const skip of (await status({ repoPath: root })).skipped) screen.warn(skipWarning(skip));
  }
  return exitCode;
}

async function entryFor(invocation: Invocation, folder: string | undefined, list: Listed[]): Promise<Listed> {
  const target = await openTarget(invocation, folder);
  const listed = list.find(({ config }) => config.repoPath === target.repo.root);
  // A plain `gitbak start`, as after a reboot, must not throw away the flags that it was first started with.
  if (listed && [...invocation.given.keys()].every((name) => ['repo', 'json', 'quiet'].includes(name))) return listed;
  const { config, debug, logFile } = planSession(target);
  if (config.push) {
    const warning = await enrolRemote(target.repo, await checkRemote(target.repo, config.push));
    if (warning) invocation.screen.warn(warning);
  }
  return { config: { watch: true, ...config, shadow: isShadow(target, true) }, debug, logFile };
}

import { resolve } from 'node:path';
import { endAgentSessions } from '../../agents/session.js';
import type { WorkTreeReport } from '../../daemon/protocol.js';
import type { Listed } from '../../daemon/registry.js';
import { rootOf } from '../../daemon/registry.js';
import { openRepository } from '../../git/repository.js';
import { now } from '../../operations/now.js';
import { resolveLinks } from '../../platform/paths.js';
import { Project } from '../../project/project.js';
import { toFailure, usageError } from '../../support/errors.js';
import { printable, quoted } from '../../support/text.js';
import { openBackground } from '../host/background.js';
import type { Invocation } from '../invocation.js';
import type { Screen } from '../render/screen.js';

export async function run({ screen, operands, values }: Invocation): Promise<number> {
  if (values.all && operands.length > 0) {
    throw usageError('--all cannot go with a folder', 'leave one of them out');
  }
  const { daemon } = openBackground();
  const list = daemon.list();
  const listedRoots = [...list.workTrees, ...list.folders].map(rootOf);
  // A listed work tree may have been deleted, so its path is tried before git is asked.
  const find = async (folder: string): Promise<string> =>
    listedRoots.find((root) => root === resolveLinks(resolve(folder))) ?? (await openRepository(folder, values)).root;
  const folders = operands.length > 0 ? operands : [values.repoPath ?? '.'];
  const named = values.all ? listedRoots : await Promise.all(folders.map(find));
  const inBackground = named.filter((root) => listedRoots.includes(root));
  const released = inBackground.length > 0 ? await daemon.release(inBackground, { isKeptOut: !values.all }) : [];
  const watched = list.folders.map(rootOf).filter((folder) => named.includes(folder));
  const found = list.workTrees.filter((entry) => watched.includes(entry.under ?? '') || named.includes(rootOf(entry)));
  const roots = [...new Set([...named.filter((root) => !watched.includes(root)), ...found.map(rootOf)])];
  for (const folder of watched) screen.done(`No longer looking for repositories in ${printable(folder)}`);

  const reports: WorkTreeReport[] = [];
  for (const root of roots) {
    const entry = found.find((each) => rootOf(each) === root);
    // A work tree that was found in a folder may have a session of the user's in place of its own.
    const foreground =
      (!entry || (entry.under && !values.all && named.includes(root))) && (await stopForeground(root, screen));
    const report = foreground || (entry && (await confirmSaved(entry, released)));
    if (report) reports.push(report);
    else screen.say(`No session is running in ${printable(root)}`);
  }
  for (const ended of values.all ? await endAgentSessions() : [])
    if (!roots.includes(ended.root)) reports.push({ ...ended, state: 'stopped' });
  for (const { root, error } of reports)
    if (error) screen.warn({ message: `stopped ${quoted(root)} without a last checkpoint: ${error.message}` });
    else screen.done(`Stopped ${printable(root)}`);
  if (values.all && reports.length + watched.length === 0) screen.say('No work tree is protected in the background.');
  screen.data({ pid: daemon.pid, workTrees: reports });
  // A work tree that is gone has nothing left to save.
  return reports.some(({ error }) => error && error.kind !== 'repository') ? 1 : 0;
}

/** Takes the last checkpoint here if the background process did not. */
async function confirmSaved({ config }: Listed, released: WorkTreeReport[]): Promise<WorkTreeReport> {
  const root = config.repoPath;
  const report = released.find((each) => each.root === root);
  if (report && (!report.error || report.error.kind === 'repository')) return report;
  return { root, state: 'stopped', error: await now(config).then(() => null, toFailure) };
}

async function stopForeground(root: string, screen: Screen): Promise<WorkTreeReport | undefined> {
  const { session } = (await Project.open({ repoPath: root }).catch(() => undefined)) ?? {};
  if (!session?.holder) return undefined;
  if (session.holder.implied)
    screen.warn(
      "this ends a session that gitbak started by itself; the project around it, a gitbak exec or an agent's next hook takes over",
    );
  await session.stop();
  return { root, state: 'stopped', error: session.record?.error ?? null };
}

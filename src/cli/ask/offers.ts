// Offers the settings whose lack a new user would notice only after losing work.

import { exactPattern } from '../../git/ignore-rules.js';
import { now } from '../../operations/now.js';
import { Project } from '../../project/project.js';
import { findIgnoredSecrets } from '../../project/unsaved.js';
import { toFailure } from '../../support/errors.js';
import { pluck } from '../../support/lists.js';
import { printable, quoted, someOf } from '../../support/text.js';
import { openBackground } from '../host/background.js';
import type { Invocation } from '../invocation.js';
import type { Screen } from '../render/screen.js';
import { ask } from './confirm.js';

/** After a set-up, on a terminal: offers to keep the ignored secrets of these work trees, and to start at login. */
export async function offerAfterSetUp({ screen, values }: Invocation, roots: readonly string[]): Promise<void> {
  if (!screen.canAsk || screen.isJson || values.yes || values.nonInteractive) return;
  const agrees = (question: string): Promise<boolean> =>
    ask((terminal, signal) => terminal.promptYesNo(question, signal)).catch(() => false);
  const found: { project: Project; paths: string[] }[] = [];
  for (const repoPath of roots) {
    const project = await Project.open({ repoPath });
    const paths = project.settings.vault === false ? [] : await findIgnoredSecrets(project);
    if (paths.length > 0) found.push({ project, paths });
  }
  const names = someOf([...new Set(pluck(found, 'paths').flat())].map(quoted), 5);
  if (
    names &&
    (await agrees(`git ignores ${names}, so that is not saved. Keep it in the vault, on this machine alone?`))
  ) {
    for (const { project, paths } of found) await keepPrivate(project, paths, screen);
  }

  const { daemon, service } = openBackground();
  if (service.isInstalled || !(await agrees('Start gitbak at each login?'))) return;
  try {
    await service.install();
    await daemon.restart();
    screen.done(`What "gitbak start" protects is protected again at each login.\n${service.atLogout}`);
  } catch (error) {
    screen.warn(toFailure(error));
  }
}

async function keepPrivate({ repo, session }: Project, paths: readonly string[], screen: Screen): Promise<void> {
  const patterns = paths.map(exactPattern);
  const { daemon } = openBackground();
  const entry = daemon.list().workTrees.find(({ config, under }) => config.repoPath === repo.root && !under);
  if (entry)
    await daemon.protect([
      { ...entry, config: { ...entry.config, private: [...(entry.config.private ?? []), ...patterns] } },
    ]);
  else if (!session.holder || session.holder.implied) await now({ repoPath: repo.root, private: patterns });
  const left = await findIgnoredSecrets(await Project.open({ repoPath: repo.root }));
  if (left.length === 0) screen.done(`Saving ${someOf(paths.map(printable), 5)} in ${printable(repo.root)} too`);
  else
    screen.warn({
      message: `the session in ${quoted(repo.root)} keeps its own settings`,
      hint: 'start it again with --private',
    });
}

import { resolve } from 'node:path';
import { hookCommand } from '../../agents/agents.js';
import { agentNamed, type HooksResult, installHooks, uninstallHooks } from '../../agents/install.js';
import { findProject, isTooWide } from '../../git/git-dir.js';
import { planByDryRun } from '../../operations/plan.js';
import { defaultVaultFolder } from '../../platform/folders.js';
import { findProgram } from '../../platform/launch.js';
import { resolveLinks } from '../../platform/paths.js';
import { HAS_SH } from '../../platform/shell.js';
import { quoted } from '../../support/text.js';
import { confirmAndAct } from '../ask/confirm.js';
import { offerAfterSetUp } from '../ask/offers.js';
import { runHookCommand } from '../hook.js';
import type { Invocation } from '../invocation.js';

export async function run(invocation: Invocation): Promise<number> {
  const {
    screen,
    values,
    operands: [action, ...names],
  } = invocation;
  if (action === 'hook') return runHookCommand(names[0] ?? '');
  const isInstall = action === 'install';
  const options = { names, project: values.project ? (values.repoPath ?? '.') : undefined };
  const changed = ({ agents }: HooksResult): HooksResult['agents'] => agents.filter(({ change }) => change !== 'none');
  const result = await confirmAndAct(invocation, {
    plan: () =>
      planByDryRun<HooksResult>((preview) =>
        (isInstall ? installHooks : uninstallHooks)({ ...options, dryRun: !preview }),
      ),
    describe: (plan) => [
      ...(isInstall ? describeInstall(plan) : describeUninstall(changed(plan))),
      ...describeFiles(plan),
    ],
    isEmpty: ({ agents, files }) => [...agents, ...files].every(({ change }) => change === 'none'),
    question: 'Go ahead?',
  });
  screen.data({ ...result, dryRun: values.dryRun ?? false });
  const all = [...result.agents, ...result.files];
  for (const { path, problem } of all)
    if (problem)
      screen.error({
        message: `${quoted(path)} is left as it is: ${problem}`,
        hint: 'mend it or move it away, and run this again',
      });
  if (isInstall && !HAS_SH && !findProgram('gitbak'))
    screen.warn({
      message: 'gitbak is not on your PATH, so the hooks would save nothing',
      hint: 'install it with npm install -g',
    });
  const titles = changed(result).map(({ name }) => agentNamed(name).title);
  if (!result.dryRun)
    screen.done(
      titles.length > 0 ? `${isInstall ? 'Installed' : 'Removed'} the hooks of ${titles.join(', ')}.` : 'Done.',
    );
  if (!result.dryRun && isInstall) screen.sayAll(notesAfterInstall(changed(result)));
  const root = findProject(resolveLinks(resolve(values.repoPath ?? '.')))?.root;
  if (!result.dryRun && isInstall && titles.length > 0)
    await offerAfterSetUp(invocation, root && !isTooWide(root) ? [root] : []);
  return all.some(({ problem }) => problem) ? 1 : 0;
}

function describeInstall({ agents }: HooksResult): string[] {
  return agents.flatMap(({ name, path, change, problem }) => {
    const { title, events } = agentNamed(name);
    if (change === 'none') return problem ? [] : `${title} has the hooks already, in ${quoted(path)}.`;
    return [
      `${title}: ${change === 'create' ? 'create' : 'edit'} ${quoted(path)}`,
      `  at ${Object.keys(events).join(', ')}`,
      `  run ${quoted(hookCommand(name))}`,
    ];
  });
}

function describeFiles({ files }: HooksResult): string[] {
  const what = { skill: 'a skill for finding lost work', launcher: 'the script through which the hooks find gitbak' };
  return files.flatMap(({ kind, path, change }) =>
    change === 'none' ? [] : `${change === 'remove' ? 'Remove' : 'Write'} ${what[kind]}: ${quoted(path)}`,
  );
}

function describeUninstall(agents: HooksResult['agents']): string[] {
  const lines = agents.map(
    ({ name, path, change }) =>
      `${agentNamed(name).title}: ${change === 'remove' ? 'remove' : "take gitbak's hooks out of"} ${quoted(path)}`,
  );
  return lines.length > 0 ? lines : ['No hooks of gitbak were found to remove.'];
}

function notesAfterInstall(agents: HooksResult['agents']): string[] {
  return [
    ...agents.map(({ name }) => `${agentNamed(name).title}: ${agentNamed(name).approval}.`),
    "Prompts are kept in each repository's git directory, for you alone. To turn that off: git config --global gitbak.prompts false",
    `A copy of each repository is kept under ${quoted(defaultVaultFolder())}. To turn that off: git config --global gitbak.vault false`,
  ];
}

import { planByDryRun } from '../../operations/plan.js';
import type { RescueResult } from '../../operations/rescue/rescue.js';
import { openRescue } from '../../operations/rescue/rescue.js';
import type { LostProject } from '../../operations/rescue/rescue-one.js';
import { pathWithin } from '../../platform/paths.js';
import { shellWord } from '../../platform/shell.js';
import { plural, printable } from '../../support/text.js';
import { formatSize } from '../../support/units.js';
import { confirmAndAct } from '../ask/confirm.js';
import type { Invocation } from '../invocation.js';
import { settingsOfUser } from '../invocation.js';
import { age, columns, section } from '../render/listing.js';
import { withProgress } from '../render/progress.js';
import { describeRescue, describeRescued, warningsOfRescue } from '../render/rescue.js';
import type { Values } from '../settings/table.js';

/** Exits with 1 if part of a backup cannot be read. */
export async function run(invocation: Invocation): Promise<number> {
  const { screen, operands } = invocation;
  const values = await settingsOfUser(invocation);
  const options = { ...values, path: operands[0] ?? values.repoPath, drop: values.dropVault };
  const { problems = [] } = await withProgress(screen, 'Read', (onProgress, clear) =>
    openRescue({ ...options, onProgress }, (run) => {
      clear();
      return options.path === undefined && !options.all ? list(invocation, run(true)) : act(invocation, run);
    }),
  );
  return problems.length > 0 ? 1 : 0;
}

async function list({ screen, values }: Invocation, listed: Promise<RescueResult>): Promise<RescueResult> {
  const result = { ...(await listed), dryRun: values.dryRun ?? false };
  screen.data(result);
  screen.sayAll(
    values.from === undefined ? listing(result.projects, values.vaultDir) : backupListing(result.projects, values),
  );
  for (const problem of result.problems ?? []) screen.error(problem);
  return result;
}

async function act(invocation: Invocation, run: (dryRun: boolean) => Promise<RescueResult>): Promise<RescueResult> {
  const { screen } = invocation;
  const drop = invocation.values.dropVault;
  const previewed = new Set<string>();
  const result = await confirmAndAct(invocation, {
    plan: () =>
      planByDryRun<RescueResult>(
        (preview) => run(!preview),
        ({ projects, rescued }) => [
          projects.map(({ root, time }) => [root, time]),
          rescued.map(({ to, isBeside }) => [to, isBeside]),
        ],
      ),
    describe: ({ projects, rescued }) =>
      drop
        ? section(
            'This removes, for good, the only copy that gitbak has of:',
            projects.map(({ root, time }) => `${printable(root)}, last saved ${age(time)}`),
          )
        : rescued.flatMap(describeRescue),
    warn({ problems = [], rescued }): void {
      for (const problem of problems) screen.error(problem);
      for (const note of rescued.flatMap(({ notes }) => notes)) previewed.add(note);
    },
    question: 'Go ahead?',
  });
  screen.data(result);
  if (result.dryRun) return result;

  if (drop) screen.done(`Removed ${plural(result.dropped.length, 'vault')}.`);
  for (const rescued of result.rescued) {
    // Damage shows only once the objects are read.
    for (const warning of warningsOfRescue(rescued)) if (!previewed.has(warning)) screen.warn(warning);
    screen.done(describeRescued(rescued));
  }
  const rebuilt = result.rescued.find(({ isBeside }) => !isBeside);
  if (rebuilt) screen.say(`To save each change there again: gitbak start ${shellWord(rebuilt.to)}`);
  return result;
}

/** The first project that lay inside no other. */
function firstWhole(projects: readonly LostProject[]): LostProject | undefined {
  return projects.find(({ root }) => !projects.some((outer) => pathWithin(outer.root, root)));
}

function backupListing(projects: readonly LostProject[], { from = '', key = '' }: Partial<Values>): string[] {
  const first = firstWhole(projects);
  if (!first) return ['The backup has no project that can be read.'];
  const rows = projects.map(({ root, vault, time, backup }) => [
    printable(root),
    printable(backup?.machine ?? ''),
    age(time),
    formatSize(backup?.bytes ?? 0),
    vault,
  ]);
  const command = `gitbak rescue --from ${shellWord(from)} --key ${shellWord(key)}`;
  return [
    ...columns([['PROJECT', 'MACHINE', 'LAST SENT', 'SIZE', 'NAME'], ...rows]),
    '',
    `To bring all back: ${command} --all`,
    `To bring one back: ${command} ${shellWord(first.root)}`,
  ];
}

function listing(projects: readonly LostProject[], vaultDir: string | undefined): string[] {
  const first = firstWhole(projects);
  if (!first) return ['No project with a vault here is gone. If you keep vaults elsewhere, add: --vault-dir DIR'];
  const rows = projects.map(({ root, state, time, daysLeft }) => [
    printable(root),
    state,
    age(time),
    daysLeft === null ? 'while its disk is away' : `${plural(daysLeft, 'more day')} of use`,
  ]);
  return [
    ...columns([['PROJECT', 'STATE', 'LAST SAVED', 'KEPT'], ...rows]),
    '',
    `To bring one back: gitbak rescue ${shellWord(first.root)}${vaultDir ? ` --vault-dir ${shellWord(vaultDir)}` : ''}`,
  ];
}

import type { BrokenRef } from '../../checkpoint/store/broken-refs.js';
import { checkpointRef } from '../../checkpoint/store/format.js';
import { type CheckResult, check } from '../../operations/check/check.js';
import { planByDryRun } from '../../operations/plan.js';
import { plural, printable } from '../../support/text.js';
import { confirmAndAct } from '../ask/confirm.js';
import { type Invocation, openTargetToChange } from '../invocation.js';
import { section } from '../render/listing.js';

/** Exits with 1 while anything is damaged or broken. */
export async function run(invocation: Invocation): Promise<number> {
  const { screen, values } = invocation;
  const { options } = await openTargetToChange(invocation);
  // Without a terminal, only report, unless --yes is given.
  const dryRun = values.dryRun || (!values.yes && !screen.canAsk);
  const run = (preview?: CheckResult): Promise<CheckResult> =>
    check({ ...options, dryRun: !preview, only: preview?.broken.map(({ name }) => name) });
  const result = await confirmAndAct(
    { ...invocation, values: { ...values, dryRun } },
    {
      plan: () => planByDryRun(run),
      describe: ({ broken, healed, fromVault, mended, refs = [] }) => [
        ...section(
          'These refs went with deleted files of the git directory, and the vault can put them back:',
          refs.map(printable),
        ),
        ...section('These are damaged or missing, and can be mended:', describeMended(mended)),
        ...section(
          'The repository has lost these checkpoints, or parts of them, and the vault can put them back:',
          fromVault,
        ),
        ...section('These refs are broken, and can make git fetch fail:', broken.map(describeRef)),
        ...section(
          'These files are damaged in checkpoints, and can be stored again from the work tree:',
          healed.map(printable),
        ),
      ],
      isEmpty: (plan) => countOf(plan) === 0,
      question: 'Mend them?',
    },
  );
  const { checkpoints, damaged, healed, broken, recovered } = result;
  const lacking = new Set(result.incomplete?.map(({ id }) => id)).size;
  const isBroken = result.dryRun && countOf(result) > 0;
  screen.data({ ...result, dryRun: isBroken || (values.dryRun ?? false) });

  if (isBroken) screen.say(screen.aim('To mend them: gitbak check --yes'));
  else if (broken.length > 0) screen.done(`Mended ${plural(broken.length, 'ref')}.`, ...section('Kept as:', recovered));
  if (!isBroken && result.fromVault.length > 0)
    screen.done(`Put back ${plural(result.fromVault.length, 'checkpoint')} from the vault.`);
  if (!isBroken) for (const line of describeMended(result.mended)) screen.done(`Mended ${line}.`);
  if (!isBroken && result.refs) screen.done(`Put back ${plural(result.refs.length, 'ref')} from the vault.`);
  if (!isBroken && healed.length > 0) screen.done(`Stored ${plural(healed.length, 'file')} again.`);
  const rows = damaged.map(
    ({ id, paths, detail }) =>
      `${id}: ${printable(paths.slice(0, 5).join(', ')) || detail}${paths.length > 5 ? ', …' : ''}`,
  );
  screen.sayAll(section(`Of ${plural(checkpoints, 'checkpoint')}, these have missing or corrupt content:`, rows));
  if (damaged.length > 0)
    screen.say('Their other files can be restored by path. To remove one: gitbak prune --drop ID');
  else screen.done(`${plural(checkpoints - lacking, 'checkpoint')} can be restored whole.`);
  if (lacking > 0)
    screen.say(
      `${plural(lacking, 'checkpoint')} can be restored apart from a repository inside, until that is back in its place.`,
    );
  return isBroken || damaged.length > 0 ? 1 : 0;
}

function countOf({ broken, healed, fromVault, mended, refs = [] }: CheckResult): number {
  return refs.length + broken.length + healed.length + fromVault.length + describeMended(mended).length;
}

function describeMended({ repository, vault } = { repository: 0, vault: 0 }): string[] {
  return [
    ...(repository > 0 ? [`${plural(repository, 'object')} of the repository, from a sound copy`] : []),
    ...(vault > 0 ? [`${plural(vault, 'object')} of the vault, from a sound copy`] : []),
  ];
}

function describeRef({ name, detail, commit, isOnlyCopy }: BrokenRef): string {
  const outcome = isOnlyCopy ? 'its commit will become a checkpoint of the session "recovered"' : 'it will be removed';
  return printable(`${checkpointRef(name)}${commit ? ` (${commit.slice(0, 12)})` : ''}: ${detail}; ${outcome}`);
}

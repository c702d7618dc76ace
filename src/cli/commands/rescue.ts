import { existsSync } from 'node:fs';
import { GitConfig } from '../../git/config.js';
import { shortName } from '../../git/refs/refs.js';
import { probeIn } from '../../git/repository.js';
import { planByDryRun } from '../../operations/plan.js';
import { type LostProject, type Rescued, type RescueResult, rescue } from '../../operations/rescue/rescue.js';
import { NEUTRAL_FOLDER } from '../../platform/paths.js';
import { shellWord } from '../../platform/shell.js';
import { localTime, plural, printable, quoted, someOf } from '../../support/text.js';
import { confirmAndAct } from '../ask/confirm.js';
import type { Invocation } from '../invocation.js';
import { age, columns, section } from '../render/listing.js';
import { resolveSettings } from '../settings/resolve.js';

const MOST_NAMED = 10;

export async function run(invocation: Invocation): Promise<undefined> {
  const { screen, operands, spec, given } = invocation;
  // The project's own config went with it, so this is the user's, or that of the repository which stands here.
  const { values } = resolveSettings(
    spec,
    given,
    process.env,
    await GitConfig.readWith(probeIn(existsSync('.') ? '.' : NEUTRAL_FOLDER, invocation.values, 'read')),
  );
  const options = { ...values, path: operands[0] ?? values.repoPath, drop: values.dropVault };
  if (options.path === undefined) {
    const result = await rescue(options);
    screen.data(result);
    return void screen.sayAll(listing(result.projects, invocation.values.vaultDir));
  }
  const previewed = new Set<string>();
  const result = await confirmAndAct(invocation, {
    plan: () =>
      planByDryRun<RescueResult>(
        (preview) => rescue({ ...options, dryRun: !preview }),
        ({ projects, rescued }) => [
          projects.map(({ root, time }) => [root, time]),
          rescued.map(({ to, isBeside }) => [to, isBeside]),
        ],
      ),
    describe: ({ projects, rescued }) =>
      options.drop
        ? section(
            'This removes, for good, the only copy that gitbak has of:',
            projects.map(({ root, time }) => `${printable(root)}, last saved ${age(time)}`),
          )
        : rescued.flatMap((each) => {
            for (const note of each.notes) previewed.add(note);
            return describe(each);
          }),
    question: 'Go ahead?',
  });
  screen.data(result);
  if (result.dryRun) return;

  if (options.drop) screen.done(`Removed ${plural(result.dropped.length, 'vault')}.`);
  for (const { to, isBeside, checkpoints, source, written, left, lost, notes } of result.rescued) {
    const where = `gitbak --repo ${shellWord(to)}`;
    for (const { path, detail } of left.filter((each) => !each.isThereAlready))
      screen.warn(`${quoted(path)} was not written: ${detail}`);
    if (lost.length > 0)
      screen.warn(`these are damaged, and did not come back: ${someOf(lost.map(printable), MOST_NAMED)}`);
    // Damage shows only once the objects are read.
    for (const note of notes) if (!previewed.has(note)) screen.warn(note);
    if (!isBeside) screen.done(`Rebuilt ${printable(to)}, and wrote ${plural(written.length, 'file')}.`);
    else
      screen.done(
        `Added ${plural(checkpoints, 'checkpoint')} to ${printable(to)}. To get the files back: ${where} restore ${shellWord(source)}`,
      );
  }
}

function listing(projects: readonly LostProject[], vaultDir: string | undefined): string[] {
  const [first] = projects;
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

function describe(rescued: Rescued): string[] {
  const { root, to, time, isBeside, refs, stash, checkpoints, source, passedOver, takenBack, written, left, notes } =
    rescued;
  const others = rescued.moments.flatMap(({ id, time }) => (id === source ? [] : `${shellWord(id)} (${age(time)})`));
  const history = `${plural(refs, 'ref')} (branches, tags and the like)${stash > 0 ? ', and the stash' : ''}`;
  return section(
    `Rescuing ${printable(root)} (last saved ${age(time)})${to === root ? '' : ` to ${printable(to)}`} will:`,
    [
      ...(isBeside
        ? [
            `add ${plural(checkpoints, 'checkpoint')} to the repository that is there now, and change no file`,
            `keep ${history}, under refs/rescued/`,
          ]
        : [
            `bring back ${plural(checkpoints, 'checkpoint')}, ${history}`,
            `write ${plural(written.length, 'file')}, as in ${source} of ${localTime(rescued.sourceTime)}`,
            ...(rescued.hasStaged ? ['stage again what was staged'] : []),
          ]),
      ...(passedOver.length > 0
        ? [`keep the edits of ${passedOver.toReversed().join(', ')}, and take back their deletions`]
        : []),
      ...(takenBack.length > 0
        ? [`take back the deletion of ${someOf(takenBack.map(shortName).map(printable), MOST_NAMED)}`]
        : []),
      ...(left.length > 0
        ? [
            `leave alone what is there already, at ${plural(left.length, 'path')}; gitbak diff then shows how that differs`,
          ]
        : []),
      ...notes.map((note) => `note that ${note}`),
    ],
  ).concat(
    others.length > 0 && !isBeside
      ? `For the files of another moment, add --at with a time or an id, such as ${others.join(', ')}`
      : [],
  );
}

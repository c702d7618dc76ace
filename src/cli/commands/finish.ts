import { totalLines } from '../../git/line-counts.js';
import { type FinishResult, finish } from '../../operations/finish/finish.js';
import { planByDryRun } from '../../operations/plan.js';
import { plural, printable, quoted } from '../../support/text.js';
import { confirmAndAct } from '../ask/confirm.js';
import { type Invocation, openTargetToChange } from '../invocation.js';
import { commitRows, section } from '../render/listing.js';

export async function run(invocation: Invocation): Promise<undefined> {
  const { screen } = invocation;
  const { options, project } = await openTargetToChange(invocation);
  const { holder } = project.session;
  const result = await confirmAndAct(invocation, {
    plan: () =>
      planByDryRun<FinishResult>((preview, signal) =>
        finish({ ...options, dryRun: !preview, preview, signal, onTerminal: screen.canAsk }),
      ),
    describe: (plan) => describe(plan, options.keepManual ?? false),
    warn({ secrets }: FinishResult): void {
      for (const { path, kind } of secrets)
        screen.warn({ message: `the commit takes in a secret (${kind}) in ${quoted(path)}` });
    },
    question: 'Go ahead?',
  });
  screen.data(result);
  if (result.dryRun) return;
  const outcome = result.commit ? `Committed ${result.commit.slice(0, 7)} on` : 'Finished on';
  screen.done(`${outcome} ${quoted(result.target)}. ${screen.aim('The checkpoints stay: gitbak log')}`);
  if (holder?.background && !project.session.holder) {
    screen.say(screen.aim('That has ended the saving in the background. To begin again: gitbak start'));
  }
}

function describe(plan: FinishResult, keepManual: boolean): string[] {
  const { branch, target, checkpoints, manual, brought, files, skipped } = plan;
  const { added, removed } = totalLines(files);
  const commit = `make one commit on ${quoted(target)}: ${plural(files.length, 'file')}, +${added} -${removed}`;
  const unasked = new Set(plan.added);
  const rows = files.map(
    (file) =>
      `${`+${file.added} -${file.removed}`.padEnd(10)} ${printable(file.path)}${unasked.has(file.path) ? '  (new; only a checkpoint added it)' : ''}`,
  );
  return [
    ...section(`Finishing ${quoted(branch)} will:`, [
      `take ${plural(checkpoints, 'checkpoint')} out of the history`,
      ...(brought.length > 0
        ? [
            `bring along, unchanged, ${plural(brought.length, 'commit')} that came from elsewhere:`,
            ...commitRows(brought),
          ]
        : []),
      ...(manual > 0 ? [`${keepManual ? 'keep' : 'fold in'} ${plural(manual, 'commit')} of your own`] : []),
      files.length > 0 ? commit : 'make no new commit, since no change is left',
      ...(target === branch ? [] : [`switch to ${quoted(target)}, and remove the branch ${quoted(branch)}`]),
    ]),
    ...section('In the commit:', rows),
    ...section(
      'Left out:',
      skipped.map(({ path, detail }) => printable(`${path}: ${detail}`)),
    ),
  ];
}

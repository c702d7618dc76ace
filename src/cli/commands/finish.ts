import { totalLines } from '../../git/line-counts.js';
import { type FinishResult, finish } from '../../operations/finish/finish.js';
import { plural, quoted } from '../../support/text.js';
import { confirmAndAct } from '../ask/confirm.js';
import { type Invocation, openTargetToChange } from '../invocation.js';
import { listed } from '../render/listing.js';

export async function run(invocation: Invocation): Promise<undefined> {
  const { screen } = invocation;
  const { options } = await openTargetToChange(invocation);
  const result = await confirmAndAct(invocation, {
    act: (dryRun, signal) => finish({ ...options, dryRun, signal, onTerminal: screen.canAsk }),
    describe: (plan) => describe(plan, options.keepManual ?? false),
    question: 'Go ahead?',
  });
  screen.data(result);
  if (result.dryRun) return;
  const outcome = result.commit ? `Committed ${result.commit.slice(0, 7)} on` : 'Finished on';
  screen.say(
    `${screen.paint('green', '✓')} ${outcome} ${quoted(result.target)}. ${screen.aim('The checkpoints stay: gitbak log')}`,
  );
}

function describe({ branch, target, checkpoints, manual, files }: FinishResult, keepManual: boolean): string[] {
  const { added, removed } = totalLines(files);
  const commit = `make one commit on ${quoted(target)}: ${plural(files.length, 'file')}, +${added} -${removed}`;
  return [
    `Finishing ${quoted(branch)} will:`,
    ...listed([
      `take ${plural(checkpoints, 'checkpoint')} out of the history`,
      ...(manual > 0 ? [`${keepManual ? 'keep' : 'fold in'} ${plural(manual, 'commit')} of your own`] : []),
      files.length > 0 ? commit : 'make no new commit, since no change is left',
      ...(target === branch ? [] : [`switch to ${quoted(target)}, and remove the branch ${quoted(branch)}`]),
    ]),
  ];
}

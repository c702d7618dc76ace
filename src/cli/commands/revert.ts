import type { RevertResult } from '../../operations/restore/revert.js';
import { revert } from '../../operations/restore/revert.js';
import { GitbakError } from '../../support/errors.js';
import { printable } from '../../support/text.js';
import { reportRestore, restoreWithConsent } from '../ask/restore.js';
import { type Invocation, openTargetToChange } from '../invocation.js';
import { readOperands } from '../operands.js';
import { section } from '../render/listing.js';
import { describeRevert } from '../render/restore.js';

export async function run(invocation: Invocation): Promise<number> {
  const target = await openTargetToChange(invocation);
  const { whens, paths } = await readOperands(invocation, target, 1);
  let [when] = whens;
  if (when === undefined) {
    throw new GitbakError('usage', 'revert needs the WHEN of the checkpoint to take out, or a range FROM..TO', {
      hint: 'see what there is with: gitbak log',
    });
  }
  const act = async (dryRun: boolean): Promise<RevertResult> => {
    const step = await revert({ ...target.options, when: when ?? '', paths, dryRun });
    // What the user agreed to, even if `last` has come to mean another checkpoint meanwhile.
    when = step.source;
    return step;
  };
  const result = await restoreWithConsent(invocation, target, act, describeRevert);
  const code = reportRestore(invocation, result);
  if (!result.dryRun) invocation.screen.sayAll(section('Settle the conflicts in:', result.conflicts.map(printable)));
  return result.conflicts.length > 0 ? 1 : code;
}

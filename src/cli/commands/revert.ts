import type { Plan } from '../../operations/plan.js';
import { planRevert, type RevertResult } from '../../operations/restore/revert.js';
import { usageError } from '../../support/errors.js';
import { reportRestore, restoreWithConsent } from '../ask/restore.js';
import { type Invocation, openTargetToChange } from '../invocation.js';
import { readOperands } from '../operands.js';
import { describeRevert } from '../render/restore.js';

export async function run(invocation: Invocation): Promise<number> {
  const target = await openTargetToChange(invocation);
  const { whens, paths } = await readOperands(invocation, target, 1);
  const [when] = whens;
  if (when === undefined) {
    throw usageError(
      'revert needs the WHEN of the checkpoint to take out, or a range FROM..TO',
      'see what there is with: gitbak log',
    );
  }
  const plan = (earlier?: RevertResult): Promise<Plan<RevertResult>> =>
    planRevert(target.project, { ...target.options, when: earlier?.source ?? when, paths });
  const result = await restoreWithConsent(invocation, target, plan, describeRevert);
  return reportRestore(invocation, result);
}

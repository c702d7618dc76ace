import { planUndo } from '../../operations/restore/undo.js';
import { reportRestore, restoreWithConsent } from '../ask/restore.js';
import { type Invocation, openTargetToChange } from '../invocation.js';

export async function run(invocation: Invocation): Promise<number> {
  const target = await openTargetToChange(invocation);
  const result = await restoreWithConsent(invocation, target, () => planUndo(target.project));
  return reportRestore(invocation, result);
}

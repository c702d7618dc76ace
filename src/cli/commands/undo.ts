import { undo } from '../../recovery/restore.js';
import { type Invocation, openTarget } from '../invocation.js';
import { restoreWithConsent } from '../restoring.js';

export async function run(invocation: Invocation): Promise<number> {
  const { values } = await openTarget(invocation);
  return restoreWithConsent(invocation, (dryRun) => undo({ ...values, dryRun }));
}

import { undo } from '../../operations/restore/restore.js';
import { restoreWithConsent } from '../ask/restore.js';
import { type Invocation, openTarget } from '../invocation.js';

export async function run(invocation: Invocation): Promise<number> {
  const { values } = await openTarget(invocation);
  return restoreWithConsent(invocation, (dryRun) => undo({ ...values, dryRun }));
}

import { undo } from '../../operations/restore/undo.js';
import { restoreWithConsent } from '../ask/restore.js';
import { type Invocation, openTargetToChange } from '../invocation.js';

export async function run(invocation: Invocation): Promise<number> {
  const { options, workTree } = await openTargetToChange(invocation);
  return restoreWithConsent(invocation, workTree.repo.root, (dryRun) => undo({ ...options, dryRun }));
}

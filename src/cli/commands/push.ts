import { push } from '../../operations/transfer.js';
import { plural, printable } from '../../support/text.js';
import type { Invocation } from '../invocation.js';
import { namedRemote } from '../settings/remote.js';

export async function run(invocation: Invocation): Promise<undefined> {
  const { screen } = invocation;
  const { values, remote } = await namedRemote(invocation);
  const result = await push({ ...values, remote, onFirstUse: (warning) => screen.warn(warning) });
  const removed = result.removed > 0 ? `, and removed ${plural(result.removed, 'pruned one')}` : '';
  const where = `${printable(result.remote)} as ${result.machine}@…`;
  screen.data(result);
  screen.done(
    `Pushed ${plural(result.pushed, 'checkpoint')} to ${where}${removed}`,
    'Other branches, tags, the stash and repositories inside are not sent. For those, see: gitbak backup --help',
  );
  for (const warning of result.withheld ?? []) screen.warn(warning);
}

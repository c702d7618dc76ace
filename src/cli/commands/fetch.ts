import { fetch } from '../../operations/transfer.js';
import { plural, printable } from '../../support/text.js';
import type { Invocation } from '../invocation.js';
import { listed } from '../render/listing.js';
import { namedRemote } from '../settings/remote.js';

export async function run(invocation: Invocation): Promise<undefined> {
  const { screen } = invocation;
  const { values, remote } = await namedRemote(invocation);
  const result = await fetch({ ...values, remote });
  screen.data(result);
  screen.done(
    `Fetched ${plural(result.fetched, 'checkpoint')} from ${printable(result.remote)}`,
    ...listed(result.sessions.map(printable)),
    ...(result.fetched > 0 ? [screen.aim('To see them: gitbak log --all')] : []),
  );
}

import type { FetchResult } from '../../operations/transfer.js';
import { fetch } from '../../operations/transfer.js';
import { shellWord } from '../../platform/shell.js';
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
    ...(result.newest ? nextSteps(result.newest).map((line) => screen.aim(line)) : []),
  );
}

function nextSteps({ when, branch }: NonNullable<FetchResult['newest']>): string[] {
  return [
    `To see them: gitbak log${when === 'last' ? '' : ' --all'}`,
    ...(branch
      ? [`To get the branch of the newest: git switch -c ${shellWord(branch.name)} ${branch.commit.slice(0, 12)}`]
      : []),
    `To get its files: gitbak restore ${shellWord(when)}`,
  ];
}

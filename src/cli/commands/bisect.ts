import { bisect } from '../../operations/bisect/bisect.js';
import { shellWord } from '../../platform/shell.js';
import { printable } from '../../support/text.js';
import { onStopSignals } from '../host/signals.js';
import { type Invocation, openTarget } from '../invocation.js';
import { fileRows, patchLines } from '../render/change.js';
import { commitRows } from '../render/listing.js';

const MOST_PATCH_LINES = 60;

export async function run(invocation: Invocation): Promise<number> {
  const {
    screen,
    operands,
    rest: [command = '', ...args],
  } = invocation;
  const { options } = await openTarget(invocation);
  const result = await bisect({
    ...options,
    range: operands[0],
    command,
    args,
    quiet: options.verbose === false,
    signal: onStopSignals().signal,
    onTested: ({ id, verdict }) =>
      screen.say(`${printable(id)} ${verdict === 'skip' ? 'cannot be tested' : `is ${verdict}`}`),
  });
  screen.data(result);
  const { firstBad, candidates, files } = result;
  if (!firstBad) {
    screen.error({
      message: `some checkpoints could not be tested, so the first bad one is one of: ${candidates.map(printable).join(', ')}`,
      hint: `see what they changed with: gitbak diff ${shellWord(result.lastGood)} ${shellWord(candidates.at(-1) ?? '')}`,
    });
    return 1;
  }
  const [id, patch] = [shellWord(firstBad.id), patchLines(screen, result.patch)];
  const [good, { commits }] = [shellWord(result.lastGood), result];
  const isLong = patch.length > MOST_PATCH_LINES;
  screen.sayAll([
    `first bad checkpoint: ${printable(firstBad.id)}`,
    ...fileRows(files),
    ...(isLong ? [screen.aim(`To see that change, run: gitbak diff ${good} ${id}`)] : patch),
    ...(commits.length > 0
      ? ['That includes the changes of these commits, so the fault may be in one of them:', ...commitRows(commits)]
      : [screen.aim(`To take that change out, run: gitbak revert ${shellWord(`${result.lastGood}..${firstBad.id}`)}`)]),
  ]);
  return 0;
}

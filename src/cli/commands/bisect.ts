import { bisect } from '../../operations/bisect/bisect.js';
import { printable, shellWord } from '../../support/text.js';
import { onStopSignals } from '../host/signals.js';
import { type Invocation, openTarget } from '../invocation.js';
import { fileRows, patchLines } from '../render/change.js';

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
  // A commit, a pull or a switch between the two may have brought the fault.
  const isOwnChange = firstBad.session !== '' && files.length > 0;
  screen.sayAll([
    `first bad checkpoint: ${printable(firstBad.id)}`,
    ...fileRows(files),
    ...(patch.length > MOST_PATCH_LINES ? [] : patch),
    screen.aim(`For all that differs from the last good one, run: gitbak diff ${shellWord(result.lastGood)} ${id}`),
    ...(isOwnChange ? [screen.aim(`To take its change out, run: gitbak revert ${id}`)] : []),
  ]);
  return 0;
}

import { log } from '../../operations/log.js';
import { restore } from '../../operations/restore/restore.js';
import { GitbakError } from '../../support/errors.js';
import type { RepoOptions } from '../../worktree/work-tree.js';
import { ask } from '../ask/confirm.js';
import { restoreWithConsent } from '../ask/restore.js';
import { type Invocation, openTargetToChange } from '../invocation.js';
import type { Screen } from '../render/screen.js';
import { Timeline } from '../render/timeline.js';

const CHOICES_SHOWN = 15;

export async function run(invocation: Invocation): Promise<number> {
  const { screen, operands, rest: paths } = invocation;
  const { options, workTree } = await openTargetToChange(invocation);
  const asked = operands[0] ?? (await pick(options, paths, screen));
  let planned: string | undefined;
  return restoreWithConsent(invocation, workTree.repo.root, async (dryRun) => {
    // What the user agreed to, even if `20m` has come to mean another checkpoint meanwhile.
    const result = await restore({ ...options, when: planned ?? asked, paths, dryRun });
    planned = result.source;
    return result;
  });
}

async function pick(options: RepoOptions, paths: string[], screen: Screen): Promise<string> {
  const entries = screen.canAsk && !screen.isJson ? await log({ ...options, paths, limit: CHOICES_SHOWN }) : [];
  if (entries.length === 0) {
    throw new GitbakError('usage', 'restore needs a WHEN: a number, an id, a label or a time', {
      hint: 'see what there is with: gitbak log',
    });
  }
  screen.say(...new Timeline(screen).lines(entries), '');
  const answer = await ask((terminal, signal) =>
    terminal.promptLine('Which checkpoint? (number, id, label or time)', signal),
  );
  if (answer === '') throw new GitbakError('cancelled', 'no checkpoint was picked');
  // A number that only one row has means that row, whichever session it is in.
  const [only, another] = entries.filter(({ number }) => String(number) === answer.replace(/^#/, ''));
  return only && !another ? only.when : answer;
}

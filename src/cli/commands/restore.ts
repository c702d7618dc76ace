import { resolve } from 'node:path';
import type { RestoreResult } from '../../operations/restore/file-plan.js';
import { planRestore, restore } from '../../operations/restore/restore.js';
import { offerBranch } from '../../operations/transfer.js';
import { shellWord } from '../../platform/shell.js';
import { plural, quoted } from '../../support/text.js';
import { pickCheckpoint } from '../ask/checkpoint.js';
import { HunkAsker } from '../ask/hunks.js';
import { reportRestore, restoreWithConsent, warnerOf } from '../ask/restore.js';
import { type Invocation, openTargetToChange } from '../invocation.js';
import { readOperands } from '../operands.js';
import { nameAndTime } from '../render/change.js';
import { countOf, describeRestore, describeUncovered } from '../render/restore.js';

export async function run(invocation: Invocation): Promise<number> {
  const { screen } = invocation;
  const target = await openTargetToChange(invocation);
  const { whens, paths } = await readOperands(invocation, target, 1);
  const asked = whens[0] ?? (paths.length > 0 ? undefined : await pickCheckpoint(screen, target));
  const { to, patch, dryRun } = target.options;
  const options = { ...target.options, when: asked, paths, to: to && resolve(to) };

  if (patch) {
    const asker = new HunkAsker(screen);
    const result = await restore({ ...options, pick: (hunk) => asker.ask(hunk) });
    const isNothingPicked = asker.hasAsked && countOf(result) === 0;
    screen.sayAll(
      isNothingPicked ? ['No file was changed.'] : dryRun || !asker.hasAsked ? describeRestore(result, '') : [],
    );
    warnerOf(screen)(result);
    return reportRestore(invocation, result);
  }
  if (options.to !== undefined) {
    const result = await restore(options);
    const what = `${plural(result.written.length, 'file')} of ${result.checkpoint && nameAndTime(result.checkpoint)}`;
    screen.sayAll(describeUncovered(result, 'The checkpoint did not cover these:'));
    for (const { path, detail } of result.blocked) screen.warn({ message: `${quoted(path)} is not copied: ${detail}` });
    screen.say(
      `${dryRun ? 'This would copy' : `${screen.paint('green', '✓')} Copied`} ${what} into ${quoted(options.to)}.`,
    );
    screen.data(result);
    return result.blocked.length > 0 ? 1 : 0;
  }

  const result = await restoreWithConsent<RestoreResult>(
    invocation,
    target,
    (earlier) => planRestore(target.project, { ...options, when: earlier?.source ?? asked }),
    describeWithOffer,
  );
  const code = reportRestore(invocation, result);
  const branch = result.checkpoint && (await offerBranch(target.project.repo, result.checkpoint));
  if (branch)
    screen.say(
      `The checkpoint was taken on commits that no branch here has. To keep them, run: git branch ${shellWord(branch.name)} ${branch.commit.slice(0, 12)}`,
    );
  return code;
}

function describeWithOffer(plan: RestoreResult, folder: string): string[] {
  const offer = 'To keep those commits, and bring back only what was uncommitted then, add: --merge';
  return [...describeRestore(plan, folder), ...(plan.commits?.length && plan.checkpoint?.session ? [offer] : [])];
}

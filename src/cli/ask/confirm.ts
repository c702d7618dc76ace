import { GitbakError } from '../../support/errors.js';
import { onStopSignals } from '../host/signals.js';
import type { Invocation } from '../invocation.js';
import { TerminalInteractor } from './prompt.js';

export interface Change<Result> {
  /** The dry run and the real one are the same code. */
  act(dryRun: boolean, signal?: AbortSignal): Promise<Result>;
  /** What would be done. */
  describe(plan: Result): string[];
  /** Prints what else the user must know before they answer. */
  warn?(plan: Result): void;
  isEmpty?(plan: Result): boolean;
  question: string;
}

let interactor: TerminalInteractor | undefined;

/** Shows what will be done, asks, and does it. Under --dry-run, or with nothing to do, it returns the plan. */
export async function confirmAndAct<Result>({ values, screen }: Invocation, change: Change<Result>): Promise<Result> {
  const plan = await change.act(true);
  screen.sayAll(change.describe(plan));
  change.warn?.(plan);
  if (values.dryRun || change.isEmpty?.(plan)) return plan;
  if (!values.yes) {
    if (!screen.canAsk) {
      throw new GitbakError('usage', 'there is no terminal to ask on, so nothing was changed', {
        hint: 'to go ahead, add: --yes',
      });
    }
    if (screen.isJson) screen.remark(change.describe(plan).join('\n'));
    const isAgreed = await ask((terminal, signal) => terminal.promptYesNo(change.question, signal));
    if (!isAgreed) throw new GitbakError('refused', 'you said no, so nothing was changed');
  }
  // A first Ctrl+C lets the work finish, or take itself back.
  const { signal, release } = onStopSignals();
  return change.act(false, signal).finally(release);
}

export async function ask<Answer>(
  prompt: (terminal: TerminalInteractor, signal: AbortSignal) => Promise<Answer>,
): Promise<Answer> {
  const { signal, release } = onStopSignals();
  interactor ??= new TerminalInteractor();
  return prompt(interactor, signal).finally(release);
}

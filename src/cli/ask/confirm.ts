import { carryOut, type Outdated, type Plan } from '../../operations/plan.js';
import { refusedError, usageError } from '../../support/errors.js';
import { onStopSignals } from '../host/signals.js';
import type { Invocation } from '../invocation.js';
import { TerminalInteractor } from './prompt.js';

export interface Proposal<Result> {
  /** Gets the preview of a plan that has become outdated, so that a WHEN such as `20m` can keep its meaning. */
  plan(earlier?: Result): Promise<Plan<Result>>;
  /** What would be done. */
  describe(plan: Result): string[];
  /** Prints what else the user must know before they answer. */
  warn?(plan: Result): void;
  isEmpty?(plan: Result): boolean;
  /** An empty plan is applied too, unasked: it may end a change that was cut short. */
  appliesEmpty?: boolean;
  /** No work can be lost, so a script, which has no terminal to be asked on, needs no --yes. */
  isHarmless?: boolean;
  question: string;
}

let interactor: TerminalInteractor | undefined;

/** Shows what will be done, asks, and does just that. Under --dry-run, or with nothing to do, it returns the preview. */
export function confirmAndAct<Result>({ values, screen }: Invocation, proposal: Proposal<Result>): Promise<Result> {
  const isAgreed = async (preview: Result, outdated?: Outdated): Promise<boolean> => {
    if (outdated) screen.warn({ message: `${outdated.message}; this is the preview as it is now` });
    screen.sayAll(proposal.describe(preview));
    proposal.warn?.(preview);
    if (values.dryRun) return false;
    if (proposal.isEmpty?.(preview)) return proposal.appliesEmpty ?? false;
    if (values.yes || (proposal.isHarmless && !screen.canAsk)) return true;
    if (!screen.canAsk) {
      throw usageError('there is no terminal to ask on, so nothing was changed', 'to go ahead, add: --yes');
    }
    if (screen.isJson) screen.remark(proposal.describe(preview).join('\n'));
    if (await ask((terminal, signal) => terminal.promptYesNo(proposal.question, signal))) return true;
    throw refusedError('you said no, so nothing was changed');
  };
  return carryOut(proposal.plan, isAgreed, (plan, manner) => {
    // A first Ctrl+C lets the work finish, or take itself back.
    const { signal, release } = onStopSignals();
    return plan.apply({ ...manner, signal }).finally(release);
  });
}

export async function ask<Answer>(
  prompt: (terminal: TerminalInteractor, signal: AbortSignal) => Promise<Answer>,
): Promise<Answer> {
  const { signal, release } = onStopSignals();
  interactor ??= new TerminalInteractor();
  return prompt(interactor, signal).finally(release);
}

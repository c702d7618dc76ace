// A coding agent's turn is kept whole, or dropped whole: with a step missing, a revert would take out too much or too little.

import { isCommitId } from '../../checkpoint/store/format.js';
import type { Clone } from '../../git/stores.js';
import { stateOf } from '../../state/state.js';
import { pluck } from '../../support/lists.js';
import { DAY, MINUTE } from '../../support/units.js';
import { PRESENT } from '../../timeline/timeline.js';
import { isChanging } from '../../timeline/turns/spans.js';
import type { Turn } from '../../timeline/turns/turns.js';
import { keptIds, PERIOD_MS, type Verdict } from './retention.js';

/**
 * The numbers of the turns that may still be running. An interrupted agent never reports its stop, so a turn ends after
 * a day of silence.
 */
export function findRunningTurns(repo: Clone, turns: readonly Turn[], now: number): Set<number> {
  const latest = new Set(pluck((turns.length > 0 && stateOf(repo).turns.index.read()?.latest) || [], 1));
  return new Set(
    turns.flatMap(({ number, last }) =>
      latest.has(number) && last.kind !== 'stop' && now - last.time < DAY ? number : [],
    ),
  );
}

/** Keeps all that a turn needs if it is running, or if a checkpoint that it has made is kept for another reason. */
export function keepTurnsWhole(turns: readonly Turn[], running: ReadonlySet<number>, verdicts: Verdict[]): Verdict[] {
  for (const verdict of verdicts) verdict.reasons = verdict.reasons.filter((reason) => reason !== 'turn');
  const kept = keptIds(verdicts);
  const isKept = ({ number, spans }: Turn): boolean =>
    running.has(number) ||
    spans.some((span) => isChanging(span) && kept.has((span.to.state === PRESENT ? span.from : span.to).state));
  const whole = new Set(turns.filter(isKept));
  for (const turn of whole) for (const other of turn.leansOn) whole.add(other);
  const needed = new Set([...whole].flatMap(neededBy));
  for (const { checkpoint, reasons } of verdicts) if (needed.has(checkpoint.id)) reasons.push('turn');
  return verdicts;
}

/** The turns that have lost a checkpoint, and the turns that need none and are older than the retention period. */
export function findDroppedTurns(turns: readonly Turn[], staying: ReadonlySet<string>, now: number): Turn[] {
  return turns.filter((turn) => {
    const needed = neededBy(turn);
    return needed.length === 0 ? now - turn.start.time > PERIOD_MS : !needed.every((id) => staying.has(id));
  });
}

/** Removes each turn's part in its work tree. The record, with the prompt, goes once no work tree has a part left. */
export async function removeTurns(repo: Clone, dropped: readonly Turn[]): Promise<void> {
  if (dropped.length === 0) return;
  const { turns } = stateOf(repo);
  await turns.lock.holding(MINUTE, () => {
    for (const { number, start } of dropped) {
      const record = turns.of(number).read();
      const marks = record?.marks.filter(({ workTree }) => workTree !== start.workTree) ?? [];
      if (record && marks.length > 0) turns.of(number).write({ ...record, marks });
      else turns.of(number).remove();
    }
  });
}

function neededBy({ start, spans }: Turn): string[] {
  const states = [start.state, ...spans.flatMap(({ from, to }) => [from.state, to.state])];
  return states.filter((state) => state !== PRESENT && !isCommitId(state));
}

import { isPrintable } from '../../support/text.js';
import { readTurns, turnId } from '../../timeline/turns/turns.js';
import { type Invocation, openTarget } from '../invocation.js';

const MOST_OFFERED = 100;

/** Prints the WHENs that the completion scripts offer, one on each line. */
export async function run(invocation: Invocation): Promise<undefined> {
  const { project } = await openTarget(invocation);
  const [ids, labels] = [[] as string[], new Set<string>()];
  for await (const { checkpoint } of (await project.catalog()).withRefs(false)) {
    if (ids.length < MOST_OFFERED) ids.push(checkpoint.id);
    if (checkpoint.label !== null && checkpoint.reason === null) labels.add(checkpoint.label);
  }
  const turns = readTurns(project.repo).slice(0, MOST_OFFERED).map(turnId);
  if (turns.length > 0) turns.unshift('turn:last');
  invocation.screen.sayAll(['last', ...turns, ...ids, ...labels].filter(isPrintable));
}

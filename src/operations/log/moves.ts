import type { Checkpoint } from '../../checkpoint/store/format.js';
import { isAutomaticSubject } from '../../checkpoint/store/format.js';
import type { HeadMove } from '../../git/refs/reflog.js';
import { SECOND } from '../../support/units.js';

/** Takes from `moves` those that came after the checkpoint. Both go newest first. */
export function takeMovesAfter(moves: HeadMove[], { time, commit, parent, branch }: Checkpoint): HeadMove[] {
  const second = Math.floor(Date.parse(time) / SECOND) * SECOND;
  // The reflog has whole seconds. Within one, the move that left HEAD where the checkpoint found it came before.
  const isBefore = (move: HeadMove): boolean => {
    if (Date.parse(move.time) !== second) return Date.parse(move.time) < second;
    return (
      move.commit === commit ||
      (move.commit === parent && (move.kind !== 'switch' || !branch || move.detail === branch))
    );
  };
  const count = moves.findIndex(isBefore);
  return moves
    .splice(0, count === -1 ? moves.length : count)
    .filter(({ kind, detail }) =>
      kind === 'commit' ? !isAutomaticSubject(detail) : detail !== 'gitbak' || kind === 'switch',
    );
}

// The texts of `gitbak ui`'s previews. They come from the command line's, so that both say the same.

import type { CommitLine } from '../../git/objects/commit.js';
import type { RevertResult } from '../../operations/restore/revert.js';
import type { UndoResult } from '../../operations/undo/event.js';
import type { Action, Description } from '../../ui/protocol.js';
import type { Wording } from '../../ui/server/actions.js';
import { describeRescued, headingOfRescue, stepsOfRescue, warningsOfRescue } from './rescue.js';
import { describeOutcome, nameOfReverted, nameOfSource, warningsOf } from './restore.js';
import { nameOfTurn } from './turns.js';
import { headingOf, stepsInGit } from './undo.js';

export const WORDING: Wording = {
  describe(verb: Action['verb'], plan: UndoResult & Partial<RevertResult>): Description {
    const { event, turn, turns = [], regained = [], replaced = [], commits = [], uncovered, pushedTo = [] } = plan;
    const lines = (some: readonly CommitLine[]): string[] =>
      some.map(({ commit, subject }) => `${commit.slice(0, 7)} ${subject}`);
    const heading =
      verb === 'revert'
        ? `Taking out ${nameOfReverted(plan as RevertResult)}.`
        : event
          ? headingOf(event, plan).join('. ')
          : turn
            ? `Undoing ${nameOfTurn(turn)}.`
            : `Going back to ${nameOfSource(plan)}.`;
    const sections: Description['sections'] = [
      ['The range holds these turns:', turns.map(nameOfTurn)],
      ['In git, this will:', stepsInGit(plan)],
      [`These commits come back${pushedTo.length > 0 ? `; some are on ${pushedTo.join(', ')}` : ''}:`, lines(regained)],
      ['These will be on no branch of yours, unless you undo this:', lines(replaced)],
      ['In the files, it undoes these later commits:', lines(commits)],
      [
        'No checkpoint covers these, so they stay as they are:',
        uncovered.map(({ path, detail }) => `${path}: ${detail}`),
      ],
    ];
    return { heading, sections: sections.filter(([, items]) => items.length > 0) };
  },
  // Drop the advice to use --conflict-markers: the page has a button for it.
  warnings: (result) =>
    warningsOf(result).map((each) => ({ message: each.message.replace(/; [^;]*--conflict-markers$/, '') })),
  outcome: describeOutcome,
  describeRescue: (rescued) => ({
    heading: 'The project comes back from its vault. No file that is there is overwritten.',
    sections: rescued.map((each) => [headingOfRescue(each), stepsOfRescue(each)]),
  }),
  rescued: (rescued) => ({
    done: rescued.map(describeRescued).join(' '),
    warnings: rescued.flatMap(warningsOfRescue).map((message) => ({ message })),
  }),
};

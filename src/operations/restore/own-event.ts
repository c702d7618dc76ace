// A restore, revert or undo is an event too, so that it can be undone after later ones.

import { emptyEffects } from '../../checkpoint/events/interval.js';
import type { NewEvent } from '../../checkpoint/events/log.js';
import { addToLog, eventId, holdingLog, recordedEvents } from '../../checkpoint/events/log.js';
import { noteChanging } from '../../checkpoint/events/look.js';
import { nameRefs, withLoss } from '../../checkpoint/events/words.js';
import type { Snapshot } from '../../checkpoint/scan/snapshot.js';
import { Trees } from '../../git/objects/tree.js';
import type { Clone } from '../../git/stores.js';
import type { Project } from '../../project/project.js';
import type { Effects, EventRow } from '../../state/event-records.js';
import type { FileChangeRow, UndoRecord } from '../../state/records.js';
import { stateOf } from '../../state/state.js';
import { pluck } from '../../support/lists.js';
import { plural } from '../../support/text.js';
import { sum } from '../../support/units.js';

export interface OwnChange extends Pick<FileChangeRow, 'verb'>, Pick<UndoRecord, 'source'> {
  /** The number of the event that it takes back. */
  undoes?: number;
  /** What it changes in git besides the files. */
  git?: GitChange;
}

export interface GitChange {
  effects: Omit<Effects, 'files' | 'private'>;
  /** Throws unless the change can still be made as planned. It changes nothing that the user sees. */
  prepare(snapshot: Snapshot): Promise<void>;
  apply(snapshot: Snapshot): Promise<void>;
}

interface Share {
  project: Project;
  snapshot: Snapshot;
  record: UndoRecord;
}

const DONE = { restore: 'restored', revert: 'reverted', undo: 'went back to', 'event undo': 'undid' };

/**
 * Records an event in each repository that changes, innermost first. A run that finishes an interrupted change adds
 * none.
 */
export async function noteOwnEvents(
  { verb, source, undoes, git: ofTop }: OwnChange,
  batch: string,
  shares: readonly Share[],
): Promise<void> {
  const inside: NonNullable<Effects['inside']> = [];
  const count = sum(shares.map(({ record }) => record.steps.length));
  for (const { project, snapshot, record } of shares.toReversed()) {
    const { repo, prefix, clock } = project;
    const isTop = project === shares[0]?.project;
    const git = isTop ? ofTop : undefined;
    const inHead = await new Trees(snapshot.store).lookUp(
      snapshot.headTree,
      git?.effects.headRef ? pluck(record.steps, 'path') : [],
    );
    const files = record.steps.map(({ path, from, to }) => ({
      path,
      from,
      to,
      ...(git?.effects.headRef && { committed: inHead.get(path) ?? null }),
    }));
    const effects = {
      ...emptyEffects(snapshot),
      ...git?.effects,
      files,
      private: record.private ?? [],
      ...(isTop && { inside }),
    };
    const what = undoes ? `undid ${eventId(undoes)}` : `${DONE[verb]} ${source}`;
    const event: NewEvent = {
      type: verb === 'event undo' ? 'undo' : verb,
      time: clock.now(),
      summary: withLoss(
        what,
        [
          nameRefs(effects.refs),
          effects.switched && 'HEAD',
          effects.stash && 'the stash',
          count > 0 && plural(count, 'file'),
        ]
          .filter(Boolean)
          .join(', '),
      ),
      workTree: repo.workTreeId,
      branch: snapshot.head.branch,
      checkpoint: record.before,
      ...(effects.staged.length > 0 && { staged: stateOf(repo).look.read()?.staged?.commit }),
      batch,
      ...(isTop && { undoes }),
      effects,
    };
    const row = await holdingLog(repo, async () => ownEventOf(repo, batch) ?? (await addToLog(repo, [event]))[0]);
    noteChanging(repo, pluck([...files, ...effects.staged], 'path'));
    if (row && !isTop) inside.unshift([prefix.slice(shares[0]?.project.prefix.length, -1), row.number]);
  }
}

export function ownEventOf(repo: Clone, batch: string): EventRow | undefined {
  return recordedEvents(repo).findLast((row) => row.batch === batch);
}

// What the page lists.

import { pastChanges, undoable } from '../../files/past-changes.js';
import type { LogEntry, LogOptions } from '../../operations/log/log.js';
import { logPages } from '../../operations/log/log.js';
import type { RepoOptions } from '../../project/project.js';
import { Project } from '../../project/project.js';
import { pluck } from '../../support/lists.js';
import { listEvents } from '../../timeline/events.js';
import { asCheckpoint, Timeline } from '../../timeline/timeline.js';
import { findMoment } from '../../timeline/when.js';
import type { Events, Row } from '../protocol.js';

export async function* rows(options: LogOptions): AsyncGenerator<Row[]> {
  for await (const page of logPages(options)) yield page.map(toRow);
}

/** A browser's text box turns every line end into \n, so a text of several lines is also tried with \r\n. */
export async function* search(options: RepoOptions, text: string): AsyncGenerator<Row[]> {
  let isFound = false;
  for (const spelling of new Set([text, text.replaceAll('\n', '\r\n')])) {
    if (isFound) return;
    for await (const page of rows({ ...options, search: spelling, withCommits: true })) {
      isFound = true;
      yield page;
    }
  }
}

/** The row of any WHEN, even if no list has that row. */
export function rowOf(options: RepoOptions, when: string): Promise<Row> {
  return Project.look(options, async (project) => {
    const moment = await findMoment(await Timeline.read(project), when);
    return toRow({ ...asCheckpoint(moment), when: moment.when, files: [] });
  });
}

export async function readEvents(options: RepoOptions): Promise<Events> {
  const project = await Project.open(options);
  // A session looks at the files by itself.
  const found = await listEvents(project, { looksAtFiles: !project.session.holder, records: true }).finally(() =>
    project.endLook(),
  );
  const events = pluck(found, 'event');
  const [change] = undoable(pastChanges(project.repo));
  const own = found.find(({ row }) => row.batch && row.batch === change?.batch);
  const latest = found.find(({ row }) => row.batch);
  // The latest change was in a repository inside, which a plain undo would not reach, so name its event.
  if (latest && latest.project !== project)
    return { events, undoable: { summary: latest.event.summary, when: latest.event.id } };
  return { events, undoable: change && { summary: own?.event.summary ?? `the last ${change.verb}` } };
}

function toRow({
  commit: _c,
  tree: _t,
  parent: _p,
  reason: _r,
  workTree: _w,
  startedFrom: _s,
  nested: _n,
  ...row
}: LogEntry): Row {
  return row;
}

import { findUnstored } from '../checkpoint/scan/large-files.js';
import { describeSkips } from '../checkpoint/scan/skipped.js';
import { toText } from '../git/paths.js';
import type { Survey } from '../project/live-session.js';
import type { Project } from '../project/project.js';
import { pluck } from '../support/lists.js';
import { type Change, compareAll, only, pathsOf, reportUncompared } from './change.js';
import { PRESENT, Timeline } from './timeline.js';

/** What no checkpoint holds yet, in every layer. `command` is for the hints. End the project's look afterwards. */
export async function survey(project: Project, command: string | undefined = project.saveCommand): Promise<Survey> {
  const timeline = await Timeline.read(project);
  const present = await timeline.present();
  const bases = await timeline.momentsOf([present.git, (await timeline.catalog.newest()) ?? present.git]);
  const [sinceHead, sinceLast] = (await compareAll(
    bases.map((base) => [{ ...(base ?? present), nested: [] }, present]),
  )) as [Change, Change];
  reportUncompared(sinceLast);
  const notInHead = new Set(pathsOf(sinceHead.all));
  const differences = sinceLast.all.flatMap((each) =>
    each.kind === 'files' ? only([each], (path) => notInHead.has(path)) : present.trees.private ? each : [],
  );
  const differing = differences.flatMap(({ changes }) => pluck(changes, 'path'));
  const unsaved = [...new Set([...differing, ...(await findUnstored(present.snapshot))])].map(toText);
  const { skips } = await project.nested.visit(present.snapshot, async (inner) => {
    const found = (await inner.session.survey()) ?? (await survey(inner));
    for (const path of found.unsaved) unsaved.push(toText(inner.prefix.slice(project.prefix.length)) + path);
    return { id: PRESENT, skipped: found.skipped };
  });
  return { unsaved, skipped: describeSkips(project.repo.root, skips, command) };
}

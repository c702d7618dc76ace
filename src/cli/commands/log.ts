import { join } from 'node:path';
import { type LogEntry, type LogOptions, logPages } from '../../operations/log/log.js';
import type { Match } from '../../operations/log/search.js';
import { turns } from '../../operations/log/turns.js';
import { shellWord } from '../../platform/shell.js';
import { usageError, type Warning } from '../../support/errors.js';
import { localTime, printable, quoted } from '../../support/text.js';
import { lineOfEvent, listEvents } from '../../timeline/events.js';
import { keepHeapSmallIfSlow } from '../host/memory.js';
import { type Invocation, openTarget, type Target } from '../invocation.js';
import { readOperands } from '../operands.js';
import { writePaged } from '../render/pager.js';
import { type Screen, toJson } from '../render/screen.js';
import { TimelineView } from '../render/timeline.js';
import { turnLines } from '../render/turns.js';

type Pages = AsyncIterable<LogEntry[]>;

export async function run(invocation: Invocation): Promise<undefined> {
  const { screen } = invocation;
  keepHeapSmallIfSlow();
  const target = await openTarget(invocation);
  const { paths } = await readOperands(invocation, target, 0);
  let isWhole = true;
  const onWarning = (warning: Warning): void => {
    isWhole &&= warning.code !== 'uncompared';
    target.project.warn(warning);
  };
  const options = { ...target.options, paths, onWarning, withCommits: !screen.isJson, orFetched: !screen.isJson };
  if (options.turns) return listTurns(screen, target, options);
  let isEmpty = true;
  async function* pages(): Pages {
    for await (const page of logPages(options)) {
      isEmpty = false;
      yield page;
    }
  }
  // A user who limits or filters the rows wants to see each row, so none is folded.
  const isFolding =
    (options.fold ?? true) && paths.length === 0 && !options.patch && (options.limit ?? options.search) === undefined;
  const { repo } = target.project;
  const isPlain = !screen.isJson && !options.deleted && paths.length === 0 && options.search === undefined;
  const found = isPlain ? await listEvents(target.project, { looksAtFiles: false }) : [];
  // A restore or revert needs no event row: the label of its checkpoint shows it.
  const view = new TimelineView(screen, {
    isFolding,
    events: found.filter(({ event: { kind } }) => kind !== 'restore' && kind !== 'revert').map(lineOfEvent),
  });
  const isUncut = (options.limit ?? options.since) === undefined;
  const forPeople = options.deleted
    ? asDeleted(screen, repo.root, pages())
    : asTimeline(screen, repo.root, view, pages(), isUncut);
  await writePaged(screen, repo, screen.isJson ? asJson(pages()) : forPeople);
  if (isEmpty && options.limit !== 0)
    screen.sayAll(isWhole ? nothingFound(screen, options) : ['Nothing was found in what could be compared.']);
}

async function listTurns(screen: Screen, { project }: Target, options: LogOptions): Promise<undefined> {
  if (options.patch || options.deleted || options.all || options.search !== undefined) {
    throw usageError(
      '--turns does not go with -p, -S, --deleted or --all',
      "for one turn's change, run: gitbak show turn:last",
    );
  }
  const found = await turns(options);
  screen.data(found);
  if (found.length === 0) screen.say('No turn was found. Coding agents record them after: gitbak agent install');
  if (!screen.isJson) await writePaged(screen, project.repo, asText(found.flatMap((turn) => turnLines(screen, turn))));
}

async function* asJson(pages: Pages): AsyncGenerator<string> {
  let opening = '[';
  for await (const page of pages) {
    yield opening + page.map(toJson).join(',');
    opening = ',';
  }
  yield opening === '[' ? '[]\n' : ']\n';
}

async function* asTimeline(
  screen: Screen,
  root: string,
  timeline: TimelineView,
  pages: Pages,
  isWhole: boolean,
): AsyncGenerator<string> {
  let gone: Match | undefined;
  for await (const page of pages) {
    gone ??= page.flatMap(({ matches = [] }) => matches).find(({ change }) => change === 'went');
    yield* asText(timeline.lines(page));
  }
  yield* asText(timeline.end({ isWhole }));
  const command = gone && `gitbak restore -p ${shellWord(gone.before)} -- ${shellWord(join(root, gone.path))}`;
  if (command) yield `${screen.aim(`To bring back the last that was removed, run: ${command}`)}\n`;
}

async function* asDeleted(screen: Screen, root: string, pages: Pages): AsyncGenerator<string> {
  let example: string | undefined;
  for await (const page of pages) {
    for (const { when, id, time, deleted = [] } of page) {
      if (example === undefined) yield 'These files are gone. Each is shown with what holds its last version:\n';
      example ??= `gitbak restore ${shellWord(when.startsWith('#') ? when.slice(1) : id)} -- ${shellWord(join(root, deleted[0] ?? ''))}`;
      yield* asText(
        deleted.map((path) => `  ${localTime(time)}  ${screen.paint('yellow', when.padEnd(6))}  ${printable(path)}`),
      );
    }
  }
  if (example) yield `${screen.aim(`To bring the first back, run: ${example}`)}\n`;
}

function asText(lines: readonly string[]): string[] {
  return lines.length > 0 ? [`${lines.join('\n')}\n`] : [];
}

function nothingFound(screen: Screen, options: LogOptions): string[] {
  const { paths = [], search, deleted, since, all } = options;
  const lately = since === undefined ? '' : ` since ${quoted(since)}`;
  const cases: [unknown, string][] = [
    [deleted, `No saved file has gone${lately}.`],
    [
      search !== undefined,
      screen.aim(
        `That exact text came or went in no checkpoint${lately}. For what has changed since the last, run: gitbak diff`,
      ),
    ],
    [paths.length > 0, `No checkpoint changed that${lately}.`],
    [lately, `No checkpoint was taken${lately}.`],
  ];
  const none = cases.find(([applies]) => applies)?.[1] ?? screen.aim('No checkpoints yet. Take one with: gitbak now');
  return [none, ...(all ? [] : ['For fetched ones, and those of other work trees, add: --all'])];
}

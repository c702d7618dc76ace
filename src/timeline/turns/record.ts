import { GitConfig } from '../../git/config.js';
import { isWithin } from '../../git/paths.js';
import type { Clone } from '../../git/stores.js';
import type { AgentEvent, IterationResult } from '../../project/live-session.js';
import type { Project } from '../../project/project.js';
import { findDestroyed, isGenerated, listIgnoredFiles, stampsOf } from '../../project/unsaved.js';
import { stateOf } from '../../state/state.js';
import type { Destroyed, TurnIndex, TurnMark, TurnRecord } from '../../state/turn-records.js';
import { toFailure } from '../../support/errors.js';
import { pluck } from '../../support/lists.js';
import { MINUTE } from '../../support/units.js';

// Cursor and Copilot also run the hooks that were installed for Claude Code.
const AGENT_WITH_SHARED_HOOKS = 'claude';
const MOST_REMEMBERED = 100;
const MOST_PATHS = 20;

/** Saves for the hooks of coding agents, and notes the outcome in their turns. */
export class TurnRecorder {
  readonly #project: Project;
  #listing: Promise<unknown> | undefined;

  constructor(project: Project) {
    this.#project = project;
  }

  /** A failure is warned of and noted for `status`, and not thrown. */
  async record(event: AgentEvent, save: () => Promise<IterationResult>): Promise<void> {
    const project = this.#project;
    const { repo, clock } = project;
    try {
      const result = await save();
      const state = result.state ?? result.checkpoint?.id ?? (await project.savedState()).id;
      const { kind, tool, actor, runsOn, paths, outside, others } = event;
      const isNamed = (path: string): number => Number(paths?.some((each) => isWithin(each, path)) ?? false);
      const skipped = pluck(result.skipped, 'path').sort((one, other) => isNamed(other) - isNamed(one));
      const [time, isLate] = [clock.now(), Date.now() > event.deadline];
      await this.settled();
      const isFirst = await addMark(project, event, {
        ...{ kind, tool, actor, runsOn, paths, outside, others, workTree: repo.workTreeId, state, time },
        isLate: isLate || undefined,
        skipped: ifAny(skipped.slice(0, MOST_PATHS)),
        destroyed: ifAny(destroyedSinceLastHook(repo, { isHook: true })),
      });
      // Listing the ignored files reads every folder. After a prompt, let it run while the model thinks.
      if (isFirst) this.#listing = stampUnsavedFiles(project, skipped).catch(() => {});
      if (kind !== 'prompt') await this.settled();
      if (isLate) throw new Error('the files were saved only after the agent had gone on');
      stateOf(repo).hookError.remove();
    } catch (error) {
      await noteHookFailure(project, event.agent, error);
    }
  }

  async settled(): Promise<void> {
    await this.#listing;
  }
}

export async function noteHookFailure(project: Project, agent: string, error: unknown): Promise<void> {
  const cause = toFailure(error);
  const failure = { ...cause, message: `a hook for ${agent} failed: ${cause.message}` };
  project.warn(failure);
  const time = new Date(project.clock.now()).toISOString();
  // The write fails if the repository is gone. The warning above is in the log all the same.
  await stateOf(project.repo)
    .hookError.update(() => ({ ...failure, time }))
    .catch(() => {});
}

/** Which ignored and skipped files from the start of the latest turn have changed or gone since the last hook. */
export function destroyedSinceLastHook(repo: Clone, { isHook } = { isHook: false }): Destroyed[] {
  const file = stateOf(repo).ignored;
  const before = file.read()?.stamps ?? [];
  const stamps = stampsOf(repo.root, pluck(before, 0));
  const destroyed = findDestroyed(before, stamps);
  if (isHook && destroyed.length > 0) file.write({ stamps });
  return destroyed;
}

/** The part that another work tree has of a turn. Undefined if it has none, or cannot be opened. */
export async function partIn(
  project: Project,
  root: string,
  key: string | undefined,
): Promise<{ number: number; record: TurnRecord; isSameClone: boolean } | undefined> {
  const other = await project.openOther(root).catch(() => undefined);
  const turns = other && stateOf(other.repo).turns;
  for (const number of turns?.numbers() ?? []) {
    const record = turns?.of(number).read();
    if (record && record.key === key)
      return { number, record, isSameClone: turns?.index.path === stateOf(project.repo).turns.index.path };
  }
  return undefined;
}

async function stampUnsavedFiles(project: Project, skipped: readonly string[]): Promise<void> {
  const ignored = (await listIgnoredFiles(project)).filter((path) => !isGenerated(path));
  const paths = [...new Set([...skipped.slice(0, MOST_PATHS), ...ignored])];
  const file = stateOf(project.repo).ignored;
  if (paths.length > 0) await file.update(() => ({ stamps: stampsOf(project.repo.root, paths) }));
  else file.remove();
}

/** Adds the mark to its turn. True if it is the turn's first mark in this work tree. */
async function addMark(project: Project, event: AgentEvent, mark: TurnMark): Promise<boolean> {
  const { agent, session, turn: key } = event;
  const { turns } = stateOf(project.repo);
  return turns.lock.holding(MINUTE, async () => {
    const { highest, latest, keys = [] } = turns.index.read() ?? { highest: turns.numbers()[0] ?? 0, latest: [] };
    const known = key ? keys : mark.kind === 'prompt' ? [] : latest;
    const number = known.find(([each]) => each === (key ?? session))?.[1] ?? 0;
    const present = turns.of(number).read();
    const isFirst = !present?.marks.some(({ workTree }) => workTree === mark.workTree);
    if (isFirst && !['prompt', 'before', 'after'].includes(mark.kind)) return false;
    if (present) {
      const marks = mark.kind === 'prompt' && !isFirst ? present.marks : [...present.marks, mark];
      turns
        .of(number)
        .write({ ...present, agent: present.agent === AGENT_WITH_SHARED_HOOKS ? agent : present.agent, marks });
      return isFirst;
    }
    const adding = (list: TurnIndex['latest'], name: string | undefined): TurnIndex['latest'] =>
      name ? [...list.filter(([each]) => each !== name).slice(-MOST_REMEMBERED), [name, highest + 1]] : list;
    const prompt = await promptOf(project, event);
    // Write the index first, so that a kill never lets the number be used twice.
    turns.index.write({ highest: highest + 1, latest: adding(latest, session), keys: adding(keys, key) });
    turns.of(highest + 1).write({ agent, prompt, session, key, marks: [mark] });
    return true;
  });
}

async function promptOf(project: Project, { prompt, home, turn, recordsPrompt }: AgentEvent): Promise<string | null> {
  const isElsewhere = home !== undefined && home !== project.repo.root;
  const text = prompt ?? (isElsewhere ? (await partIn(project, home, turn))?.record.prompt : null);
  return text && (recordsPrompt ?? (await GitConfig.read(project.repo)).isOn('gitbak.prompts', true)) ? text : null;
}

function ifAny<T>(items: T[]): T[] | undefined {
  return items.length > 0 ? items : undefined;
}

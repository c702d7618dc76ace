import { GitConfig } from '../git/config.js';
import type { AgentEvent, IterationResult } from '../project/live-session.js';
import type { Project } from '../project/project.js';
import type { TurnMark, TurnRecord } from '../state/records.js';
import { stateOf } from '../state/state.js';
import { toFailure } from '../support/errors.js';
import { MINUTE, SECOND } from '../support/units.js';

// Cursor and Copilot also run the hooks that were installed for Claude Code.
const BORROWED = 'claude';
const ECHO_MS = 3 * SECOND;
const MOST_SESSIONS = 100;
const MOST_SKIPPED = 20;

/** Saves, and notes the outcome in the agent's turn. A failure is warned of and noted for `status`, and not thrown. */
export async function recordAgentEvent(
  project: Project,
  event: AgentEvent,
  save: () => Promise<IterationResult>,
): Promise<void> {
  const { repo, clock } = project;
  try {
    const result = await save();
    const state = result.state ?? result.checkpoint?.id ?? (await project.savedState()).id;
    const skipped = result.skipped.slice(0, MOST_SKIPPED).map(({ path }) => path);
    const [time, isLate] = [clock.now(), Date.now() > event.deadline];
    const { kind, tool } = event;
    const doubts = { ...(isLate && { isLate }), ...(skipped.length > 0 && { skipped }) };
    await addMark(project, event, { kind, tool, workTree: repo.workTreeId, state, time, ...doubts });
    if (isLate) throw new Error('the files were saved only after the agent had gone on');
    stateOf(repo).hookError.remove();
  } catch (error) {
    await noteHookFailure(project, event.agent, error);
  }
}

export async function noteHookFailure(project: Project, agent: string, error: unknown): Promise<void> {
  const cause = toFailure(error);
  const failure = { ...cause, message: `a hook for ${agent} failed: ${cause.message}` };
  project.warn(failure);
  const time = new Date(project.clock.now()).toISOString();
  // The repository may be gone, and the log has it.
  await stateOf(project.repo)
    .hookError.update(() => ({ ...failure, time }))
    .catch(() => {});
}

async function addMark({ repo }: Project, event: AgentEvent, mark: TurnMark): Promise<void> {
  const { agent, session, promptId, recordsPrompt } = event;
  const isRecorded =
    event.prompt !== undefined && (recordsPrompt ?? (await GitConfig.read(repo)).isOn('gitbak.prompts', true));
  const prompt = (isRecorded && event.prompt) || null;
  const { turns } = stateOf(repo);
  await turns.lock.holding(MINUTE, () => {
    const { highest, latest } = turns.index.read() ?? { highest: turns.numbers()[0] ?? 0, latest: [] };
    const number = latest.find(([each]) => each === session)?.[1] ?? 0;
    const present = turns.of(number).read();
    const fresh = { agent, prompt, promptId, marks: [mark] };
    // A tool after the stop begins a turn too: the hook for its prompt may have failed.
    const isAnew = mark.kind === 'before' && present?.marks.at(-1)?.kind === 'stop';
    if (present && !isAnew && (mark.kind !== 'prompt' || isEcho(present, fresh))) {
      const marks = mark.kind === 'prompt' ? present.marks : [...present.marks, mark];
      turns.of(number).write({ ...present, agent: present.agent === BORROWED ? agent : present.agent, marks });
    } else if (mark.kind !== 'stop') {
      const others = latest.filter(([each]) => each !== session).slice(-MOST_SESSIONS);
      // The number first, so that a kill never lets it be used twice.
      turns.index.write({ highest: highest + 1, latest: [...others, [session, highest + 1]] });
      turns.of(highest + 1).write(fresh);
    }
  });
}

/** Whether the hook has fired twice for one prompt. */
function isEcho(turn: TurnRecord, again: TurnRecord): boolean {
  if (turn.prompt !== again.prompt) return false;
  if (turn.promptId && again.promptId) return turn.promptId === again.promptId;
  return turn.marks.length === 1 && (again.marks[0]?.time ?? 0) - (turn.marks[0]?.time ?? 0) < ECHO_MS;
}

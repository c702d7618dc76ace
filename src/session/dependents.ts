import type { FSWatcher } from 'node:fs';
import { linkedWorkTrees, workTreeLists } from '../git/git-dir.js';
import { holdsRepository } from '../git/paths.js';
import { pathWithin } from '../platform/paths.js';
import { Project } from '../project/project.js';
import { settingsInside } from '../project/settings.js';
import { toFailure, type Warning } from '../support/errors.js';
import { quoted } from '../support/text.js';
import type { SessionContext } from './context.js';
import type { GitbakEvent } from './events.js';
import { ImpliedSession } from './implied.js';
import { watchFiles } from './watch/source.js';

const RECHECK_MS = 300;
const MOST_RECHECKS = 200;

/** Keeps an implied session in each repository inside the work tree, and in each linked work tree. */
export class Dependents {
  readonly #context: SessionContext;
  readonly #onSavedInside: () => void;
  readonly #sessions = new Map<string, Promise<ImpliedSession | undefined>>();
  readonly #ending = new Set<Promise<void>>();
  #watches: FSWatcher[] = [];
  #recheck: NodeJS.Timeout | undefined;
  #rechecks = 0;
  #isClosed = false;

  constructor(context: SessionContext, onSavedInside: () => void) {
    this.#context = context;
    this.#onSavedInside = onSavedInside;
  }

  /**
   * Starts and ends sessions, to match the repositories and work trees that exist now. If none has changed, it starts
   * no process.
   */
  follow(): void {
    if (this.#isClosed) return;
    const { project, settings } = this.#context;
    const { repo, nested } = project;
    if (settings.worktrees) this.#watchWorkTrees();
    const linked = settings.worktrees ? linkedWorkTrees(repo).filter(({ id }) => id !== repo.workTreeId) : [];
    const ready = linked.flatMap(({ root, isPresent, isReady }) => (isPresent && isReady ? root : []));
    // A new work tree is covered once git has checked it out. That raises no event here, so look again.
    if (ready.length < linked.length && this.#rechecks++ < MOST_RECHECKS) this.#followSoon();
    const wanted = [...nested.roots, ...ready];
    for (const root of this.#sessions.keys()) if (!wanted.includes(root)) this.#end(root);
    for (const root of wanted)
      if (!this.#sessions.has(root)) this.#sessions.set(root, this.#begin(root, !ready.includes(root)));
  }

  /** Resolves once the sessions that it has started are saving. */
  async started(): Promise<void> {
    await Promise.all(this.#sessions.values());
  }

  /** Ends every session, each with a last checkpoint. */
  async close(): Promise<void> {
    // A work tree that was added since the last look gets a checkpoint too.
    if (this.#watches.length > 0) this.follow();
    this.#isClosed = true;
    clearTimeout(this.#recheck);
    for (const watch of this.#watches) watch.close();
    for (const root of this.#sessions.keys()) this.#end(root);
    await Promise.all(this.#ending);
  }

  async #begin(root: string, isInside: boolean): Promise<ImpliedSession | undefined> {
    const { project, access, settings } = this.#context;
    const { intervalMinutes, watch, settleSeconds, background } = settings;
    const saving = project.settings;
    const given = isInside
      ? settingsInside(saving, pathWithin(project.repo.root, root) ?? '')
      : { ...saving, commitPrefix: saving.prefix, outputs: undefined };
    const onEvent = (event: GitbakEvent): void => {
      // After an error the folder may be no repository any more. The outer work tree must then save its files, or name
      // them as skipped.
      if ((event.type === 'checkpoint' || event.type === 'error') && isInside) this.#onSavedInside();
      if (event.type === 'checkpoint' && !isInside) this.#context.onSavedBeside();
      // For a repository inside, the outer session already reports the skipped files.
      if (event.type === 'skipped' && !isInside)
        this.#warn(root, { message: `skipped ${quoted(event.path)}: ${event.detail}` });
      if (event.type === 'warning' || (event.type === 'error' && event.streak === 2)) this.#warn(root, event);
    };
    try {
      const options = {
        ...access,
        ...given,
        repoPath: root,
        clock: project.clock,
        intervalMinutes,
        // A linked work tree may be gone again before the next tick.
        watch: watch || !isInside,
        settleSeconds,
        background,
        onEvent,
        onSavedByOther: isInside ? this.#onSavedInside : undefined,
      };
      const inner = await Project.open(options);
      if (inner.repo.root !== root) return undefined;
      const session = new ImpliedSession(this.#context.Session, inner, options);
      await session.begin({}, (error) => {
        this.#warn(root, toFailure(error));
        if (isInside) this.#onSavedInside();
      });
      return session;
    } catch (error) {
      if (!isInside) this.#warn(root, toFailure(error));
      // So that the next look tries again.
      this.#sessions.delete(root);
      return undefined;
    }
  }

  #end(root: string): void {
    const ending = Promise.resolve(this.#sessions.get(root))
      .then((session) => session?.end())
      .catch((error: unknown) => this.#warn(root, toFailure(error)))
      .finally(() => this.#ending.delete(ending));
    this.#sessions.delete(root);
    this.#ending.add(ending);
  }

  // A repository that has been removed has nothing left to save, so it needs no warning.
  #warn(root: string, { message, hint }: Warning): void {
    if (holdsRepository(root, '')) this.#context.project.warn({ message: `in ${quoted(root)}: ${message}`, hint });
  }

  #watchWorkTrees(): void {
    for (const watch of this.#watches) watch.close();
    this.#watches = watchFiles(workTreeLists(this.#context.project.repo), () => {
      this.#rechecks = 0;
      this.#followSoon();
    });
  }

  #followSoon(): void {
    this.#recheck ??= setTimeout(() => {
      this.#recheck = undefined;
      this.follow();
    }, RECHECK_MS).unref();
  }
}

import type { JSX } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import type { Action } from '../protocol.js';
import { useAnswer } from './api.js';
import { Browser } from './browser.js';
import { Confirm, type Done } from './confirm.js';
import { Project } from './context.js';
import { nameOfProject, visible } from './format.js';
import { useTimeline } from './live.js';
import { Pending, Problem } from './parts.js';
import { HealthOf, ProjectPicker } from './projects.js';

const WIDE = 1100;
const HEALTH_MS = 30_000;

export function App(): JSX.Element {
  const { value: roots = [], failure } = useAnswer<string[]>('projects', {});
  const [picked, setPicked] = useState(sessionStorage.getItem('project'));
  const project = roots.find((root) => root === picked) ?? roots[0];
  const pick = (root: string): void => {
    sessionStorage.setItem('project', root);
    setPicked(root);
  };
  if (project) return <ProjectPage key={project} project={project} onPick={pick} />;
  return (
    <>
      <header>
        <h1>gitbak</h1>
      </header>
      <main>
        <Pending failure={failure} />
      </main>
    </>
  );
}

function ProjectPage({ project, onPick }: { project: string; onPick(root: string): void }): JSX.Element {
  const timeline = useTimeline(project);
  const [isSplit, setSplit] = useState(innerWidth >= WIDE);
  const [history, setHistory] = useState<{ path: string; time?: string }>();
  const [action, setAction] = useState<Action>();
  const [[actions, done], setDone] = useState<[number, Done?]>([0]);
  const [isPicking, setPicking] = useState(false);
  const [looks, setLooks] = useState(0);
  const propose = (next: Action): void => {
    setDone([actions]);
    setAction(next);
  };
  const version = `${timeline.version} ${actions}`;
  useEffect(() => {
    document.title = `${nameOfProject(project)} · gitbak`;
    // Health takes a look at every file, so not while nobody is watching.
    const look = (): void => void (document.hidden || setLooks(Date.now()));
    const timer = setInterval(look, HEALTH_MS);
    addEventListener('focus', look);
    return () => {
      clearInterval(timer);
      removeEventListener('focus', look);
    };
  }, [project]);
  const shared = {
    project,
    version: `${version} ${looks}`,
    isSplit,
    setSplit,
    propose,
    showHistory: (path: string, time?: string) => setHistory({ path, time }),
  };
  return (
    <Project.Provider value={shared}>
      <header>
        <h1>gitbak</h1>
        <button
          type="button"
          aria-haspopup="dialog"
          aria-label={`Project: ${nameOfProject(project)}`}
          onClick={() => setPicking(true)}
        >
          {nameOfProject(project)} ▾
        </button>
        <span class="what" />
        {timeline.isDone && !timeline.failure && <HealthOf project={project} version={shared.version} />}
        <button type="button" onClick={() => propose({ verb: 'undo' })}>
          Undo last restore
        </button>
      </header>
      <aside aria-label="Messages" aria-live="polite">
        {timeline.failure && <Problem problem={timeline.failure} isError />}
        {done && (
          <div class="notice good bar">
            <span class="what">{visible(done.done)}</span>
            <button type="button" onClick={() => setDone([actions])}>
              Dismiss
            </button>
          </div>
        )}
        {done?.warnings.map((warning) => (
          <Problem key={warning.message} problem={warning} />
        ))}
      </aside>
      <Browser timeline={timeline} history={history} onLeaveHistory={() => setHistory(undefined)} />
      {action && (
        <Confirm
          action={action}
          onClose={(outcome) => {
            setAction(undefined);
            if (outcome)
              setDone([
                actions + 1,
                action.verb === 'undo' ? { ...outcome, done: `Undone. ${outcome.done}` } : outcome,
              ]);
          }}
        />
      )}
      {isPicking && (
        <ProjectPicker
          current={project}
          onPick={(root) => {
            setPicking(false);
            onPick(root);
          }}
        />
      )}
    </Project.Provider>
  );
}

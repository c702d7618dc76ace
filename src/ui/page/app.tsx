import type { JSX } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import type { Action, Done, Events, HealthReport, ListedProject } from '../protocol.js';
import { useAnswer } from './api.js';
import { Browser } from './browser.js';
import { Confirm } from './confirm.js';
import { Project } from './context.js';
import { nameOfProject, visible } from './format.js';
import { useTimeline } from './live.js';
import { Pending, Problem, Prose } from './parts.js';
import { type Go, type Place, usePlace } from './place.js';
import { HealthLine, Lost, ProjectPicker } from './projects.js';

const WIDE = matchMedia('(min-width: 1100px)');
const HEALTH_MS = 30_000;

export function App(): JSX.Element {
  const [place, go] = usePlace();
  const { value: [first] = [], failure } = useAnswer<ListedProject[]>('projects', place.project ? undefined : {});
  useEffect(() => first && go({ ...place, project: first.root }, { skipsHistory: true }), [first]);
  if (place.project) return <ProjectPage key={place.project} project={place.project} place={place} go={go} />;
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

function ProjectPage({ project, place, go }: { project: string; place: Place; go: Go }): JSX.Element {
  const timeline = useTimeline(project);
  const [isSplit, setSplit] = useState(WIDE.matches);
  useEffect(() => {
    WIDE.onchange = (): void => setSplit(WIDE.matches);
  }, []);
  const [action, setAction] = useState<Action>();
  const [[actions, done], setDone] = useState<[number, Done?]>([0]);
  const [isPicking, setPicking] = useState(false);
  const saved = `${timeline.version} ${actions}`;
  const version = `${saved} ${useLooks()}`;
  // Ask for health and events only after the timeline, so that they do not delay the first view.
  const later = timeline.isDone && !timeline.failure ? { project } : undefined;
  const health = useAnswer<HealthReport>('health', later, version);
  const events = useAnswer<Events>('events', later, version);
  const projects = useAnswer<ListedProject[]>('projects', {}, `${timeline.failure?.message} ${actions} ${isPicking}`);
  const { word, lost } = projects.value?.find(({ root }) => root === project) ?? {};
  const propose = (next: Action): void => {
    setDone([actions]);
    setAction(next);
  };
  useEffect(() => {
    document.title = `${nameOfProject(project)} · gitbak`;
  }, [project]);
  const undoable = events.value?.undoable;
  return (
    <Project.Provider value={{ project, word, place, go, saved, version, isSplit, setSplit, propose }}>
      <header>
        <h1>gitbak</h1>
        <button
          type="button"
          class="cut"
          aria-haspopup="dialog"
          aria-label={`Project: ${nameOfProject(project)}`}
          onClick={() => setPicking(true)}
        >
          <span>{nameOfProject(project)}</span> ▾
        </button>
        {undoable && (
          <button
            type="button"
            class="cut"
            title={undoable.summary}
            onClick={() => propose({ verb: 'undo', when: undoable.when })}
          >
            <span>Undo: {visible(undoable.summary)}</span>
          </button>
        )}
        <span class="what" />
        {later && <HealthLine health={health} />}
        {health.value?.canRescue && (
          <button type="button" onClick={() => propose({ verb: 'rescue' })}>
            Rescue
          </button>
        )}
      </header>
      <aside aria-label="Messages" aria-live="polite">
        {timeline.failure && !lost && <Problem problem={timeline.failure} isError />}
        {done && (
          <div class={`notice bar ${done.isPartial ? 'warning' : 'good'}`}>
            <p class="wide">
              <Prose text={done.done} />
            </p>
            <button type="button" onClick={() => setDone([actions])}>
              Dismiss
            </button>
          </div>
        )}
        {done?.warnings.map((warning) => (
          <Problem key={warning.message} problem={warning} />
        ))}
      </aside>
      {lost ? (
        <Lost project={lost} />
      ) : (
        <Browser timeline={timeline} events={events} isRunning={health.value?.running} />
      )}
      {action && (
        <Confirm
          action={action}
          onClose={(outcome) => {
            setAction(undefined);
            if (outcome) setDone([actions + 1, outcome]);
          }}
        />
      )}
      {isPicking && (
        <ProjectPicker
          projects={projects}
          onPick={(root) => {
            setPicking(false);
            if (root !== project) go({ project: root });
          }}
        />
      )}
    </Project.Provider>
  );
}

/** Changes whenever the files are worth another look. A look reads every file, so a hidden tab takes none. */
function useLooks(): number {
  const [looks, setLooks] = useState(0);
  useEffect(() => {
    const look = (): void => void (document.hidden || setLooks(Date.now()));
    const timer = setInterval(look, HEALTH_MS);
    addEventListener('focus', look);
    return () => {
      clearInterval(timer);
      removeEventListener('focus', look);
    };
  }, []);
  return looks;
}

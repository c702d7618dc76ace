import type { JSX } from 'preact';
import { useContext } from 'preact/hooks';
import type { HealthReport, ListedProject } from '../protocol.js';
import { type Loaded, useAnswer } from './api.js';
import { Project } from './context.js';
import { ageOf, nameOfProject, plural, timeOf, visible } from './format.js';
import { Dialog, Path, Pending, Prose } from './parts.js';

export function ProjectPicker({
  projects,
  onPick,
}: {
  projects: Loaded<ListedProject[]>;
  onPick(root: string): void;
}): JSX.Element {
  const shared = useContext(Project);
  return (
    <Dialog title="Projects" onClose={() => onPick(shared.project)}>
      {!projects.value && <Pending failure={projects.failure} />}
      <ul class="projects">
        {projects.value?.map(({ root, word, lost }) => (
          <li key={root}>
            <button type="button" aria-current={root === shared.project} onClick={() => onPick(root)}>
              <span class="what">
                <b>{nameOfProject(root)}</b>
                <small>
                  <Path path={root} />
                </small>
              </span>
              <Project.Provider value={{ ...shared, project: root, word }}>
                {lost ? (
                  <span class="health failing">
                    <span>It is gone, and its vault can bring it back.</span>
                  </span>
                ) : (
                  <HealthOf project={root} />
                )}
              </Project.Provider>
            </button>
          </li>
        ))}
      </ul>
      <div class="bar">
        <span class="aside wide">
          To add one, run <code>gitbak start</code> in it.
        </span>
        <button type="button" onClick={() => onPick(shared.project)}>
          Close
        </button>
      </div>
    </Dialog>
  );
}

export function HealthLine({ health: { value, failure } }: { health: Loaded<HealthReport> }): JSX.Element {
  const { level, text, hint } = failure
    ? { level: 'failing', text: failure.message, hint: failure.hint }
    : (value ?? {});
  const { backup } = value ?? {};
  const facts = value && [
    `${plural(value.checkpoints, 'checkpoint')}, ${value.disk}`,
    ...(backup && !backup.isLeftOut ? [backup.time ? `backup sent ${ageOf(backup.time)}` : 'no backup sent yet'] : []),
  ];
  return (
    <span class={`health ${level ?? ''}`}>
      <span>{visible(text ?? 'Checking…')}</span>
      <small>{facts?.join(' · ')}</small>
      {hint && (
        <small>
          <Prose text={hint} />
        </small>
      )}
    </span>
  );
}

export function Lost({
  project: { root, state, time, daysLeft },
}: {
  project: NonNullable<ListedProject['lost']>;
}): JSX.Element {
  const { propose } = useContext(Project);
  return (
    <main class="empty lost">
      <h2>{state === 'unreachable' ? 'The disk of this project is not there' : 'This project is gone'}</h2>
      <p>{visible(root)}</p>
      <p>
        Its vault was last brought up to date {ageOf(time)} ({timeOf(time)}).
        {daysLeft !== null && ` It is kept for ${plural(daysLeft, 'more day')} of use.`}
      </p>
      <button type="button" class="primary" onClick={() => propose({ verb: 'rescue' })}>
        Rescue
      </button>
    </main>
  );
}

function HealthOf({ project }: { project: string }): JSX.Element {
  return <HealthLine health={useAnswer<HealthReport>('health', { project })} />;
}

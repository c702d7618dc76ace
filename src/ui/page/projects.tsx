import type { JSX } from 'preact';
import type { Standing } from '../protocol.js';
import { useAnswer } from './api.js';
import { nameOfProject, plural, visible } from './format.js';
import { Dialog, Pending } from './parts.js';

export function ProjectPicker({ current, onPick }: { current: string; onPick(root: string): void }): JSX.Element {
  const { value: roots, failure } = useAnswer<string[]>('projects', {});
  return (
    <Dialog title="Projects" onClose={() => onPick(current)}>
      {!roots && <Pending failure={failure} />}
      <ul class="projects">
        {roots?.map((root) => (
          <li key={root}>
            <button type="button" aria-current={root === current} onClick={() => onPick(root)}>
              <span class="what">
                <b>{nameOfProject(root)}</b>
                <small>{visible(root)}</small>
              </span>
              <HealthOf project={root} />
            </button>
          </li>
        ))}
      </ul>
      <div class="bar">
        <span class="aside what">To add one, run gitbak start in it.</span>
        <button type="button" onClick={() => onPick(current)}>
          Close
        </button>
      </div>
    </Dialog>
  );
}

export function HealthOf({ project, version }: { project: string; version?: unknown }): JSX.Element {
  const { value, failure } = useAnswer<Standing>('health', { project }, version);
  const hint = value?.hint ?? failure?.hint;
  return (
    <span class={`health ${value?.level ?? (failure ? 'failing' : '')}`}>
      <span>{visible(value?.text ?? failure?.message ?? 'Checking…')}</span>
      <small>
        {[value && `${plural(value.checkpoints, 'checkpoint')}, ${value.disk}`, hint && visible(hint)]
          .filter(Boolean)
          .join(' · ')}
      </small>
    </span>
  );
}

// What an action will do: in git, and to each file.

import type { JSX } from 'preact';
import { useContext, useState } from 'preact/hooks';
import type { Action, Content, PlannedFile, Preview } from '../protocol.js';
import { useAnswer } from './api.js';
import { Project } from './context.js';
import { Shown } from './file.js';
import { plural, visible } from './format.js';
import { Path, Problem } from './parts.js';

/** Absent where no file can be left out. */
interface Choice {
  leftOut: ReadonlySet<string>;
  choose(paths: string[], isChosen: boolean): void;
}

const FATES: [PlannedFile['fate'], string][] = [
  ['remove', 'Remove'],
  ['mark', 'Put conflict markers into'],
  ['write', 'Write'],
];
const FILES_AT_A_TIME = 1000;

export function PlanView({ preview, choice }: { preview: Preview; choice?: Choice }): JSX.Element {
  const { action, sections, files, warnings } = preview;
  return (
    <>
      {warnings.map((warning) => (
        <Problem key={warning.message} problem={warning} />
      ))}
      {FATES.map(([fate, verb]) => {
        const paths = files.flatMap((file) => (file.fate === fate ? file.path : []));
        return paths.length > 0 && <Group key={fate} {...{ fate, verb, paths, action, choice }} />;
      })}
      {sections.map(([title, items]) => (
        <div key={title} class="group">
          <h3>{visible(title)}</h3>
          <ul class="steps">
            {items.map((item, index) => (
              <li key={index}>{visible(item)}</li>
            ))}
          </ul>
        </div>
      ))}
    </>
  );
}

function Group({
  fate,
  verb,
  paths,
  action,
  choice,
}: {
  fate: string;
  verb: string;
  paths: string[];
  action: Action;
  choice?: Choice;
}): JSX.Element {
  const [shown, setShown] = useState(FILES_AT_A_TIME);
  const count = paths.filter((path) => !choice?.leftOut.has(path)).length;
  return (
    <div class={`group ${fate}`}>
      <h3>
        {choice && <Box label={`${verb} all of these`} paths={paths} choice={choice} />}
        {verb} {count < paths.length && `${count.toLocaleString()} of `}
        {plural(paths.length, 'file')}
      </h3>
      <ul>
        {paths.slice(0, shown).map((path) => (
          <File key={path} {...{ path, action, choice }} />
        ))}
      </ul>
      {paths.length > shown && (
        <button type="button" onClick={() => setShown(shown + FILES_AT_A_TIME)}>
          Show more
        </button>
      )}
    </div>
  );
}

function File({ path, action, choice }: { path: string; action: Action; choice?: Choice }): JSX.Element {
  const { project } = useContext(Project);
  const [isOpen, setOpen] = useState(false);
  const content = useAnswer<Content>('planned', isOpen ? { project, path } : undefined, undefined, action);
  return (
    <li>
      <div>
        {choice && <Box label={visible(path)} paths={[path]} choice={choice} />}
        <button type="button" aria-expanded={isOpen} onClick={() => setOpen(!isOpen)}>
          <Path path={path} />
        </button>
      </div>
      {isOpen && <Shown path={path} content={content} isSplit={false} />}
    </li>
  );
}

function Box({ label, paths, choice }: { label: string; paths: string[]; choice: Choice }): JSX.Element {
  const count = paths.filter((path) => !choice.leftOut.has(path)).length;
  return (
    <input
      type="checkbox"
      aria-label={label}
      checked={count === paths.length}
      indeterminate={count > 0 && count < paths.length}
      onChange={({ currentTarget }) => choice.choose(paths, currentTarget.checked)}
    />
  );
}

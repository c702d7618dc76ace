// What an action will do: in git, and to each file.

import type { JSX } from 'preact';
import { useContext, useState } from 'preact/hooks';
import type { Content, PlannedFile, Preview } from '../protocol.js';
import { useAnswer } from './api.js';
import { Project } from './context.js';
import { Shown } from './file.js';
import { plural, visible } from './format.js';
import { Path, Problem, Switch } from './parts.js';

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
  const { sections, files, warnings } = preview;
  return (
    <>
      <Conflict preview={preview} />
      {warnings.map((warning) => (
        <Problem key={warning.message} problem={warning} />
      ))}
      {FATES.map(([fate, verb]) => {
        const paths = files.flatMap((file) => (file.fate === fate ? file.path : []));
        return paths.length > 0 && <Group key={fate} {...{ fate, verb, paths, preview, choice }} />;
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
  preview,
  choice,
}: {
  fate: string;
  verb: string;
  paths: string[];
  preview: Preview;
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
          <File key={path} {...{ path, preview, choice }} />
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

function File({ path, preview, choice }: { path: string; preview: Preview; choice?: Choice }): JSX.Element {
  const { project } = useContext(Project);
  const { action, fingerprint } = preview;
  const [isOpen, setOpen] = useState(false);
  const content = useAnswer<Content>('planned', isOpen ? { project, path, fingerprint } : undefined, undefined, action);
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

/** Offers each way forward that there is. */
function Conflict({ preview: { action, conflict } }: { preview: Preview }): JSX.Element | null {
  const { propose } = useContext(Project);
  if (!conflict) return null;
  const { paths, canMark, restore } = conflict;
  return (
    <div class="notice warning conflict">
      <p>
        Later edits conflict in {plural(paths.length, 'file')}: {visible(paths.join(', '))}.
        {!action.conflictMarkers &&
          ` ${paths.length > 1 ? 'They are' : 'It is'} left as ${paths.length > 1 ? 'they are' : 'it is'} now.`}
      </p>
      <div class="bar">
        {canMark && (
          <Switch
            label="In a conflict"
            value={!!action.conflictMarkers}
            onChange={(conflictMarkers) => propose({ ...action, conflictMarkers, skipConflicts: !conflictMarkers })}
            options={[
              [false, 'Keep mine'],
              [true, 'Use conflict markers'],
            ]}
          />
        )}
        {restore && (
          <button type="button" onClick={() => propose(restore)}>
            Restore {paths.length > 1 ? 'those' : 'it'} as before instead
          </button>
        )}
      </div>
    </div>
  );
}

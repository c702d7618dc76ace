import type { JSX } from 'preact';
import { useContext, useEffect, useRef, useState } from 'preact/hooks';
import type { FileVersion as Version } from '../protocol.js';
import { useAnswer } from './api.js';
import { Project } from './context.js';
import { FileChange, FileVersion, LayoutSwitch, Viewer } from './file.js';
import { oneLine, shortWhen, timeOf, visible } from './format.js';
import { nameOfMove } from './items.js';
import { Empty, Pending, Problem, Switch } from './parts.js';

// So that dragging the slider does not ask for each version that it passes.
const REST_MS = 120;

/** One file, with a slider through its versions. */
export function History({ path }: { path: string }): JSX.Element {
  const { project, place, go, saved, propose } = useContext(Project);
  const { named } = place;
  const {
    value: versions = [],
    failure,
    isDone,
  } = useAnswer<Version[]>('versions', { project, path, at: named }, saved);
  const [isWhole, setWhole] = useState(false);
  const chosen = place.version
    ? versions.find((each) => keyOf(each) === place.version)
    : (versions.findLast(({ isLater }) => !isLater) ?? versions[0]);
  const choose = (version: Version | undefined): void =>
    version && go({ version: keyOf(version) }, { skipsHistory: true });
  // Pin the choice in the address, so that a newly saved version does not replace the version shown.
  useEffect(() => choose(chosen), [!chosen]);
  const shown = useRested(chosen);
  const back = useRef<HTMLButtonElement | null>(null);
  useEffect(() => back.current?.focus(), []);

  const index = chosen ? versions.indexOf(chosen) : 0;
  const latest = versions.at(-1)?.path ?? path;
  const facts =
    chosen &&
    [
      `Version ${index + 1} of ${versions.length}`,
      chosen.move ? nameOfMove(chosen.move) : shortWhen(chosen.when),
      timeOf(chosen.time),
      chosen.label && oneLine(chosen.label),
      chosen.formerly && `renamed from ${visible(chosen.formerly)}`,
      chosen.isDeletion && 'deleted',
    ]
      .filter(Boolean)
      .join(' · ');
  const close = (): void => {
    go({ history: undefined, named: undefined });
    document.querySelector<HTMLElement>('.side .list')?.focus();
  };
  return (
    <>
      <div class="bar heading">
        <button ref={back} type="button" onClick={close}>
          ← Back
        </button>
        <div class="what">
          <h2>History of {visible(latest)}</h2>
          <small>{facts}</small>
        </div>
        {chosen && !chosen.isDeletion && (
          <button
            type="button"
            class="primary"
            onClick={() => propose({ verb: 'restore', when: chosen.id, paths: [chosen.path] })}
          >
            {chosen.path === latest ? 'Restore this version' : 'Restore it under its old name'}
          </button>
        )}
      </div>
      {!chosen &&
        (isDone && !failure ? <Empty>gitbak has no such version of this file.</Empty> : <Pending failure={failure} />)}
      {chosen && chosen.path !== latest && (
        <Problem
          problem={{
            message: `This version was called ${chosen.path}. Restoring it replaces any file of that name, and leaves ${latest} as it is.`,
          }}
        />
      )}
      {versions.length > 0 && (
        <div class="bar">
          <input
            type="range"
            aria-label="Version"
            aria-valuetext={facts}
            min={0}
            max={versions.length - 1}
            value={index}
            onInput={({ currentTarget }) => choose(versions[Number(currentTarget.value)])}
          />
          <Switch
            label="Show"
            value={isWhole}
            onChange={setWhole}
            options={[
              [false, 'Change'],
              [true, 'Whole file'],
            ]}
          />
          {!isWhole && <LayoutSwitch />}
        </div>
      )}
      {chosen && shown && (
        <Viewer>
          {isWhole || !shown.since ? (
            <FileVersion when={shown.id} path={shown.path} />
          ) : (
            <FileChange
              selection={{ from: shown.since, when: shown.id }}
              sides={{ from: shown.since, to: shown.id }}
              path={shown.path}
              formerly={shown.formerly}
            />
          )}
        </Viewer>
      )}
    </>
  );
}

/** The id alone is not unique, since a reset may come back to the same commit. */
function keyOf({ id, move, since }: Version): string {
  return [id, move?.time ?? (since ? [] : 'first')].flat().join(' ');
}

function useRested<T>(value: T): T {
  const [rested, setRested] = useState(value);
  useEffect(() => {
    const timer = setTimeout(() => setRested(value), REST_MS);
    return () => clearTimeout(timer);
  }, [value]);
  return rested ?? value;
}

import type { JSX } from 'preact';
import { useContext, useEffect, useMemo, useRef, useState } from 'preact/hooks';
import type { Comparison, Row } from '../protocol.js';
import { useAnswer } from './api.js';
import { Project } from './context.js';
import { FileChange, FileVersion, LayoutSwitch, Viewer } from './file.js';
import { oneLine, timeOf, visible } from './format.js';
import { Empty, Pending, Problem, Switch } from './parts.js';

// So that dragging the slider does not ask for each version that it passes.
const REST_MS = 120;

/** One file, with a slider through its versions. */
export function History({ path, start, onClose }: { path: string; start?: string; onClose(): void }): JSX.Element {
  const { project, version, propose } = useContext(Project);
  const { value: rows, failure, isDone } = useAnswer<Row[]>('log', { project, path }, version);
  const [id, setId] = useState<string>();
  const [rested, setRested] = useState<string>();
  const [isWhole, setWhole] = useState(false);
  const back = useRef<HTMLButtonElement | null>(null);
  useEffect(() => back.current?.focus(), []);
  useEffect(() => {
    const timer = setTimeout(() => setRested(id), REST_MS);
    return () => clearTimeout(timer);
  }, [id]);
  const versions = useMemo(() => withNames(rows ?? [], path).reverse(), [rows, path]);
  const find = (wanted: string | undefined): (typeof versions)[number] | undefined =>
    versions.find(({ row }) => row.id === wanted) ??
    versions.findLast(({ row }) => !start || row.time <= start) ??
    (isDone ? versions[0] : undefined);
  const [chosen, shown] = [find(id), find(rested)];
  // So that a new version does not change which one is shown.
  useEffect(() => setId(chosen?.row.id), [chosen?.row.id]);
  const place = chosen ? versions.indexOf(chosen) : 0;
  const sides = useAnswer<Comparison>(
    'compare',
    shown && !isWhole ? { project, when: shown.row.id } : undefined,
    version,
  );
  const facts =
    chosen &&
    [
      `Version ${place + 1} of ${versions.length}`,
      chosen.row.when,
      timeOf(chosen.row.time),
      chosen.row.label && oneLine(chosen.row.label),
    ]
      .filter(Boolean)
      .join(' · ');
  return (
    <>
      <div class="bar heading">
        <button ref={back} type="button" onClick={onClose}>
          ← Back
        </button>
        <div class="what">
          <h2>History of {visible(path)}</h2>
          <small>{facts}</small>
        </div>
        {chosen && (
          <button
            type="button"
            class="primary"
            onClick={() => propose({ verb: 'restore', when: chosen.row.id, paths: [chosen.name] })}
          >
            {chosen.name === path ? 'Restore this version' : 'Restore it under its old name'}
          </button>
        )}
      </div>
      {!shown &&
        (isDone && !failure ? (
          <Empty>No checkpoint changed this file. For its commits, run git log.</Empty>
        ) : (
          <Pending failure={failure} />
        ))}
      {chosen && chosen.name !== path && (
        <Problem
          problem={{
            message: `This version was called ${chosen.name}. Restoring it replaces any file of that name, and leaves ${path} as it is.`,
          }}
        />
      )}
      {shown && (
        <>
          <div class="bar">
            <input
              type="range"
              aria-label="Version"
              aria-valuetext={facts}
              min={0}
              max={versions.length - 1}
              value={place}
              onInput={({ currentTarget }) => setId(versions[Number(currentTarget.value)]?.row.id)}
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
          <Viewer>
            {isWhole ? (
              <FileVersion when={shown.row.id} path={shown.name} />
            ) : sides.value ? (
              <FileChange selection={{ when: shown.row.id }} sides={sides.value} path={shown.name} />
            ) : (
              <Pending failure={sides.failure} />
            )}
          </Viewer>
        </>
      )}
    </>
  );
}

/** Each with the name that the file had then. Give the newest first. */
function withNames(rows: readonly Row[], path: string): { row: Row; name: string }[] {
  let name = path;
  return rows.map((row) => {
    const own = row.files.some((file) => file.path === name) ? name : (row.files[0]?.path ?? name);
    name = row.renamed?.find(({ to }) => to === own)?.from ?? own;
    return { row, name: own };
  });
}

import type { JSX } from 'preact';
import { useContext, useMemo } from 'preact/hooks';
import type { ChangedFile, Comparison, Preview, ProjectEvent, Row, Selection } from '../protocol.js';
import { useAnswer } from './api.js';
import { Project } from './context.js';
import { FileChange, FileVersion, LayoutSwitch, Viewer } from './file.js';
import { nameOf, oneLine, plural, shortWhen, timeOf, visible } from './format.js';
import { type Entry, nameOfMove } from './items.js';
import { type Item, List } from './list.js';
import { Counts, Empty, Path, Pending, Problem, Switch } from './parts.js';
import { PlanView } from './plan.js';

interface DetailProps {
  entry: Entry;
  /** For a range: its oldest row. The entry is its newest. */
  oldest?: Row;
  rows: readonly Row[];
  /** `wanted` is part of the path of the file to show first. `sought` is a text to mark. */
  wanted: string;
  sought: string;
}

/**
 * Shows a checkpoint, a commit, a turn or a range. For a search result, shows only the files that gained or lost the
 * text.
 */
export function Detail({ entry: { row, turn }, oldest, rows, wanted, sought }: DetailProps): JSX.Element {
  const { project, place, go, version, propose } = useContext(Project);
  const withWorkTree = !!place.against;
  const when = turn?.id ?? row?.id ?? '';
  const whole: Selection = { when, oldest: oldest?.id, withWorkTree };
  const hit = row?.sides && !withWorkTree ? row : undefined;
  const { value, failure } = useAnswer<Comparison>('compare', hit ? undefined : { project, ...whole }, version);
  const files: ChangedFile[] | undefined = hit?.files ?? value?.files;
  const items = useMemo(() => files?.map(fileItem) ?? [], [files]);
  const likely = (row?.matches?.find(({ change }) => change === 'went') ?? row?.matches?.[0])?.path;
  const file =
    files?.find(({ path }) => path === place.file) ??
    files?.find(({ path }) => path === likely || (wanted && path.toLowerCase().includes(wanted))) ??
    files?.[0];
  const own = hit?.sides?.find(({ path }) => path === file?.path);
  const sides = own ?? value;
  const isDirect = sides?.to && (own ?? (file?.formerly && !turn));
  const isRange = !!oldest && !withWorkTree;
  const facts = [
    turn && `${turn.id} of ${turn.agent}`,
    isRange &&
      value &&
      `From ${shortWhen(rows.find(({ id }) => id === value.from)?.when ?? value.from)} to ${row?.when}`,
    timeOf(turn?.time ?? row?.event?.time ?? row?.time ?? 0),
    row?.branch && `on ${visible(row.branch)}`,
    files && `${plural(files.length, 'file')}${hit ? ' with that text' : ''}`,
  ];
  return (
    <>
      <div class="bar heading">
        <div class="what">
          <h2>
            {turn
              ? oneLine(turn.prompt ?? turn.id)
              : isRange
                ? `The steps ${oldest.when} to ${row?.when}`
                : row && titleOf(row)}
          </h2>
          <small>
            {facts.filter(Boolean).join(' · ')} {files && <Counts files={files} />}
          </small>
        </div>
        <Switch
          label="Compare with"
          value={withWorkTree}
          onChange={(isOn) => go({ against: isOn ? 'files' : undefined })}
          options={[
            [false, 'What it changed'],
            [true, 'Against the work tree'],
          ]}
        />
        {(turn ?? row?.session) && (
          <button
            type="button"
            disabled={!!oldest && (!value || withWorkTree)}
            onClick={() => propose({ verb: 'revert', when: oldest ? `${value?.from}..${when}` : when })}
          >
            Revert {turn ? 'this turn' : oldest ? 'these steps' : 'this step'}
          </button>
        )}
        {value?.hasGitChanges && (
          <button type="button" onClick={() => propose({ verb: 'undo', when })}>
            Undo it in git too
          </button>
        )}
        <button type="button" class="primary" onClick={() => propose({ verb: 'restore', when })}>
          {turn ? 'Restore all to before it' : 'Restore all to here'}
        </button>
      </div>
      {value?.warnings.map((warning) => (
        <Problem key={warning.message} problem={warning} />
      ))}
      {!files && <Pending failure={failure} />}
      {files && !file && <Empty>{withWorkTree ? 'The files are the same now.' : 'No file changed here.'}</Empty>}
      {file && sides && (
        <>
          <div class="files">
            <List
              label="Changed files"
              items={items}
              active={file.path}
              onSelect={(path) => go({ file: path }, { skipsHistory: true })}
              rowHeight={28}
            />
          </div>
          <FileBar file={file} sides={sides} />
          <Viewer key={`${when} ${file.path}`}>
            <FileChange
              selection={isDirect ? { from: sides.from, when: sides.to ?? '' } : whole}
              sides={sides}
              path={file.path}
              formerly={file.formerly}
              sought={sought}
            />
          </Viewer>
        </>
      )}
    </>
  );
}

export function DeletedDetail({ entry: { row, path = '' } }: { entry: Entry }): JSX.Element {
  const { go, propose } = useContext(Project);
  const when = row?.id ?? '';
  return (
    <>
      <div class="bar heading">
        <div class="what">
          <h2>{visible(path)}</h2>
          <small>
            This is its last saved version, in {shortWhen(row?.when ?? '')} · {timeOf(row?.time ?? 0)}
          </small>
        </div>
        <button type="button" onClick={() => go({ history: path, named: when })}>
          History
        </button>
        <button type="button" class="primary" onClick={() => propose({ verb: 'restore', when, paths: [path] })}>
          Restore file
        </button>
      </div>
      <Viewer key={path}>
        <FileVersion when={when} path={path} />
      </Viewer>
    </>
  );
}

export function EventDetail({ event: { id, summary, time, branch, isUndone } }: { event: ProjectEvent }): JSX.Element {
  const { project, saved, propose } = useContext(Project);
  const action = { verb: 'undo', when: id } as const;
  const { value, failure } = useAnswer<Preview>('preview', { project }, saved, action);
  const facts = [id, timeOf(time), branch && `on ${visible(branch)}`, isUndone && 'undone'];
  return (
    <>
      <div class="bar heading">
        <div class="what">
          <h2>{oneLine(summary)}</h2>
          <small>{facts.filter(Boolean).join(' · ')}</small>
        </div>
        <button
          type="button"
          class="primary"
          disabled={value?.isEmpty && !value.conflict}
          onClick={() => propose(action)}
        >
          Undo this
        </button>
      </div>
      <Viewer key={id}>
        <div class="plan">
          {value && (
            <p>
              {value.isEmpty && !value.conflict
                ? 'There is nothing left to take back.'
                : 'To undo it, gitbak would do this:'}
            </p>
          )}
          {value && !failure ? <PlanView preview={value} /> : <Pending failure={failure} />}
        </div>
      </Viewer>
    </>
  );
}

function FileBar({
  file: { path, formerly },
  sides: { from, to },
}: {
  file: ChangedFile;
  sides: Pick<Comparison, 'from' | 'to'>;
}): JSX.Element {
  const { go, propose } = useContext(Project);
  const restore = (when: string): void =>
    propose({ verb: 'restore', when, paths: formerly && when === from ? [path, formerly] : [path] });
  return (
    <div class="bar">
      <h3 class="what">
        <Path path={path} />
      </h3>
      <LayoutSwitch />
      <button type="button" disabled={path.endsWith('/')} onClick={() => go({ history: path, named: to ?? from })}>
        History
      </button>
      <button type="button" onClick={() => restore(from)}>
        {to ? 'Restore file as before' : 'Restore file'}
      </button>
      {to && (
        <button type="button" onClick={() => restore(to)}>
          Restore file as after
        </button>
      )}
    </div>
  );
}

function fileItem(file: ChangedFile): Item {
  const draw = (): JSX.Element => (
    <>
      <span class="what">
        <Path path={file.path} />
      </span>
      {file.formerly ? <small>renamed from {nameOf(file.formerly)}</small> : <Counts files={[file]} />}
    </>
  );
  return { key: file.path, kind: 'file', draw };
}

function titleOf({ when, label, session, move, event }: Row): string {
  if (event) return oneLine(event.summary);
  if (!session) return move ? nameOfMove(move) : `A clean work tree, at ${shortWhen(when)}`;
  return `Checkpoint ${when}${label ? `: ${oneLine(label)}` : ''}`;
}

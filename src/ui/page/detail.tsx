import type { JSX } from 'preact';
import { useContext, useMemo, useState } from 'preact/hooks';
import type { Comparison, Selection } from '../protocol.js';
import { useAnswer } from './api.js';
import { Project } from './context.js';
import { FileChange, FileVersion, LayoutSwitch, Viewer } from './file.js';
import { oneLine, plural, timeOf, visible } from './format.js';
import type { Entry } from './items.js';
import { List } from './list.js';
import { Counts, Empty, Pending, Problem, Switch } from './parts.js';

/** One checkpoint or turn, or with `oldest`, all from that one up to it. `wanted` is a part of the path to start with. */
export function Detail({
  entry: { row, turn },
  oldest,
  wanted,
}: {
  entry: Entry;
  oldest?: Entry;
  wanted?: string;
}): JSX.Element {
  const { project, version, propose, showHistory } = useContext(Project);
  const [withWorkTree, setWithWorkTree] = useState(false);
  const [picked, setPicked] = useState<string>();
  const when = turn?.id ?? row?.id ?? '';
  const selection: Selection = { when, oldest: oldest?.row?.id, withWorkTree };
  const { value, failure } = useAnswer<Comparison>('compare', { project, ...selection }, version);
  const files = value?.files;
  const items = useMemo(
    () =>
      (files ?? []).map((file) => ({
        key: file.path,
        kind: 'file',
        draw: () => (
          <>
            <span class="what">
              <span>{visible(file.path)}</span>
            </span>
            <Counts files={[file]} />
          </>
        ),
      })),
    [files],
  );
  const likely = row?.matches?.[0]?.path;
  const path = (
    files?.find((file) => file.path === picked) ??
    files?.find((file) => file.path === likely || (wanted && file.path.toLowerCase().includes(wanted))) ??
    files?.[0]
  )?.path;
  const title = turn
    ? oneLine(turn.prompt ?? turn.id)
    : oldest
      ? `${oldest.row?.when} to ${row?.when}`
      : `Checkpoint ${row?.when}${row?.label ? `: ${oneLine(row.label)}` : ''}`;
  const facts = [
    turn && `${turn.id} of ${turn.agent}`,
    timeOf(turn?.time ?? row?.time ?? 0),
    row?.branch && `on ${visible(row.branch)}`,
    files && plural(files.length, 'file'),
  ];
  const isInside = path?.endsWith('/');
  return (
    <>
      <div class="bar heading">
        <div class="what">
          <h2>{title}</h2>
          <small>{facts.filter(Boolean).join(' · ')}</small>
        </div>
        <Switch
          label="Compare with"
          value={withWorkTree}
          onChange={setWithWorkTree}
          options={[
            [false, 'What it changed'],
            [true, 'Against the work tree'],
          ]}
        />
        <button
          type="button"
          disabled={!!oldest && (!value || withWorkTree)}
          onClick={() => propose({ verb: 'revert', when: oldest ? `${value?.from}..${when}` : when })}
        >
          Revert {turn ? 'this turn' : oldest ? 'these steps' : 'this step'}
        </button>
        <button type="button" class="primary" onClick={() => propose({ verb: 'restore', when })}>
          {turn ? 'Restore all to before it' : 'Restore all to here'}
        </button>
      </div>
      {value?.warnings.map((warning) => (
        <Problem key={warning.message} problem={warning} />
      ))}
      {!value && <Pending failure={failure} />}
      {value && path === undefined && (
        <Empty>{withWorkTree ? 'The files are the same now.' : 'No file changed here.'}</Empty>
      )}
      {value && path !== undefined && (
        <>
          <div class="files">
            <List label="Changed files" items={items} active={path} onSelect={setPicked} rowHeight={28} />
          </div>
          <div class="bar">
            <h3 class="what">
              <span>{visible(path)}</span>
            </h3>
            <LayoutSwitch />
            <button type="button" disabled={isInside} onClick={() => showHistory(path, row?.time)}>
              History
            </button>
            <button type="button" onClick={() => propose({ verb: 'restore', when: value.from, paths: [path] })}>
              {withWorkTree ? 'Restore file' : 'Restore file as before'}
            </button>
            {value.to && (
              <button type="button" onClick={() => propose({ verb: 'restore', when: value.to ?? '', paths: [path] })}>
                Restore file as after
              </button>
            )}
          </div>
          <Viewer key={`${when} ${path}`}>
            <FileChange selection={selection} sides={value} path={path} />
          </Viewer>
        </>
      )}
    </>
  );
}

export function DeletedDetail({ entry: { row, path = '' } }: { entry: Entry }): JSX.Element {
  const { propose, showHistory } = useContext(Project);
  const when = row?.id ?? '';
  return (
    <>
      <div class="bar heading">
        <div class="what">
          <h2>{visible(path)}</h2>
          <small>
            Deleted. This is its last saved version, in {row?.when} · {timeOf(row?.time ?? 0)}
          </small>
        </div>
        <button type="button" onClick={() => showHistory(path, row?.time)}>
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

import type { JSX } from 'preact';
import { useContext } from 'preact/hooks';
import type { Comparison, Content, Selection } from '../protocol.js';
import { useAnswer } from './api.js';
import { Patch, Source } from './code.js';
import { Project } from './context.js';
import { Empty, Pending, Switch } from './parts.js';

const IMAGE_NAME = /\.(png|jpe?g|gif|webp|avif)$/i;

export function FileChange({
  selection,
  sides,
  path,
}: {
  selection: Selection;
  sides: Pick<Comparison, 'from' | 'to'>;
  path: string;
}): JSX.Element {
  const { project, version, isSplit } = useContext(Project);
  const isImage = IMAGE_NAME.test(path);
  const { value, failure } = useAnswer<Content>(
    'patch',
    isImage ? undefined : { project, ...selection, path },
    version,
  );
  if (isImage) {
    return (
      <div class="images">
        <figure>
          <figcaption>Before</figcaption>
          <FileVersion when={sides.from} path={path} />
        </figure>
        <figure>
          <figcaption>{sides.to ? 'After' : 'Now'}</figcaption>
          <FileVersion when={sides.to} path={path} />
        </figure>
      </div>
    );
  }
  if (!value) return <Pending failure={failure} />;
  return value.text === undefined ? (
    <Empty>{value.note}</Empty>
  ) : (
    <Patch path={path} text={value.text} isSplit={isSplit} />
  );
}

/** Without a WHEN, the file on disk. */
export function FileVersion({ when, path }: { when: string | null; path: string }): JSX.Element {
  const { project, version } = useContext(Project);
  const { value, failure } = useAnswer<Content>('content', { project, when, path }, !when && version);
  if (!value) return <Pending failure={failure} />;
  if (value.image) return <img src={value.image} alt={`${path} in ${when ?? 'the work tree'}`} />;
  return value.text ? <Source path={path} text={value.text} /> : <Empty>{value.note ?? 'The file is empty.'}</Empty>;
}

export function LayoutSwitch(): JSX.Element {
  const { isSplit, setSplit } = useContext(Project);
  return (
    <Switch
      label="Layout"
      value={isSplit}
      onChange={setSplit}
      options={[
        [true, 'Side by side'],
        [false, 'Unified'],
      ]}
    />
  );
}

export function Viewer({ children }: { children: JSX.Element }): JSX.Element {
  return (
    // biome-ignore lint/a11y/noNoninteractiveTabindex: so that the keyboard can scroll it
    <section class="viewer" tabIndex={0} aria-label="Content">
      {children}
    </section>
  );
}

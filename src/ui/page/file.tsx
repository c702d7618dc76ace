import type { JSX } from 'preact';
import { useContext } from 'preact/hooks';
import type { Comparison, Content, Selection } from '../protocol.js';
import { type Loaded, useAnswer } from './api.js';
import { Patch, Source } from './code.js';
import { Project } from './context.js';
import { visible } from './format.js';
import { Empty, Pending, Problem, Switch } from './parts.js';

const IMAGE_NAME = /\.(png|jpe?g|gif|webp|avif)$/i;

export function FileChange({
  selection,
  sides,
  path,
  formerly,
  sought,
}: {
  selection: Selection;
  sides: Pick<Comparison, 'from' | 'to'>;
  path: string;
  formerly?: string;
  sought?: string;
}): JSX.Element {
  const { project, version, isSplit } = useContext(Project);
  const isImage = IMAGE_NAME.test(path);
  const content = useAnswer<Content>('patch', isImage ? undefined : { project, ...selection, path, formerly }, version);
  if (isImage) {
    return (
      <div class="images">
        <figure>
          <figcaption>Before</figcaption>
          <FileVersion when={sides.from} path={formerly ?? path} />
        </figure>
        <figure>
          <figcaption>{sides.to ? 'After' : 'Now'}</figcaption>
          <FileVersion when={sides.to} path={path} />
        </figure>
      </div>
    );
  }
  return <Shown {...{ path, content, isSplit, sought }} />;
}

/** Without a WHEN, the file on disk. */
export function FileVersion({ when, path }: { when: string | null; path: string }): JSX.Element {
  const { project, version } = useContext(Project);
  const content = useAnswer<Content>('content', { project, when, path }, !when && version);
  const { image } = content.value ?? {};
  return image ? (
    <img src={image} alt={`${path} in ${when ?? 'the work tree'}`} />
  ) : (
    <Shown path={path} content={content} />
  );
}

export function Shown({
  path,
  content: { value, failure },
  isSplit = false,
  sought,
}: {
  path: string;
  content: Loaded<Content>;
  isSplit?: boolean;
  sought?: string;
}): JSX.Element {
  if (!value) return <Pending failure={failure} />;
  const { patch, text, note } = value;
  if (!patch && !text) return <Empty>{visible(note ?? 'The file is empty.')}</Empty>;
  return (
    <>
      {note && <Problem problem={{ message: note }} />}
      {patch ? <Patch text={patch} {...{ path, isSplit, sought }} /> : <Source path={path} text={text ?? ''} />}
    </>
  );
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

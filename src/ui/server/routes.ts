import { setTimeout as delay } from 'node:timers/promises';
import { turns } from '../../operations/log/turns.js';
import { fileVersions } from '../../operations/log/versions.js';
import type { RepoOptions } from '../../project/project.js';
import { usageError } from '../../support/errors.js';
import type { Content, FileVersion, Row, Selection } from '../protocol.js';
import type { Proposing } from './actions.js';
import { apply, proposeChange, proposeRescue, readAction, type Wording } from './actions.js';
import { contentOfPatch, readComparison, readContent, readFilePatch } from './content.js';
import type { Route } from './http.js';
import type { Projects } from './projects.js';
import { readEvents, rowOf, rows, search } from './timeline.js';

const FULL_PAGE = 50;
const HEAD_START_MS = 700;

/**
 * Each request names its project, and paths are from the project's root. A look at the work tree runs the user's git
 * filters, so every request that may look is a POST.
 */
export function makeRoutes(projects: Projects, wording: Wording): Map<string, Route> {
  const at = (query: URLSearchParams): Promise<RepoOptions> => projects.optionsFor(query.get('project'));
  const text = (query: URLSearchParams, key: string): string => {
    const value = query.get(key);
    if (value) return value;
    throw usageError(`the request lacks "${key}"`);
  };
  const selected = (query: URLSearchParams): Selection => ({
    when: text(query, 'when'),
    oldest: query.get('oldest') ?? undefined,
    from: query.get('from') ?? undefined,
    withWorkTree: query.has('withWorkTree'),
  });
  const proposing =
    (query: URLSearchParams): Proposing =>
    async (action, use) =>
      (action.verb === 'rescue'
        ? proposeRescue(await projects.rootFor(query.get('project')), projects.vaultDir, wording)
        : proposeChange(await at(query), wording))(action, use);
  async function* log(query: URLSearchParams, deleted: boolean): AsyncGenerator<Row[]> {
    let count = 0;
    for await (const page of rows({ ...(await at(query)), deleted })) {
      yield page;
      // The page now asks for the newest change, which should not wait behind thousands of older rows.
      if (count++ === 0 && page.length >= FULL_PAGE) await delay(HEAD_START_MS);
    }
  }
  async function* found(query: URLSearchParams): AsyncGenerator<Row[]> {
    yield* search(await at(query), text(query, 'text'));
  }
  const versions = async (query: URLSearchParams): Promise<FileVersion[]> =>
    fileVersions({
      ...(await at(query)),
      path: text(query, 'path'),
      at: query.get('at') ?? undefined,
    });
  const planned = (query: URLSearchParams, body: unknown): Promise<Content> =>
    proposing(query)(readAction(body), async (proposal) => {
      const patch = contentOfPatch((await proposal.patchOf?.(text(query, 'path'))) ?? '');
      return patch ?? { note: 'There are no lines to show. It may be binary, large or empty.' };
    });
  return new Map<string, Route>([
    ['GET /api/projects', () => projects.list()],
    ['POST /api/health', async (query) => projects.health(await at(query))],
    ['GET /api/version', (query) => projects.version(query.get('project'))],
    ['GET /api/log', (query) => log(query, false)],
    ['POST /api/deleted', (query) => log(query, true)],
    ['POST /api/search', found],
    ['POST /api/turns', async (query) => turns(await at(query))],
    ['POST /api/events', async (query) => readEvents(await at(query))],
    ['GET /api/versions', versions],
    ['GET /api/row', async (query) => rowOf(await at(query), text(query, 'when'))],
    ['POST /api/compare', async (query) => readComparison(await at(query), selected(query))],
    [
      'POST /api/patch',
      async (query) =>
        readFilePatch(await at(query), selected(query), text(query, 'path'), query.get('formerly') ?? undefined),
    ],
    ['POST /api/content', async (query) => readContent(await at(query), query.get('when'), text(query, 'path'))],
    ['POST /api/preview', (query, body) => proposing(query)(readAction(body), async ({ shown }) => shown)],
    ['POST /api/planned', planned],
    ['POST /api/apply', (query, body) => apply(proposing(query), body, text(query, 'fingerprint'))],
  ]);
}

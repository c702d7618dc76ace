import { setTimeout as delay } from 'node:timers/promises';
import { logPages } from '../../operations/log/log.js';
import { turns } from '../../operations/log/turns.js';
import type { RepoOptions } from '../../project/project.js';
import { usageError } from '../../support/errors.js';
import type { Row, Selection } from '../protocol.js';
import { apply, preview, readAction, type Wording } from './actions.js';
import { readComparison, readContent, readFilePatch } from './content.js';
import type { Route } from './http.js';
import type { Projects } from './projects.js';

const FULL_PAGE = 50;
const HEAD_START_MS = 700;

/**
 * Each request names its project, and paths are from that one's root. A look at the work tree runs the user's
 * filters, so whatever may take one is a POST.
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
    withWorkTree: query.has('withWorkTree'),
  });
  async function* log(query: URLSearchParams, deleted: boolean): AsyncGenerator<Row[]> {
    const filters = {
      paths: query.getAll('path'),
      search: query.get('search') ?? undefined,
      deleted,
    };
    let count = 0;
    for await (const page of logPages({ ...(await at(query)), ...filters })) {
      yield page.map(
        ({ commit: _c, tree: _t, parent: _p, reason: _r, workTree: _w, startedFrom: _s, nested: _n, ...row }) => row,
      );
      // The page now asks for the newest change, which should not wait behind thousands of older rows.
      if (count++ === 0 && page.length >= FULL_PAGE) await delay(HEAD_START_MS);
    }
  }
  return new Map<string, Route>([
    ['GET /api/projects', () => projects.list()],
    ['POST /api/health', async (query) => projects.health(await at(query))],
    ['GET /api/version', (query) => projects.version(query.get('project'))],
    ['GET /api/log', (query) => log(query, false)],
    ['POST /api/deleted', (query) => log(query, true)],
    ['GET /api/turns', async (query) => turns(await at(query))],
    ['POST /api/compare', async (query) => readComparison(await at(query), selected(query))],
    ['POST /api/patch', async (query) => readFilePatch(await at(query), selected(query), text(query, 'path'))],
    ['POST /api/content', async (query) => readContent(await at(query), query.get('when'), text(query, 'path'))],
    ['POST /api/preview', async (query, body) => preview(await at(query), readAction(body), wording)],
    [
      'POST /api/apply',
      async (query, body) => apply(await at(query), readAction(body), text(query, 'fingerprint'), wording),
    ],
  ]);
}

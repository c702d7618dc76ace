// The page shows the user's code and can change their files. So only this user's browser, on this page, gets in.

import { randomBytes, timingSafeEqual } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { busyError, errorCode, GitbakError, toFailure } from '../../support/errors.js';
import { parseJson } from '../../support/text.js';

/** Gives a value, or many that are sent a line each as they come. */
export type Route = (query: URLSearchParams, body: unknown) => Promise<unknown> | AsyncGenerator<unknown>;

export interface Listening {
  /** With the token after its `#`, which a browser sends nowhere. */
  address: string;
  close(): Promise<void>;
}

const LARGEST_BODY = 256 * 1024;
const CHANGING = '/api/apply';
const FILES: Record<string, [name: string, type: string]> = {
  '/': ['index.html', 'text/html'],
  '/page.js': ['page.js', 'text/javascript'],
  '/page.css': ['page.css', 'text/css'],
};
const HEADERS = {
  'Content-Security-Policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
  'X-Content-Type-Options': 'nosniff',
  'Cross-Origin-Resource-Policy': 'same-origin',
  'Cross-Origin-Opener-Policy': 'same-origin',
  'Referrer-Policy': 'no-referrer',
  'Cache-Control': 'no-store',
};

class Refusal extends GitbakError {
  readonly status: number;

  constructor(status: number, message: string, hint?: string) {
    super('refused', message, { hint });
    this.status = status;
  }
}

/** `routes` are named like `GET /api/log`. `pageFolder` holds the built page. */
export async function listen(port: number, pageFolder: string, routes: ReadonlyMap<string, Route>): Promise<Listening> {
  const token = randomBytes(24).toString('hex');
  const [answering, changing] = [new Set<Promise<void>>(), [] as Promise<void>[]];
  const server = createServer((request, response) => {
    for (const [name, value] of Object.entries(HEADERS)) response.setHeader(name, value);
    const work = answer(request, response, { token, pageFolder, routes })
      .catch((error: unknown) => {
        const failure = toFailure(error);
        const status =
          error instanceof Refusal ? error.status : ({ usage: 400, refused: 409 }[failure.kind as string] ?? 500);
        if (!response.headersSent)
          response.writeHead(status, { 'Content-Type': 'application/json', Connection: 'close' });
        response.end(`${JSON.stringify({ failure })}\n`);
      })
      .finally(() => answering.delete(work));
    answering.add(work);
    if (request.url?.startsWith(CHANGING)) changing.push(work);
  });
  await once(server.listen(port, '127.0.0.1'), 'listening').catch((error: unknown) => {
    const why = errorCode(error) === 'EADDRINUSE' ? 'it is in use' : toFailure(error).message;
    throw busyError(`cannot listen on port ${port}: ${why}`, 'to take a free one, leave out --port');
  });
  return {
    address: `http://127.0.0.1:${(server.address() as AddressInfo).port}/#token=${token}`,
    async close(): Promise<void> {
      server.close();
      // A restore that is under way is left to finish, and the page hears how it went.
      await Promise.all(changing);
      server.closeAllConnections();
      await Promise.all(answering);
    },
  };
}

async function answer(
  request: IncomingMessage,
  response: ServerResponse,
  { token, pageFolder, routes }: { token: string; pageFolder: string; routes: ReadonlyMap<string, Route> },
): Promise<void> {
  const { host = '', origin, authorization = '' } = request.headers;
  // Another site can point its own DNS name at 127.0.0.1, so the Host header must be checked.
  if (!['127.0.0.1', 'localhost'].some((name) => host === `${name}:${request.socket.localPort}`))
    throw new Refusal(403, 'this server answers only as 127.0.0.1 or localhost, on its own port');
  if (origin !== undefined && origin !== `http://${host}`) throw new Refusal(403, 'another site may not ask');
  const { pathname, searchParams } = new URL(`http://${host}${request.url?.replace(/^(?!\/)/, '/')}`);
  if (!/^\/api(\/|$)/.test(pathname)) {
    const [name, type] = (request.method === 'GET' && FILES[pathname]) || [];
    if (!name) throw new Refusal(404, 'there is no such page');
    const content = readFileSync(join(pageFolder, name));
    return void response.writeHead(200, { 'Content-Type': `${type}; charset=utf-8` }).end(content);
  }
  const [given, expected] = [Buffer.from(authorization), Buffer.from(`Bearer ${token}`)];
  if (given.length !== expected.length || !timingSafeEqual(given, expected))
    throw new Refusal(
      401,
      'this page lacks the key to the server',
      'open the whole address that gitbak ui has printed',
    );
  const route = routes.get(`${request.method} ${pathname}`);
  if (!route) throw new Refusal(404, 'there is no such request');

  const result = route(searchParams, request.method === 'POST' ? await readBody(request) : undefined);
  for await (const value of result instanceof Promise ? [await result] : result) {
    if (!response.headersSent) response.writeHead(200, { 'Content-Type': 'application/json' });
    if (!(await send(response, `${JSON.stringify(value)}\n`))) return;
  }
  response.end();
}

/** False once the reader has left. */
function send(response: ServerResponse, line: string): Promise<boolean> {
  return new Promise((resolve) => {
    const onClose = (): void => resolve(false);
    if (response.destroyed) onClose();
    response.once('close', onClose).write(line, (error) => {
      response.off('close', onClose);
      resolve(!error);
    });
  });
}

async function readBody(request: IncomingMessage): Promise<unknown> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of request.iterator({ destroyOnReturn: false })) {
    size += chunk.length;
    if (size > LARGEST_BODY) throw new Refusal(413, 'the request is too large');
    chunks.push(chunk);
  }
  return parseJson(Buffer.concat(chunks).toString());
}

import { once } from 'node:events';
import { existsSync, lstatSync, mkdirSync, mkdtempSync, rmdirSync, rmSync } from 'node:fs';
import { createConnection, createServer, type Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { type Failure, fromFailure, GitbakError, toFailure } from '../support/errors.js';
import { formatDuration, SECOND } from '../support/units.js';

const SOCKET_NAME = 'control.sock';
// A socket's path holds about 100 bytes.
const LONGEST_PARENT = 70;
const LONGEST_MESSAGE = 16 * 1024 * 1024;
const PING = { type: 'ping' };
const PING_MS = 5 * SECOND;

export interface Channel {
  address: string;
  /** Listens again at the same address, if a cleaner has removed the socket. */
  mend(): Promise<void>;
  /** Takes no new requests; those under way still get their answers. */
  close(): void;
}

/** Answers one JSON line with another, on a Unix socket in a fresh folder that only this user can enter. */
export async function openChannel<Request>(answer: (request: Request) => Promise<unknown>): Promise<Channel> {
  const parent = Buffer.byteLength(tmpdir()) > LONGEST_PARENT || !existsSync(tmpdir()) ? '/tmp' : tmpdir();
  const address = join(mkdtempSync(join(parent, 'gitbak-')), SOCKET_NAME);
  const server = createServer(async (socket: Socket): Promise<void> => {
    // A client that connects and says nothing must not keep the process alive.
    socket.unref();
    let reply: object;
    try {
      const request = await readMessage<Request & { type?: string }>(socket);
      socket.ref();
      reply = { result: request.type === PING.type ? null : await answer(request) };
    } catch (error) {
      reply = { failure: toFailure(error) };
    }
    socket.end(`${JSON.stringify(reply)}\n`, () => socket.destroy());
  });
  const listen = async (): Promise<void> => void (await once(server.listen(address).unref(), 'listening'));
  await listen();
  server.on('error', () => {});
  return {
    address,
    async mend(): Promise<void> {
      if (existsSync(address)) return;
      mkdirSync(dirname(address), { recursive: true, mode: 0o700 });
      if (!isOwnedBy(address, process.getuid?.())) return;
      server.close();
      await listen();
    },
    close(): void {
      server.close();
      removeChannel(address);
    },
  };
}

/** Whether this user's channel is there. Once a cleaner has removed its folder, anyone could make one of that name. */
export function isChannelOf(address: string, uid: number | undefined): boolean {
  return existsSync(address) && (uid === undefined || isOwnedBy(address, uid));
}

function isOwnedBy(address: string, uid: number | undefined): boolean {
  return lstatSync(dirname(address), { throwIfNoEntry: false })?.uid === uid;
}

/** `silent` means that a process listens there, and does not get round to answering. */
export async function ping(address: string): Promise<'answers' | 'silent' | 'absent'> {
  try {
    return (await ask(address, PING, PING_MS)) ? 'answers' : 'absent';
  } catch (error) {
    // An older gitbak answers that it does not know the request.
    return toFailure(error).kind === 'busy' ? 'silent' : 'answers';
  }
}

export function removeChannel(address: string | undefined): void {
  if (!address || basename(address) !== SOCKET_NAME) return;
  try {
    rmSync(address, { force: true });
    rmdirSync(dirname(address));
  } catch {
    // Already gone, or another user's.
  }
}

/** Undefined if nobody answers there. A failure at the other end is thrown here. */
export async function ask<Result>(
  address: string,
  request: object,
  timeoutMs: number,
): Promise<{ result: Result } | undefined> {
  const socket = createConnection(address);
  socket.setTimeout(timeoutMs, () => {
    socket.destroy(new GitbakError('busy', `the running gitbak did not answer within ${formatDuration(timeoutMs)}`));
  });
  socket.write(`${JSON.stringify(request)}\n`);
  const reply = await readMessage<{ result: Result; failure?: Failure }>(socket)
    .catch((error: unknown) => {
      if (error instanceof GitbakError) throw error;
      return undefined;
    })
    .finally(() => socket.destroy());
  if (reply?.failure) throw fromFailure(reply.failure);
  return reply;
}

async function readMessage<Message>(socket: Socket): Promise<Message> {
  const line = await new Promise<string>((resolve, reject) => {
    let text = '';
    socket.setEncoding('utf8').on('data', (chunk: string) => {
      text += chunk;
      if (text.endsWith('\n')) resolve(text);
      else if (text.length > LONGEST_MESSAGE) socket.destroy();
    });
    socket.on('error', reject).on('close', () => reject(new Error('the connection was closed')));
  });
  return JSON.parse(line);
}

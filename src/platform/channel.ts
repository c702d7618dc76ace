import { once } from 'node:events';
import { existsSync, lstatSync, mkdtempSync, readFileSync, rmdirSync, rmSync } from 'node:fs';
import { createConnection, createServer, type Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { busyError, type Failure, fromFailure, GitbakError, refusedError, toFailure } from '../support/errors.js';
import { formatDuration, SECOND } from '../support/units.js';
import { writeAtomically } from './files.js';
import { localAppData } from './folders.js';
import { ownUser } from './owner.js';
import { closeToOthers, makePrivateFolder } from './privacy.js';
import { IS_WINDOWS } from './system.js';

const SOCKET_NAME = 'control.sock';
// A socket's path holds about 100 bytes.
const LONGEST_PARENT = 70;
const LONGEST_MESSAGE = 16 * 1024 * 1024;
const PING = { type: 'ping' };
const PING_MS = 5 * SECOND;

export interface Channel {
  address: string;
  /** Listens again at the same address, if a cleaner of temporary files has removed the socket. */
  mend(): Promise<void>;
  /** Takes no new requests. The requests under way still get their answers. */
  close(): void;
}

/** Where to connect, and on Windows the key that each request must carry. */
interface Endpoint {
  path: string;
  key?: string;
}

/**
 * Answers one JSON line with another. Its address is a Unix socket in a fresh folder that only this user can enter.
 * Windows has a named pipe instead, which any user can find. There the address is a file with its name and a key.
 */
export async function openChannel<Request>(answer: (request: Request) => Promise<unknown>): Promise<Channel> {
  const address = join(mkdtempSync(join(parentOfChannels(), 'gitbak-')), SOCKET_NAME);
  closeToOthers(dirname(address));
  const endpoint = IS_WINDOWS ? newPipe() : { path: address };
  const server = createServer(async (socket: Socket): Promise<void> => {
    // A client that connects and says nothing must not keep the process alive.
    socket.unref();
    let reply: object;
    try {
      const request = await readMessage<Request & { type?: string; key?: string }>(socket);
      if (request.key !== endpoint.key) throw refusedError('the request lacks the key to this channel');
      socket.ref();
      reply = { result: request.type === PING.type ? null : await answer(request) };
    } catch (error) {
      reply = { failure: toFailure(error) };
    }
    socket.end(`${JSON.stringify(reply)}\n`, () => socket.destroy());
  });
  const listen = async (): Promise<void> => {
    if (!server.listening) await once(server.listen(endpoint.path).unref(), 'listening');
    if (IS_WINDOWS) writeAtomically(address, JSON.stringify(endpoint), { durable: false });
  };
  await listen();
  server.on('error', () => {});
  return {
    address,
    async mend(): Promise<void> {
      if (existsSync(address)) return;
      makePrivateFolder(dirname(address));
      if (!isOwnedBy(address, ownUser())) return;
      if (!IS_WINDOWS) server.close();
      await listen();
    },
    close(): void {
      server.close();
      removeChannel(address);
    },
  };
}

/** Whether the channel exists and belongs to `uid`. If its folder was removed, any user could make it anew. */
export function isChannelOf(address: string, uid: number | undefined): boolean {
  return existsSync(address) && isOwnedBy(address, uid);
}

function isOwnedBy(address: string, uid: number | undefined): boolean {
  return uid === undefined || lstatSync(dirname(address), { throwIfNoEntry: false })?.uid === uid;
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
  const { path, key } = endpointAt(address) ?? {};
  if (!path) return undefined;
  const socket = createConnection(path);
  socket.setTimeout(timeoutMs, () => {
    socket.destroy(busyError(`the running gitbak did not answer within ${formatDuration(timeoutMs)}`));
  });
  socket.write(`${JSON.stringify({ ...request, key })}\n`);
  const reply = await readMessage<{ result: Result; failure?: Failure }>(socket)
    .catch((error: unknown) => {
      if (error instanceof GitbakError) throw error;
      return undefined;
    })
    .finally(() => socket.destroy());
  if (reply?.failure) throw fromFailure(reply.failure);
  return reply;
}

function parentOfChannels(): string {
  if (IS_WINDOWS) return existsSync(tmpdir()) ? tmpdir() : localAppData();
  return Buffer.byteLength(tmpdir()) > LONGEST_PARENT || !existsSync(tmpdir()) ? '/tmp' : tmpdir();
}

function newPipe(): Endpoint {
  return { path: `\\\\.\\pipe\\gitbak-${crypto.randomUUID()}`, key: crypto.randomUUID() };
}

function endpointAt(address: string): Endpoint | undefined {
  try {
    return IS_WINDOWS ? JSON.parse(readFileSync(address, 'utf8')) : { path: address };
  } catch {
    // Gone, or another user's.
    return undefined;
  }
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

// Encrypts with age, whose library is loaded only here. See https://age-encryption.org/v1.

import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { isPresent } from '../../platform/files.js';
import { GitbakError, repositoryError, usageError } from '../../support/errors.js';
import { quoted } from '../../support/text.js';

export type Bytes = AsyncIterable<Uint8Array>;

/** What a key file holds. With only the public key, a machine can write a backup and not read it. */
export interface Key {
  recipient: string;
  identities: string[];
}

const LARGEST_KEY_FILE = 64 * 1024;

/** Undefined if there is no such file. */
export async function readKey(path: string): Promise<Key | undefined> {
  if (!isPresent(path)) return undefined;
  const stats = statSync(path, { throwIfNoEntry: false });
  const lines = stats?.isFile() && stats.size <= LARGEST_KEY_FILE ? readFileSync(path, 'utf8').split(/\s*\n/) : [];
  const identities = lines.filter((line) => line.startsWith('AGE-SECRET-KEY-1'));
  const { Encrypter, identityToRecipient } = await import('age-encryption');
  try {
    const recipient = identities[0]
      ? await identityToRecipient(identities[0])
      : lines.find((line) => /^age1\w+$/.test(line));
    new Encrypter().addRecipient(recipient ?? '');
    return { recipient: recipient ?? '', identities };
  } catch {
    throw usageError(
      `${quoted(path)} holds no age key, and stays as it is`,
      'name the file that has your key, or for a new key, one that is not there yet',
    );
  }
}

export async function readSecretKey(path: string | undefined): Promise<Key> {
  const key = path === undefined ? undefined : await readKey(resolve(path));
  if (key?.identities.length) return key;
  const why =
    path === undefined
      ? 'a backup can be read only with its key'
      : `${quoted(path)} ${key ? 'holds only the public key' : 'is not there'}`;
  throw usageError(why, 'name the file that gitbak backup setup wrote, with: --key FILE');
}

/** Fails if the file exists. The key is X25519, which every version of age reads. */
export async function writeNewKey(path: string): Promise<Key> {
  const { generateX25519Identity, identityToRecipient } = await import('age-encryption');
  const identity = await generateX25519Identity();
  const recipient = await identityToRecipient(identity);
  const text = `# The key to a gitbak backup. Keep it off the machine that it backs up.\n# public key: ${recipient}\n${identity}\n`;
  writeFileSync(path, text, { flag: 'wx', mode: 0o600, flush: true });
  return { recipient, identities: [identity] };
}

export async function* encrypt(plain: Bytes | Iterable<Uint8Array>, recipient: string): AsyncGenerator<Uint8Array> {
  const encrypter = new (await import('age-encryption')).Encrypter();
  encrypter.addRecipient(recipient);
  yield* await encrypter.encrypt(toStream(plain));
}

/** A file that is cut short gives some of its content before it fails. */
export async function* decrypt(file: Bytes, { identities }: Key): AsyncGenerator<Uint8Array> {
  const decrypter = new (await import('age-encryption')).Decrypter();
  for (const identity of identities) decrypter.addIdentity(identity);
  try {
    yield* await decrypter.decrypt(toStream(file));
  } catch (error) {
    if (error instanceof GitbakError || (error as NodeJS.ErrnoException).syscall) throw error;
    const isWrongKey = /no identity matched/.test(String(error));
    throw isWrongKey
      ? new GitbakError('refused', 'it was written for another key', { code: 'wrong-key' })
      : repositoryError('it is cut short or damaged');
  }
}

function toStream(chunks: Bytes | Iterable<Uint8Array>): ReadableStream<Uint8Array> {
  return (ReadableStream as unknown as { from(source: unknown): ReadableStream<Uint8Array> }).from(chunks);
}

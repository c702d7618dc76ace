// Only what is all but certain: a wrong guess here leaves someone's work unsaved.
import { closeSync, constants, openSync, readSync } from 'node:fs';
import { childOf, nameOf, parentOf, type RawPath } from '../../git/paths.js';

const TEMPLATE = /(^|[._-])(example|sample|template|tmpl|dist|defaults?|schema)(\.|$)/i;
const SECRET_NAMES = [
  /(^|\/)\.env(\.(?![cm]?[jt]s$|d\.ts$|md$)[^/]+)?$/i,
  /(^|\/)(\.env[_-][^/]+|[^/]+\.env)$/i,
  /(^|\/)id_(rsa|dsa|ecdsa|ed25519)(_sk)?$/,
  /\.(p12|pfx|jks|keystore|ppk|kdbx)$/i,
  /(^|\/)(\.netrc|_netrc|\.pgpass|\.git-credentials|\.pypirc|\.htpasswd|\.s3cfg|\.vault-token)$/,
  /(^|\/)\.?(credentials|secrets)(\.(json|ya?ml|toml|ini|env|csv))?$/i,
  /(^|\/)(client_secret[^/]*|service[-_]account[^/]*)\.json$/i,
  /(^|\/)(\.kube\/config|\.docker\/config\.json|config\/master\.key)$/,
  /\.tfstate$/,
];

// The first group is the random part. A header alone, as in a parser's source, is no key.
const SECRET_CONTENTS: [RegExp, string][] = [
  [
    /-----BEGIN [A-Z0-9 ]{0,20}PRIVATE KEY(?: BLOCK)?-----(?:\s|\\[rn]|[\w-]{1,20}: [^\n]{1,80}\n){1,12}([A-Za-z0-9+/]{16,80})/g,
    'a private key',
  ],
  [/PuTTY-User-Key-File-\d[\s\S]{1,4000}?Private-Lines: \d+\s+([A-Za-z0-9+/]{16,80})/g, 'a private key'],
  [/AGE-SECRET-KEY-1([A-Z0-9]{58})/g, 'a private key'],
  [/aws_secret_access_key["']? ?[=:] ?["']?([A-Za-z0-9+/]{40})/gi, 'an AWS secret key'],
  [/\b(?:gh[pousr]_|github_pat_)(\w{36,100})/g, 'a GitHub token'],
  [/\bglpat-([\w-]{20,60})/g, 'a GitLab token'],
  [/\bxox[abpr]-\d{8,14}-([\w-]{20,80})/g, 'a Slack token'],
  [/\b[sr]k_live_([A-Za-z0-9]{24,100})/g, 'a Stripe key'],
  [/(?:\bnpm_|:_authToken=)([A-Za-z0-9-]{36})/g, 'an npm token'],
  [/\bsk-(?:ant|proj)-([\w-]{60,200})/g, 'an API key'],
];
const BYTES_SEARCHED = 256 * 1024;

let buffer: Buffer | undefined;

export function hasSecretName(path: RawPath): boolean {
  // An editor's backup of a secret is a secret.
  const name = nameOf(path)
    .replace(/^#(.*)#$|^\.(.*)\.sw[a-p]$/, '$1$2')
    .replace(/(~|\.(bak|backup|old|orig|save))$/, '');
  const spellings = [path, childOf(parentOf(path), name)];
  return !TEMPLATE.test(name) && SECRET_NAMES.some((secret) => spellings.some((spelling) => secret.test(spelling)));
}

/** What kind of secret the start of the file holds, if any. */
export function findSecret(file: Buffer): string | undefined {
  buffer ??= Buffer.allocUnsafe(BYTES_SEARCHED);
  // Without O_NONBLOCK, a pipe that has just taken the file's place would hang the process.
  const descriptor = openSync(file, constants.O_RDONLY | constants.O_NONBLOCK);
  try {
    // Without its zero bytes, UTF-16 reads as ASCII. PowerShell writes that by default.
    const text = buffer.toString('latin1', 0, readSync(descriptor, buffer)).replace(/\0+/g, '');
    return SECRET_CONTENTS.find(([pattern]) => [...text.matchAll(pattern)].some(([, key = '']) => isRandom(key)))?.[1];
  } finally {
    closeSync(descriptor);
  }
}

// Lets placeholders such as ghp_xxxx… and the vendors' own examples through.
function isRandom(key: string): boolean {
  return new Set(key).size >= 8 && !/example/i.test(key);
}

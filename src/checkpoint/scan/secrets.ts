// These patterns match only what is almost certainly a secret, because a wrong guess leaves someone's work unsaved.
// secretlint's recommended set (11.7) is not used: it takes 55 ms and 9MB to load, and lacks several services' keys.
import type { PathLike } from 'node:fs';
import { childOf, nameOf, parentOf, type RawPath } from '../../git/paths.js';
import { readStart } from '../../platform/files.js';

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
  /(^|\/)(\.dev\.vars(\.[^/]+)?|\.envrc\.local|\.sentryclirc|\.terraformrc|credentials\.tfrc\.json)$/,
  /(^|\/)(application_default_credentials|[^/]*firebase-adminsdk[^/]*|serviceAccountKey)\.json$/,
  /(^|\/)(\.codex\/auth\.json|\.gemini\/oauth_creds\.json|\.?huggingface\/token|AuthKey_\w+\.p8)$/,
];
// Rules out most names with one test. Only the patterns themselves know whether letter case counts.
const ANY_SECRET_NAME = new RegExp(SECRET_NAMES.map(({ source }) => source).join('|'), 'i');

// The first group is the random part. A header alone, as in a parser's source, is no key.
const SECRET_CONTENTS: [RegExp, string][] = [
  [
    /-----BEGIN [A-Z0-9 ]{0,20}PRIVATE KEY(?: BLOCK)?-----(?:\s|\\[rn]|[\w-]{1,20}: [^\n]{1,80}\n){1,12}([A-Za-z0-9+/]{16,80}(?:(?:\s|\\[rn]){1,20}[A-Za-z0-9+/]{16,80}){0,3})/g,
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
  [/\bsk-ant-([\w-]{60,200})/g, 'an Anthropic key'],
  [/\bsk-(?:proj|svcacct|admin)-([\w-]{60,200})/g, 'an OpenAI key'],
  [/\bsk-([A-Za-z0-9]{20}T3BlbkFJ[A-Za-z0-9]{20})/g, 'an OpenAI key'],
  [/\bsk-or-v1-([0-9a-f]{64})/g, 'an OpenRouter key'],
  [/\bAIza([\w-]{35})(?![\w+/-])/g, 'a Google API key'],
  [/\bGOCSPX-([\w-]{28})/g, 'a Google OAuth secret'],
  [/\b(?:hf|api_org)_([A-Za-z0-9]{34})\b/g, 'a Hugging Face token'],
  [/\bgsk_([A-Za-z0-9]{52})\b/g, 'a Groq key'],
  [/\bxai-([A-Za-z0-9]{80})\b/g, 'an xAI key'],
  [/\bpplx-([A-Za-z0-9]{48})\b/g, 'a Perplexity key'],
  [/\br8_([A-Za-z0-9]{37})\b/g, 'a Replicate token'],
  [/\bSG\.([\w-]{22}\.[\w-]{43})/g, 'a SendGrid key'],
  [/\bpypi-AgEIcHlwaS5vcmc([\w-]{50,200})/g, 'a PyPI token'],
  [/\bdo[por]_v1_([0-9a-f]{64})/g, 'a DigitalOcean token'],
  [/\bdckr_pat_([\w-]{27})/g, 'a Docker token'],
  [/\b(?:sbp_|sb_secret_)([\w-]{31,40})/g, 'a Supabase key'],
  [/\bshp(?:at|ca|pa|ss)_([0-9a-f]{32})/g, 'a Shopify token'],
  [/\bAccountKey=([A-Za-z0-9+/]{86})==/g, 'an Azure storage key'],
];
export const LARGEST_SEARCHED: number = 4 * 1024 * 1024;

let buffer: Buffer | undefined;

export function hasSecretName(path: RawPath): boolean {
  // An editor's backup of a secret is a secret.
  const name = nameOf(path)
    .replace(/^#(.*)#$|^\.(.*)\.sw[a-p]$/, '$1$2')
    .replace(/(~|\.(bak|backup|old|orig|save))$/, '');
  const spellings = [path, childOf(parentOf(path), name)];
  return spellings.some(isSecretName) && !TEMPLATE.test(name);
}

function isSecretName(path: RawPath): boolean {
  return ANY_SECRET_NAME.test(path) && SECRET_NAMES.some((secret) => secret.test(path));
}

/** Each secret, with its kind in words. */
export type Secrets = Map<string, string>;

/** The secrets in the first `bytes` of the file. */
export function secretsInFile(file: PathLike, bytes: number = LARGEST_SEARCHED): Secrets {
  // The buffer is not zeroed, so only the pages that a file fills take memory.
  buffer ??= Buffer.allocUnsafe(LARGEST_SEARCHED);
  return secretsIn(readStart(file, buffer.subarray(0, bytes)));
}

export function secretsIn(content: Buffer): Secrets {
  // Without its zero bytes, UTF-16 reads as ASCII. PowerShell writes UTF-16 by default.
  const text = content.toString('latin1').replace(/\0+/g, '');
  const found: Secrets = new Map();
  for (const [pattern, kind] of SECRET_CONTENTS) {
    if (text.search(pattern) === -1) continue;
    for (const [, key = ''] of text.matchAll(pattern))
      if (isRandom(key)) found.set(key.replace(/\s|\\[rn]/g, ''), kind);
  }
  return found;
}

// Lets placeholders such as ghp_xxxx… and the vendors' own examples through.
function isRandom(key: string): boolean {
  return new Set(key).size >= 8 && !/example/i.test(key);
}

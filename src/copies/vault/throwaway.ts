// Automation makes and deletes clones all day. If a clone held no work of its own, its vault is not worth keeping.

import { resolve } from 'node:path';
import { gitRows } from '../../checkpoint/events/log.js';
import { Catalog } from '../../checkpoint/store/catalog.js';
import { bareAt } from '../../git/bare.js';
import { keptAddresses, keptSetting } from '../../git/kept-settings.js';
import { withKeptSettings } from '../../git/mirror.js';
import { readIdentity } from '../../git/objects/commit.js';
import { areOnRemotes } from '../../git/objects/reach.js';
import { Trees } from '../../git/objects/tree.js';
import { listAllRefs, listTaggers, REMOTE_REFS, TAG_REFS } from '../../git/refs/refs.js';
import { isOnHost, listRemoteRefs } from '../../git/remote.js';
import type { Repository, Vault } from '../../git/stores.js';
import type { VaultRecord } from '../../state/records.js';

/** Whether the clone had no change, commit or tag that is not on its remotes. */
export async function holdsNothingOwn(like: Repository, path: string, record: VaultRecord): Promise<boolean> {
  const vault = bareAt({ ...like, hash: record.hash }, path);
  const refs = await listAllRefs(vault);
  const own = new Set([...refs].flatMap(([ref, oid]) => (ref.startsWith(REMOTE_REFS) ? [] : oid)));
  // `exec` takes a checkpoint even of a clean work tree.
  const trees = new Trees(vault);
  for await (const { checkpoint } of (await Catalog.read(vault)).withRefs(true)) {
    if (!checkpoint.parent || checkpoint.tree !== (await trees.ofCommit(checkpoint.parent))) return false;
    own.delete(checkpoint.commit);
    own.add(checkpoint.parent);
  }
  if (own.size === 0 || !(await areOnRemotes(vault, [...own]))) return false;

  const addresses = await keptAddresses(vault);
  const tags = new Map([...refs].filter(([ref]) => ref.startsWith(TAG_REFS)));
  // A remote that is a folder may have been deleted with the clone. Listing it then throws, and the vault is kept.
  for (const address of addresses.filter((each) => !isOnHost(each))) {
    const remote = address.startsWith('file://') ? address : resolve(record.root, address);
    const there = await listRemoteRefs(vault, { remote }, 'refs/');
    if (there.size === 0) return false;
    for (const [name, oid] of there) if (tags.get(`refs/${name}`) === oid) tags.delete(`refs/${name}`);
  }
  return addresses.some(isOnHost)
    ? !(await mayHaveUsersTag(like, vault, tags))
    : addresses.length > 0 && tags.size === 0;
}

/**
 * Whether the user may have made one of the tags, judged without asking a host. A tag that came with the clone was
 * there at the first look, and does not bear the user's email address.
 */
async function mayHaveUsersTag(like: Repository, vault: Vault, tags: ReadonlyMap<string, string>): Promise<boolean> {
  const known = new Map(gitRows(withKeptSettings(vault))[0]?.refs);
  if ([...tags].some(([ref, oid]) => known.get(ref) !== oid)) return true;
  const addresses = [await keptSetting(vault, 'user.email'), /<(.*)>/.exec((await readIdentity(like)).committer)?.[1]];
  return [...(await listTaggers(vault))].some(([ref, tagger]) => tags.has(ref) && addresses.includes(tagger));
}

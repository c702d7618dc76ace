// The places that git keeps things in. A function takes the least that it needs.

import type { Git } from './git.js';
import type { Feature } from './version.js';

/** Where objects are read and written: a clone, a vault, or a scratch folder that sees both. */
export interface ObjectStore {
  /** The folder that new objects are written to. */
  objects: string;
  /** The folder `objects` is thrown away afterwards. */
  isScratch?: boolean;
  hash: 'sha1' | 'sha256';
  features: ReadonlySet<Feature>;
  git: Git;
}

/** A store with refs and settings: a clone or a vault. */
export interface Repository extends ObjectStore {
  /** The work tree's root, with symlinks resolved. For a vault, its folder. */
  root: string;
  /** The root as the user's shell names it. git's `includeIf "gitdir:"` matches this spelling too. */
  typedRoot: string;
  /** This work tree's own git directory. */
  gitDir: string;
  /** The git directory that all linked work trees share. */
  commonDir: string;
  /** `.` for the main work tree, else git's name for the linked one. */
  workTreeId: string;
  /** Whether refs are kept in a reftable, and not as files. */
  isReftable: boolean;
  /** The folder that holds the reftable, if `extensions.refStorage` puts it outside the git directory. */
  refStore?: string;
  /** The store of Git LFS, if `lfs.storage` names one. */
  largeFileStore?: string;
  /** The clone's vault, if it has one. git then reads the objects of both. */
  vault?: Vault;
}

/** The user's repository, seen from one of its work trees. gitbak never deletes an object from it. */
export interface Clone extends Repository {
  kind: 'clone';
}

/** gitbak's own bare copy of a clone. */
export interface Vault extends Repository {
  kind: 'vault';
  /** It belongs to a lost clone. A copy of that clone reads it, and takes it over before it changes anything. */
  isLent?: boolean;
}

import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import { stampOf } from '../platform/files.js';
import { configHome } from '../platform/folders.js';
import { steadyMs } from '../support/clock.js';
import { SECOND } from '../support/units.js';
import { refuseUnknownExtensions } from './extensions.js';
import type { ConfigOverrides, Git } from './git.js';
import type { Repository } from './stores.js';

/** git's settings at one moment. Section and key names are in lower case. */
export class GitConfig {
  /** Equal for equal settings. */
  readonly fingerprint: string;
  /** The files that the settings came from. */
  readonly #files = new Set<string>();
  readonly #values = new Map<string, string[]>();
  static #latest: { config: GitConfig; at: number; stamp: string } | undefined;

  static async read(repo: Repository): Promise<GitConfig> {
    const config = new GitConfig(await repo.git.text(['config', '--list', '--show-origin', '-z']));
    refuseUnknownExtensions(repo.root, config);
    repo.git.turnOffHooks(config.keys().flatMap((key) => /^hook\.([^=]+)\.event$/.exec(key)?.[1] ?? []));
    GitConfig.#latest = { config, at: steadyMs(), stamp: config.#stampIn(repo) };
    return config;
  }

  /**
   * Reuses the last reading if it is under a second old and its files are unchanged. This saves a process in a command
   * that has just opened the clone.
   */
  static async recent(repo: Repository): Promise<GitConfig> {
    const { config, at = 0, stamp } = GitConfig.#latest ?? {};
    const isFresh = config && steadyMs() - at < SECOND && stamp === config.#stampIn(repo);
    return isFresh ? config : GitConfig.read(repo);
  }

  /** The settings for the folder that `git` runs in, which need not be in a repository. */
  static async readWith(git: Git): Promise<GitConfig> {
    return new GitConfig(await git.text(['config', '--list', '--show-origin', '-z'], { allow: 'any' }));
  }

  private constructor(listing: string) {
    this.fingerprint = listing;
    for (const [, origin = '', key = '', value] of listing.matchAll(/([^\0]*)\0([^\0\n]*)(?:\n([^\0]*))?\0/gy)) {
      if (origin.startsWith('file:')) this.#files.add(origin.slice('file:'.length));
      // A key with no value is git's way to say true.
      this.#values.set(key, [...this.all(key), value ?? 'true']);
    }
  }

  keys(): string[] {
    return [...this.#values.keys()];
  }

  all(key: string): string[] {
    return this.#values.get(key) ?? [];
  }

  get(key: string): string | undefined {
    return this.all(key).at(-1);
  }

  isOn(key: string, fallback: boolean = false): boolean {
    const value = this.get(key);
    return value === undefined ? fallback : !/^(false|no|off|0|)$/i.test(value);
  }

  /** With extensions.preciousObjects no object may be deleted, since other clones may borrow it. */
  get forbidsDeletion(): boolean {
    return this.isOn('extensions.preciousobjects');
  }

  get isPartialClone(): boolean {
    return this.keys().some((key) => /^(remote\..*\.promisor|extensions\.partialclone)$/.test(key));
  }

  /** Files outside the work tree whose content decides what is ignored, or how files are stored. */
  ruleFiles(repo: Repository): string[] {
    return [
      ...[...this.#files].map((path) => resolve(repo.root, path)),
      ...this.ignoreFiles(repo),
      this.#userFile(repo, 'core.attributesfile', 'attributes'),
      join(repo.commonDir, 'info/attributes'),
      join(repo.gitDir, 'info/sparse-checkout'),
    ];
  }

  ignoreFiles(repo: Repository): string[] {
    return [this.#userFile(repo, 'core.excludesfile', 'ignore'), join(repo.commonDir, 'info/exclude')];
  }

  /**
   * Marks every filter as `required`. Otherwise git goes on with the raw bytes when a filter fails, and might store a
   * secret unencrypted.
   */
  filtersRequired(direction: 'clean' | 'smudge'): ConfigOverrides {
    return Object.fromEntries(this.#filters(direction).map((name) => [`filter.${name}.required`, 'true']));
  }

  filtersOff(): ConfigOverrides {
    const off = (name: string): [string, string][] =>
      ['clean', 'process', 'required'].map((key) => [`filter.${name}.${key}`, '']);
    return Object.fromEntries(this.#filters('clean').flatMap(off));
  }

  #stampIn({ root, gitDir }: Repository): string {
    return [gitDir, ...[...this.#files].map((path) => stampOf(resolve(root, path)))].join();
  }

  #userFile(repo: Repository, key: string, name: string): string {
    const path = this.get(key) || join(configHome(), 'git', name);
    return resolve(repo.root, path.replace(/^~(?=\/)/, homedir));
  }

  #filters(direction: 'clean' | 'smudge'): string[] {
    const pattern = new RegExp(`^filter\\.([^=]+)\\.(?:${direction}|process)$`);
    return this.keys().flatMap((key) => (this.get(key) && pattern.exec(key)?.[1]) || []);
  }
}

/** The user's pager as git would choose it, or undefined if they want no pager. */
export async function readPager(repo: Repository): Promise<string | undefined> {
  const pager = await repo.git.text(['var', 'GIT_PAGER'], { purpose: 'read', allow: 'any' });
  return pager === '' || pager === 'cat' ? undefined : pager;
}

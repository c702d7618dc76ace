// Every state file and lock, declared once. docs/format.md tells what is lost without each.

import { mkdirSync, mkdtempSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { siblingsOf } from '../git/git-dir.js';
import type { RawPath } from '../git/paths.js';
import type { Repository, Vault } from '../git/stores.js';
import { ensureFolder, listIfPresent, removeTree, statIfPresent, uniqueName } from '../platform/files.js';
import { dataFolder } from '../platform/folders.js';
import { mayEnter } from '../platform/privacy.js';
import { processExists } from '../platform/processes.js';
import type { Failure } from '../support/errors.js';
import { quickHash } from '../support/quick-hash.js';
import type { Effects, EventLogRow, Look } from './event-records.js';
import { StateFile } from './file.js';
import {
  cloneFolder,
  privateFolder,
  type StateFolder,
  stateFolderAt,
  subFolder,
  userFolder,
  workTreeFolder,
} from './folder.js';
import { Lock } from './lock.js';
import { StateLog } from './log.js';
import type {
  BackupSetup,
  DaemonClaim,
  DiskMeasurement,
  Forgotten,
  HistoryRow,
  Journal,
  LossVerdicts,
  PackRecord,
  ProtectedList,
  RemoteRecord,
  RetiredNumbers,
  ScanFacts,
  Seen,
  SentRecord,
  SessionClaim,
  SessionRecord,
  UndoRecord,
  VaultLink,
  VaultRecord,
} from './records.js';
import type { Conversation, Stamps, TurnIndex, TurnRecord } from './turn-records.js';

/** The state of one work tree, and of the clone that it belongs to. */
export class State {
  readonly #own: StateFolder;
  readonly #repo: Repository;

  // Each work tree has its own.
  /** Held for a session's whole life. */
  readonly sessionLock: Lock<SessionClaim>;
  /** Held by an explicit session while it waits for an implied one to give way, so that no other slips in. */
  readonly takeoverLock: Lock;
  /** Held while the work tree, its index or its checkpoints change. */
  readonly workLock: Lock;
  /** Held while gitbak makes a commit for the user, whose hooks and editor may take any time. */
  readonly commitLock: Lock;
  readonly session: StateFile<SessionRecord>;
  readonly journal: StateFile<Journal>;
  /** The index as it will be after the journal's change, and as it was before. */
  readonly nextIndex: string;
  readonly previousIndex: string;
  readonly lastPrune: StateFile<{ time: number }>;
  readonly diskUse: StateFile<DiskMeasurement>;
  readonly scanned: StateFile<ScanFacts>;
  readonly history: StateLog<HistoryRow>;
  readonly look: StateFile<Look>;
  /** Held by the process that keeps a session for coding agents' hooks. */
  readonly agentLock: Lock;
  /** The ignored and skipped files as the latest hook found them. */
  readonly ignored: StateFile<{ stamps: Stamps }>;
  /** Present while the latest hook has failed. */
  readonly hookError: StateFile<Failure & { time: string }>;
  /** What 0.2.0 kept in place of the history. */
  readonly oldSeen: StateFile<Seen>;
  /** The two journals of 0.1.0, which are only read and removed. */
  readonly oldMove: StateFile<{ branch: string; commit: string; indexStamp: string }>;
  readonly oldRewind: StateFile<{ branch: string; from: string | null; to: string | null }>;

  // The work trees of a clone share these.
  /**
   * Held while git may hold a lock on all refs for gitbak. If a kill leaves both behind, this lock shows that git's is
   * safe to remove.
   */
  readonly refsLock: Lock<{ earlierLocks?: readonly string[] }>;
  readonly retired: StateFile<RetiredNumbers>;
  readonly remotes: StateFile<RemoteRecord>;
  /** Held while gitbak packs objects. */
  readonly packLock: Lock;
  /** The packs that gitbak has made. */
  readonly packs: StateFile<PackRecord>;
  readonly vault: StateFile<VaultLink>;
  /** Held while the clone's vault is made. */
  readonly vaultLock: Lock;
  readonly losses: StateFile<LossVerdicts>;
  readonly forgotten: StateFile<Forgotten>;
  readonly turns: TurnFiles;
  readonly events: EventFiles;

  // biome-ignore format: one row for each file
  constructor(repo: Repository) {
    const [own, clone] = [workTreeFolder(repo), cloneFolder(repo)];
    this.#own = own;
    this.#repo = repo;
    this.sessionLock = sessionLockIn(own);
    this.takeoverLock = takeoverLockIn(own);
    this.workLock = new Lock(own, 'work.lock');
    this.commitLock = new Lock(own, 'commit.lock');
    this.session = sessionRecordIn(own);
    this.journal = new StateFile(own, 'journal.json', { durable: true, isSound: ({ action, head }) => action && head });
    this.nextIndex = join(own.path, 'next-index');
    this.previousIndex = join(own.path, 'previous-index');
    this.history = historyIn(own);
    this.look = new StateFile(own, 'look.json', { durable: false, isSound: ({ head, stamps, conflicts }) => head && stamps && conflicts });
    this.lastPrune = new StateFile(own, 'pruned.json', { durable: false, isSound: ({ time }) => time });
    this.diskUse = new StateFile(own, 'size.json', { durable: false, isSound: ({ count }) => count });
    this.scanned = new StateFile(own, 'scan.json', { durable: false, isSound: ({ hidden, gitlinks }) => Array.isArray(hidden) && Array.isArray(gitlinks) });
    this.oldSeen = new StateFile(own, 'seen.json', { durable: false, isSound: ({ states, spans, leftOut }) => Array.isArray(states) && Array.isArray(spans) && leftOut });
    this.agentLock = new Lock(own, 'agent.lock');
    this.ignored = new StateFile(own, 'ignored.json', { durable: false, isSound: ({ stamps }) => Array.isArray(stamps) });
    this.hookError = new StateFile(own, 'hook-error.json', { durable: false, isSound: ({ message }) => message });
    this.oldMove = new StateFile(own, 'move.json', { durable: false, isSound: ({ branch }) => branch });
    this.oldRewind = new StateFile(own, 'rewind.json', { durable: true, isSound: ({ branch }) => branch });

    this.refsLock = new Lock(clone, 'refs.lock');
    this.retired = retiredIn(clone);
    this.turns = new TurnFiles(privateFolder(clone, 'turns'));
    this.events = new EventFiles(subFolder(clone, 'events'));
    this.packLock = new Lock(clone, 'pack.lock');
    this.packs = new StateFile(clone, 'packs.json', { durable: false, isSound: ({ names }) => Array.isArray(names) });
    this.vaultLock = new Lock(clone, 'vault.lock');
    this.vault = vaultLinkIn(clone);
    this.losses = new StateFile(clone, 'losses.json', { durable: true, lock: 'losses.lock', isSound: ({ verdicts }) => Array.isArray(verdicts) });
    this.forgotten = new StateFile(clone, 'forgotten.json', { durable: true, lock: 'forgotten.lock', isSound: ({ paths, commits }) => Array.isArray(paths) && Array.isArray(commits) });
    this.remotes = new StateFile(clone, 'remotes.json', { durable: true, lock: 'remotes.lock', isSound: ({ remotes }) => Array.isArray(remotes) });
  }

  /** 0.1.0 kept the retired numbers in each work tree. The clone's own file comes first. */
  allRetired(): StateFile<RetiredNumbers>[] {
    return siblingsOf(this.#repo).map((repo) => retiredIn(workTreeFolder(repo)));
  }

  /** The files that a vault keeps, so that a rescued clone carries on as it was. */
  worthKeeping(): string[] {
    const main = stateOf(siblingsOf(this.#repo)[0] ?? this.#repo);
    return [
      main.session,
      main.history,
      main.oldSeen,
      this.retired,
      this.losses,
      this.forgotten,
      this.remotes,
      this.events.log,
    ].map(({ path }) => path);
  }

  /**
   * A path for a file or folder that lives for one command. If the command is killed, `removeLeftovers` clears it away.
   */
  async scratchPath(name: string): Promise<string> {
    await this.#own.open();
    return join(this.#own.path, `${name}.${uniqueName()}.tmp`);
  }

  async withScratchFolder<T>(name: string, use: (folder: string) => Promise<T>): Promise<T> {
    const folder = await this.scratchPath(name);
    this.#makePrivateFolder(folder);
    return use(folder).finally(() => removeTree(folder));
  }

  removeLeftovers(): void {
    const isLeft = (name: string): boolean => {
      const pid = /\.(\d+)-\w+\.tmp(\.lock)?$/.exec(name)?.[1];
      return pid !== undefined && !processExists(Number(pid));
    };
    for (const folder of [this.#own.path, dirname(this.events.log.path)]) this.#removeEntries(isLeft, folder);
  }

  /** Makes a folder for the files that a restore replaces, and returns its name. */
  makeOriginalsFolder(): string {
    const name = `replaced-${uniqueName()}`;
    this.#makePrivateFolder(this.pathOfOriginal(name));
    return name;
  }

  pathOfOriginal(name: string): string {
    return join(this.#own.path, name);
  }

  /** The undo record in a folder from `makeOriginalsFolder`. 0.2.0 kept a single record, in the state folder itself. */
  undoRecordIn(folder: string): StateFile<UndoRecord> {
    return new StateFile(this.#own, join(folder, 'restore.json'), {
      durable: true,
      isSound: ({ steps }) => Array.isArray(steps),
    });
  }

  removeOriginalsBut(needed: ReadonlySet<string>): void {
    this.#removeEntries((name) => /^(replaced|originals)-/.test(name) && !needed.has(name));
  }

  #makePrivateFolder(path: string): void {
    mkdirSync(path, { mode: 0o700 });
    this.#own.share(path, { isPrivate: true });
  }

  #removeEntries(isUnwanted: (name: string) => boolean, folder: string = this.#own.path): void {
    for (const name of listIfPresent(folder).filter(isUnwanted)) {
      try {
        removeTree(join(folder, name));
      } catch {
        // In a shared repository the entry may be another user's. Leaving it does no harm.
      }
    }
  }
}

/** The log of git's states and of events. An event's effects can be large, so each event also has a file of its own. */
export class EventFiles {
  /** Held from reading the log to adding to it. */
  readonly lock: Lock;
  readonly log: StateLog<EventLogRow>;
  readonly #folder: StateFolder;

  constructor(folder: StateFolder) {
    this.#folder = folder;
    this.lock = new Lock(folder, 'events.lock');
    this.log = new StateLog(folder, 'log.jsonl', ({ kind }) => kind);
  }

  of(number: number): StateFile<Effects> {
    return new StateFile(this.#folder, `${number}.json`, {
      durable: true,
      isSound: ({ refs, files, staged }) => [refs, files, staged].every(Array.isArray),
    });
  }

  numbers(): number[] {
    return numberedIn(this.#folder);
  }
}

/** Coding agents' turns. Each has a file, so that a hook costs the same however many there are. */
export class TurnFiles {
  /** Held from reading the index or a turn to writing it. */
  readonly lock: Lock;
  readonly index: StateFile<TurnIndex>;
  readonly #folder: StateFolder;

  constructor(folder: StateFolder) {
    this.#folder = folder;
    this.lock = new Lock(folder, 'turns.lock');
    this.index = new StateFile(folder, 'index.json', {
      durable: false,
      isSound: ({ latest }) => Array.isArray(latest),
    });
  }

  of(number: number): StateFile<TurnRecord> {
    return new StateFile(this.#folder, `${number}.json`, {
      durable: false,
      isSound: ({ marks }) => Array.isArray(marks) && marks.length > 0,
    });
  }

  /** Highest first. Empty if the folder is another user's. */
  numbers(): number[] {
    return mayEnter(this.#folder.path) ? numberedIn(this.#folder) : [];
  }

  /** When a hook last ran, in any work tree. */
  changedAt(): number {
    return Number(statIfPresent(this.#folder.path)?.mtimeMs ?? 0);
  }
}

/** The state of the background process. Each user has one, in the folder `home`. */
export class DaemonState {
  /** Held for the process's whole life. */
  readonly lock: Lock<DaemonClaim>;
  readonly list: StateFile<Pick<ProtectedList, 'workTrees'> & Partial<ProtectedList>>;
  /** What the process itself wrote to stderr. */
  readonly errorLog: string;

  constructor(home: string) {
    const folder = userFolder(home);
    this.lock = new Lock(folder, 'daemon.lock');
    this.list = new StateFile(folder, 'worktrees.json', {
      durable: true,
      lock: 'list.lock',
      isSound: ({ workTrees }) =>
        Array.isArray(workTrees) && workTrees.every((entry) => typeof entry?.config?.repoPath === 'string'),
    });
    this.errorLog = join(home, 'stderr.log');
  }
}

/** What the hooks of a user's coding agents share. */
export class AgentState {
  readonly #folder = userFolder(join(dataFolder(), 'agents'));

  conversation(session: string): StateFile<Conversation> {
    return this.#conversation(`${quickHash(session)}.json`);
  }

  conversations(): StateFile<Conversation>[] {
    return listIfPresent(this.#folder.path).flatMap((name) =>
      /^\w+\.json$/.test(name) ? this.#conversation(name) : [],
    );
  }

  lastHookOf(agent: string): StateFile<{ time: number }> {
    return new StateFile(this.#folder, `last-${agent}.json`, { durable: false, isSound: ({ time }) => time });
  }

  #conversation(name: string): StateFile<Conversation> {
    return new StateFile(this.#folder, name, {
      durable: false,
      lock: `${name}.lock`,
      isSound: ({ subagents, calls, roots }) => [subagents, calls, roots].every(Array.isArray),
    });
  }
}

/** The state of a vault, which lies in it. */
export class VaultState {
  /** Held while the vault's refs are brought up to date, or removed. */
  readonly lock: Lock;
  readonly record: StateFile<VaultRecord>;
  /** Held while the vault is sent to the backup. */
  readonly backupLock: Lock;
  readonly backup: StateFile<SentRecord>;
  readonly #sent: string;

  constructor(path: string) {
    const folder = stateFolderAt(path);
    this.lock = new Lock(folder, 'update.lock');
    this.record = new StateFile(folder, 'clone.json', {
      durable: false,
      lock: 'clone.lock',
      isSound: ({ root, gitFolder, head }) => root && gitFolder && head,
    });
    this.backupLock = new Lock(folder, 'backup.lock');
    this.backup = new StateFile(folder, 'backup.json', {
      durable: true,
      isSound: ({ id, salt, files }) => id && salt && Array.isArray(files),
    });
    this.#sent = join(folder.path, 'sent');
  }

  /**
   * Holds the objects that a bundle has besides the vault's. They are kept so that the next bundle can be a delta
   * against them.
   */
  backupFolder(name: string): string {
    return join(this.#sent, name);
  }

  makeBackupFolder(name: string): string {
    for (const path of [this.#sent, this.backupFolder(name)]) ensureFolder(path);
    return this.backupFolder(name);
  }

  removeBackupFoldersBut(needed: string | undefined): void {
    for (const name of listIfPresent(this.#sent)) if (name !== needed) removeTree(this.backupFolder(name));
  }
}

/** The folders that hold vaults, besides the default folder. */
export function vaultFoldersFile(): StateFile<{ folders: string[] }> {
  const isSound = ({ folders }: { folders?: string[] }): boolean => Array.isArray(folders);
  return new StateFile(userFolder(dataFolder()), 'vault-folders.json', {
    durable: false,
    lock: 'vault-folders.lock',
    isSound,
  });
}

export function backupSetupFile(): StateFile<BackupSetup> {
  const isSound = ({ destination, recipient }: Partial<BackupSetup>): unknown => destination && recipient;
  return new StateFile(userFolder(dataFolder()), 'backup.json', { durable: true, isSound });
}

/** Whether checkpoints have been written to the vault alone. */
export function holdsHidden(vault: Vault): boolean {
  return new VaultState(vault.root).record.read()?.isHidden ?? false;
}

export function forgottenPaths(repo: Repository): RawPath[] {
  return stateOf(repo).forgotten.read()?.paths ?? [];
}

/** The vault link of the clone that now has its git directory at this path. */
export function vaultLinkAt(gitFolder: string): VaultLink | undefined {
  return vaultLinkIn(stateFolderAt(gitFolder)).read();
}

/** The history of the work tree that has its git directory at this path. */
export function historyAt(gitFolder: string): StateLog<HistoryRow> {
  return historyIn(stateFolderAt(gitFolder));
}

function historyIn(folder: StateFolder): StateLog<HistoryRow> {
  return new StateLog(folder, 'history.jsonl', ({ kind }) => kind);
}

/** For a hook, which has no time to open the repository. */
export function sessionLockAt(gitFolder: string): Lock<SessionClaim> {
  return sessionLockIn(stateFolderAt(gitFolder));
}

/** The session lock, and the lock of a session that waits for an implied session to give way. */
export function sessionLocksAt(gitFolder: string): Lock[] {
  return [sessionLockAt(gitFolder), takeoverLockIn(stateFolderAt(gitFolder))];
}

/** For a shell's prompt, which has no time to open the repository. */
export function sessionRecordAt(gitFolder: string): SessionRecord | undefined {
  return sessionRecordIn(stateFolderAt(gitFolder)).read();
}

function numberedIn({ path }: StateFolder): number[] {
  return listIfPresent(path)
    .flatMap((name) => (/^\d+\.json$/.test(name) ? Number.parseInt(name, 10) : []))
    .sort((one, other) => other - one);
}

function sessionLockIn(folder: StateFolder): Lock<SessionClaim> {
  return new Lock(folder, 'session.lock');
}

function sessionRecordIn(folder: StateFolder): StateFile<SessionRecord> {
  return new StateFile(folder, 'session.json', {
    durable: false,
    isSound: ({ settings }) => Array.isArray(settings?.exclude) && Array.isArray(settings.include),
  });
}

function takeoverLockIn(folder: StateFolder): Lock {
  return new Lock(folder, 'takeover.lock');
}

function vaultLinkIn(folder: StateFolder): StateFile<VaultLink> {
  return new StateFile(folder, 'vault.json', { durable: true, isSound: ({ home }) => home });
}

const states = new WeakMap<Repository, State>();

/** Where git may keep an index for one call, whose objects go to this store. */
export async function scratchIndexFor(store: Repository): Promise<string> {
  return store.isScratch ? join(store.objects, `index.${uniqueName()}`) : stateOf(store).scratchPath('index');
}

/** An empty folder, which for a look lies outside the project too. */
export function withScratchFolderFor<T>(
  store: Repository,
  name: string,
  use: (path: string) => Promise<T>,
): Promise<T> {
  return store.isScratch ? use(mkdtempSync(join(store.objects, name))) : stateOf(store).withScratchFolder(name, use);
}

export function stateOf(repo: Repository): State {
  const state = states.get(repo) ?? new State(repo);
  states.set(repo, state);
  return state;
}

function retiredIn(folder: StateFolder): StateFile<RetiredNumbers> {
  return new StateFile(folder, 'retired.json', {
    durable: true,
    lock: 'retired.lock',
    isSound: ({ numbers }) => Array.isArray(numbers),
  });
}

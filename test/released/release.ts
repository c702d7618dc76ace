// What every release's test shares.
import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { expect, test } from 'vitest';
import * as library from '../../src/index.js';
import * as testing from '../../src/testing.js';
import { gitbak, installPrograms, launch, stopBackgroundAfterTest } from '../helpers/command.js';
import { folder, Repo } from '../helpers/repo.js';
import { fieldsOf, unpack } from './data.js';

export function load(version) {
  const release = JSON.parse(readFileSync(new URL(`${version}.json`, import.meta.url), 'utf8'));
  const open = (name) => {
    const world = new Repo(folder());
    unpack(release.worlds[name], world.root);
    process.env.XDG_DATA_HOME = world.path('data');
    process.env.CLAUDE_CONFIG_DIR = world.path('claude');
    stopBackgroundAfterTest();
    return Object.assign(new Repo(world.path('project')), {
      side: new Repo(world.path('side')),
      remote: new Repo(world.path('remote.git')),
    });
  };
  return { release, open };
}

/** `programs` are compiled beside the released declarations and the present ones. */
export function testInterfaces(release, open, programs) {
  test('every field of its JSON is still there, with its type', async () => {
    const repo = open('everyday');
    installPrograms();
    for (const [line, fields] of Object.entries(release.fields)) {
      const { stdout } = await launch(repo, 'bash', ['-c', `gitbak --json ${line}`]).exited;
      const lines = stdout.trimEnd().split('\n');
      const present = fieldsOf(lines.map((text) => JSON.parse(text)));
      expect([line, fields.filter((field) => !present.includes(field))]).toEqual([line, []]);
    }
  });

  test('every flag, variable, config key and export is still there', async () => {
    for (const [command, flags] of Object.entries(release.flags)) {
      const { stdout } = await gitbak('/', command, '--help-all');
      expect([command, flags.filter((flag) => !stdout.includes(`  ${flag}`))]).toEqual([command, []]);
    }
    const reference = readFileSync('docs/reference.md', 'utf8');
    expect(release.settings.filter((name) => !reference.includes(`\`${name}`))).toEqual([]);
    expect(Object.keys(library)).toEqual(expect.arrayContaining(release.exports.index));
    expect(Object.keys(testing)).toEqual(expect.arrayContaining(release.exports.testing));
  });

  test('a program that fits its types fits the present ones', async () => {
    const project = new Repo(folder());
    for (const [path, text] of Object.entries(release.types)) project.write(`old/${path}`, text);
    project.sh(`cp -r ${resolve('dist/types')} new; cp ${resolve('test/released')}/types*.ts .`);
    project.write('package.json', '{"type": "module"}');
    const flags = ['--strict', '--noEmit', '--module', 'nodenext', '--typeRoots', resolve('node_modules/@types')];
    const compiler = launch(project, process.execPath, [
      resolve('node_modules/typescript/bin/tsc'),
      ...flags,
      ...programs,
    ]);
    expect(await compiler.exited).toMatchObject({ stdout: '', code: 0 });
  });
}

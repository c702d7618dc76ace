// Bundles the libraries in: the command starts sooner, is smaller in memory, and installs from a git URL.
import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import * as esbuild from 'esbuild';

export async function build(root) {
  rmSync(join(root, 'dist'), { recursive: true, force: true });
  execFileSync(process.execPath, ['node_modules/typescript/bin/tsc'], { cwd: root, stdio: ['ignore', 2, 2] });
  const { version } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
  const bundle = (entryPoints, options) =>
    esbuild.build({
      absWorkingDir: root,
      entryPoints,
      outdir: 'dist',
      bundle: true,
      format: 'esm',
      platform: 'node',
      target: 'node20.19',
      // jsonc-parser's CommonJS build hides its imports from the bundler.
      alias: { 'jsonc-parser': 'jsonc-parser/lib/esm/main.js' },
      minifyWhitespace: true,
      minifySyntax: true,
      metafile: true,
      define: { GITBAK_VERSION: JSON.stringify(version) },
      // The bundled CommonJS libraries call require() for Node's own modules.
      banner: { js: 'const require = process.getBuiltinModule;' },
      ...options,
    });
  // One file: loading dozens of chunks costs more time and memory than parsing what a command does not use.
  const program = await bundle({ program: 'src/cli/program.ts' }, { external: ['./picker.js'] });
  const picker = await bundle({ picker: 'src/cli/ask/picker.ts' });
  const inputs = [program, picker].flatMap(({ metafile }) => Object.keys(metafile.inputs));
  await bundle({ hook: 'src/cli/hook.ts' });
  await bundle({ index: 'src/index.ts', testing: 'src/testing.ts' }, { splitting: true });
  writeFileSync(join(root, 'dist/THIRD-PARTY-LICENSES.txt'), licences(root, inputs));
  // Last, because its time tells whether the build is whole and current.
  await bundle({ cli: 'src/cli/main.ts' }, { external: ['./program.js', './hook.js'] });
}

function licences(root, inputs) {
  const folders = new Set(inputs.flatMap((path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? []));
  const notices = [...folders].sort().map((folder) => {
    const { name, version, license } = JSON.parse(readFileSync(join(root, folder, 'package.json'), 'utf8'));
    const file = readdirSync(join(root, folder)).find((entry) => /^licen[cs]e/i.test(entry));
    return `${name} ${version} (${license})\n\n${file ? readFileSync(join(root, folder, file), 'utf8') : ''}`;
  });
  return notices.join('\n-----\n\n');
}

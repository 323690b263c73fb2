import { builtinModules } from 'node:module';
import { dirname } from 'node:path';
import { build } from 'esbuild';
import { expect, test } from 'vitest';
import { program } from '../../apps/producer/src/program.ts';
import { bin } from '../../testing/cli.ts';
import { find, mentions, parseCommand, read } from './product.ts';

const manifest = JSON.parse(read('package.json'));
const locked = Object.entries(JSON.parse(read('package-lock.json')).packages);

function packagesUsedBy(...patterns: string[]): string[] {
  const use = /(?:\bfrom |\bimport |\bimport\(|\bresolve\(|\brequire\w*\(|\.url\)\()'((?:@[\w-]+\/)?\w[\w.-]*)[/']/g;
  return mentions(use, find(...patterns)).filter(
    (name) => !/^@?penstock\b/.test(name) && !builtinModules.includes(name),
  );
}

test('the dependencies are exactly those that the product uses', () => {
  // tsx is asked for only when Penstock runs from its sources.
  const used = packagesUsedBy('{apps,packages}/*/src/**/*.ts').filter((name) => name !== 'tsx');
  expect(Object.keys(manifest.dependencies).sort()).toEqual(used);
});

test('every development dependency is used', () => {
  const used = packagesUsedBy('**/*.{ts,mjs}');
  const commands = ['@biomejs/biome', 'tsx', 'typescript', '@types/node'];
  const unused = Object.keys(manifest.devDependencies).filter(
    (name) => !commands.includes(name) && !used.includes(name.replace('@types/', '')),
  );
  expect(unused).toEqual([]);
});

test('no later release can take Node 20 away: versions are exact, and the whole AWS SDK is in the tarball', () => {
  expect(Object.values(manifest.dependencies).filter((version) => !/^\d+\.\d+\.\d+$/.test(version))).toEqual([]);
  const sdk = locked.filter(([path, { dev }]) => /node_modules\/@(aws|smithy)/.test(path) && !dev);
  expect(sdk.length).toBeGreaterThan(2);
  expect(sdk.filter(([, { inBundle }]) => !inBundle).map(([path]) => path)).toEqual([]);
});

test('lock files name no registry', () => {
  const locks = find('**/package-lock.json');
  expect(locks).toContain('infra/ecs/package-lock.json');
  expect(mentions(/"resolved": "(\w+:[^"]*)/g, locks)).toEqual([]);
});

test('--help loads nothing heavy', async () => {
  const { metafile } = await build({
    absWorkingDir: dirname(bin()),
    entryPoints: ['penstock.js'],
    bundle: true,
    packages: 'external',
    platform: 'node',
    format: 'esm',
    metafile: true,
    write: false,
  });
  const loaded = new Set(['penstock.js']);
  for (const file of loaded) {
    for (const { path, kind } of metafile.inputs[file]?.imports ?? []) if (kind !== 'dynamic-import') loaded.add(path);
  }
  const packages = [...loaded].filter((path) => !metafile.inputs[path] && !path.startsWith('node:'));
  expect(packages).toEqual(['commander']);
});

test.each(program.commands.map((command) => [command.name(), command]))(
  'the help of %s has an example that it accepts',
  (name, command) => {
    let help = '';
    command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
    const example = /Examples?:\n +penstock (.*)/.exec(help)?.[1] ?? '';
    expect(parseCommand(example.split(' ')).name).toBe(name);
  },
);

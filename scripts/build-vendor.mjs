// Loading the largest dependencies file by file takes longer than a small run's work. So each group of them is built
// into one CommonJS file, which `vendor-loader.mjs` loads from V8's code cache.
import { createHash } from 'node:crypto';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';

/** A group lists what it exports where that leaves much out. */
const GROUPS = {
  zod: { zod: '{ z }' },
  dynamodb: { '@aws-sdk/client-dynamodb': '*', '@aws-sdk/credential-provider-node': '*', '@smithy/core/config': '*' },
  s3: { '@aws-sdk/client-s3': '*' },
  queues: {
    bullmq: '{ DelayedError, Queue, UnrecoverableError, WaitingError, Worker }',
    ioredis: '{ Cluster, Redis }',
  },
};
/** Optional parts of those packages, which Penstock does not use. */
const LEFT_OUT = /^(msgpackr-extract|pg)$/;

const leaveOut = {
  name: 'leave-out',
  setup(build) {
    build.onResolve({ filter: LEFT_OUT }, ({ path }) => ({ path, namespace: 'left-out' }));
    build.onLoad({ filter: /./, namespace: 'left-out' }, ({ path }) => ({
      contents: `throw new Error('${path} is not part of this build.');`,
    }));
  },
};

async function buildGroup(root, outdir, group) {
  const packages = Object.entries(GROUPS[group]);
  const entry = packages.map(([name, names], at) =>
    names === '*'
      ? `export * as p${at} from '${name}';`
      : `import ${names} from '${name}'; export const p${at} = ${names};`,
  );
  const { outputFiles, metafile } = await build({
    absWorkingDir: root,
    stdin: { contents: entry.join('\n'), resolveDir: root },
    write: false,
    bundle: true,
    format: 'cjs',
    platform: 'node',
    target: 'node20',
    mainFields: ['module', 'main'],
    // A cached script cannot call `import()`.
    supported: { 'dynamic-import': false },
    minifyWhitespace: true,
    lineLimit: 200,
    legalComments: 'none',
    metafile: true,
    logLevel: 'warning',
    plugins: [leaveOut],
  });
  const [{ text }] = outputFiles;
  // The code cache goes by this name, and V8 itself compares only the length of the source.
  const file = `vendor-${group}-${createHash('sha256').update(text).digest('hex').slice(0, 16)}.cjs`;
  writeFileSync(join(outdir, file), text);
  return {
    modules: packages.map(([name], at) => [name, { file, key: `p${at}` }]),
    inputs: Object.keys(metafile.inputs),
  };
}

function licencesOf(root, inputs) {
  const folders = new Set(inputs.flatMap((path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? []));
  const entries = [...folders].sort().map((folder) => {
    const read = (name) => readFileSync(join(root, folder, name), 'utf8');
    const { name, version, license } = JSON.parse(read('package.json'));
    const texts = readdirSync(join(root, folder)).filter((file) => /^(licen[cs]e|notice)/i.test(file));
    return [`${name} ${version} (${license})`, ...texts.map(read)].join('\n\n');
  });
  return entries.join('\n\n\n');
}

/** Writes the groups and their licences. Returns a plugin that sends the imports of those packages to them. */
export async function buildVendor(root, outdir) {
  const groups = await Promise.all(Object.keys(GROUPS).map((group) => buildGroup(root, outdir, group)));
  const inputs = groups.flatMap((group) => group.inputs);
  writeFileSync(join(outdir, 'vendor-licences.txt'), licencesOf(root, inputs));
  const modules = new Map(groups.flatMap((group) => group.modules));
  const names = new Map(Object.values(GROUPS).flatMap(Object.entries));
  return {
    name: 'vendor',
    setup(build) {
      build.onResolve({ filter: new RegExp(`^(${[...modules.keys()].join('|')})$`) }, ({ path }) => ({
        path,
        namespace: 'vendor',
      }));
      // The exports are named, so that an import of one that is not listed fails the build.
      build.onLoad({ filter: /./, namespace: 'vendor' }, async ({ path }) => {
        const { file, key } = modules.get(path);
        const listed =
          names.get(path).match(/\w+/g) ?? Object.keys(await import(path)).filter((name) => /^\w+$/.test(name));
        const exports = listed.filter((name) => name !== 'default' && name !== '__esModule');
        const contents = `import { loadVendor } from './vendor-loader.mjs';
          const vendor = loadVendor('${file}').${key};
          export const { ${exports} } = vendor;`;
        return { contents, resolveDir: join(root, 'scripts') };
      });
    },
  };
}

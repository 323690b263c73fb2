// Usage: node scripts/build-wasm.mjs [--check]
// The binary is kept in a module, so that running from source needs no build step.
import { readFileSync, writeFileSync } from 'node:fs';
import wabt from 'wabt';

const folder = new URL('../packages/publisher/src/rows/', import.meta.url);
const target = new URL('convert-binary.ts', folder);
const parsed = (await wabt()).parseWat('convert.wat', readFileSync(new URL('convert.wat', folder), 'utf8'));
parsed.validate();
const lines = Buffer.from(parsed.toBinary({}).buffer)
  .toString('base64')
  .match(/.{1,116}/g);
const text = `// Made from convert.wat by \`npm run build:wasm\`.
export const CONVERT_BASE64 = \`
${lines.join('\n')}\`;
`;

if (!process.argv.includes('--check')) writeFileSync(target, text);
else if (readFileSync(target, 'utf8') !== text) {
  console.error('convert-binary.ts is not what convert.wat gives. Run `npm run build:wasm`.');
  process.exitCode = 1;
}

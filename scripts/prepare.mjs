// npm runs this after `npm ci`, before `npm pack`, and in its clone when it installs from a git URL.
import { existsSync } from 'node:fs';
import { step } from './checkout.mjs';

const withoutDevelopmentTools = !existsSync(new URL('../node_modules/typescript', import.meta.url));
const installingHere = ['ci', 'install'].includes(process.env.npm_command ?? '');

await step('The build', process.execPath, ['scripts/build.mjs']);
if (!(withoutDevelopmentTools && installingHere))
  await step('The types', process.execPath, ['scripts/declarations.mjs']);

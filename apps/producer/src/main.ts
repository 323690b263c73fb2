#!/usr/bin/env node
import { CommanderError } from 'commander';
import { program } from './program.ts';
import { reportError } from './terminal/errors.ts';

// The SDK's version is pinned to one that runs on this Node, so its notice of later ones says nothing.
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true';
for (const stream of [process.stdout, process.stderr]) {
  // A reader that has seen enough, such as `head`, must not end a run.
  stream.on('error', () => {});
}

try {
  await program.parseAsync();
} catch (error) {
  const given = (flag: string): boolean => process.argv.includes(flag);
  if (error instanceof CommanderError && error.exitCode === 0) process.exitCode = 0;
  else process.exitCode = reportError(error, { json: given('--json'), verbose: given('--verbose') });
}

// A connection that waits for a dead Redis would keep the process alive.
await Promise.all([process.stdout, process.stderr].map((stream) => new Promise((done) => stream.write('', done))));
process.exit();

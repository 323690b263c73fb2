// Usage: npm start [-- <arguments of penstock>]
import { become, prepare } from './checkout.mjs';

const DEMO = ['run', 'foo', '--count', '2000', '--local'];
const NEXT = `
Try next:
  npm start -- runs          list the runs
  npm start -- sample foo    see a few records and their rows
  npm start -- init          write a dataset of your own
  npm start -- --help        see every command`;

const args = process.argv.slice(2);
await prepare();
if (args.length === 0) {
  console.error(`penstock ${DEMO.join(' ')}\n`);
  process.on('exit', (code) => code === 0 && console.error(NEXT));
}
await become('dist/penstock.js', args.length === 0 ? DEMO : args);

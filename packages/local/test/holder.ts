// A command that takes a lease, prints its url, and holds it until its standard input ends. It never releases.
import { useLocalDynamo, usePrivateRedis } from '../src/index.ts';

const [kind, folder = ''] = process.argv.slice(2);
const lease = await (kind === 'redis' ? usePrivateRedis(folder) : useLocalDynamo(folder));
process.on('SIGINT', () => console.log('interrupted'));
console.log(lease.url);
process.stdin.resume();

/** What `penstock init` writes. It has no type annotations, so it runs as `.ts` and as `.js`. */
export function initTemplate(name: string): string {
  const safe = name.replace(/[^\w.-]+/g, '-').slice(0, 200) || 'dataset';
  const table = safe.length < 3 ? `${safe}-rows` : safe;
  return `// See some records:   penstock sample <this file>
// Load them locally:  penstock run <this file> --count 10k --local
// Price a large load: penstock plan <this file> --count 100M --within 1h
import { decimal, defineDataset, z } from 'penstock';

const DAY_MS = 24 * 60 * 60 * 1000;

export default defineDataset({
  name: '${safe}',

  // Set these with --param table=other.
  params: z.object({
    table: z.string().default('${table}'),
  }),

  // What --create-tables and --local create when a table is missing.
  tables: ({ params }) => ({
    [params.table]: { partitionKey: { name: 'pk', type: 'S' }, sortKey: { name: 'sk', type: 'S' } },
  }),

  // One record: a line of the output files. A record is created again to retry, verify or roll back, so it must
  // come out the same each time. Use \`random\`, \`faker\` and \`now\`, never Math.random(), the clock or a counter.
  create: ({ index, random, faker, now }) => ({
    id: random.uuid(),
    number: index + 1,
    buyer: faker.person.fullName(),
    status: random.weighted({ paid: 90, open: 8, refunded: 2 }),
    total: decimal((random.int(100, 50_000) / 100).toFixed(2)),
    placedAt: random.date(now.getTime() - 30 * DAY_MS, now),
  }),

  // The DynamoDB items that the record needs, in any tables. They are written before the record is visible.
  rows: (order, { params }) => [
    {
      table: params.table,
      item: { pk: order.id, sk: 'order', buyer: order.buyer, status: order.status, total: order.total },
    },
  ],
});
`;
}

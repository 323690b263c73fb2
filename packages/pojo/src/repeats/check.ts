import { PenstockError } from '@penstock/errors';
import { SourceLines } from '../bundle/source-lines.ts';
import { encodeRecord } from '../json/record-buffer.ts';
import { explainFailure, loadProgram, type Program, type ProgramSettings } from '../program.ts';
import { isObject } from '../runtime/dataset-error.ts';
import { differenceOf } from './difference.ts';
import { type Outside, type Surroundings, within } from './surroundings.ts';

const FIRST_RECORDS = 32;
const FAR_PLACES = [0.137, 0.389, 0.613, 0.941];
/** A slow dataset is tried on fewer records, though never on fewer than this. */
const LEAST_RECORDS = 3;
const BUDGET_MS = 400;
const MAX_TRACES = 200;
const DAY_MS = 86_400_000;

const TODAY: Surroundings = { clockShiftMs: 0, luck: 'low' };
// Each moves the decade, year, month, weekday, hour, minute and second. One goes back, for `Date.now() > launch`.
const FUTURE: Surroundings = { clockShiftMs: 4162 * DAY_MS + 26_017_123, luck: 'high' };
const PAST: Surroundings = { clockShiftMs: -(3756 * DAY_MS + 47_251_457) };

/** Where the user's code first used each. */
type Uses = Map<Outside, string>;

/** A record and its rows, as JSON. */
interface Outcome {
  record: string;
  rows: { table: string; item: string }[];
}

/**
 * Refuses a dataset whose records or rows would differ in a replay. It replaces the clock while it works, so it
 * belongs in a thread of its own. For a `rowsOnly` bundle, `imported` holds the source's first records.
 */
export async function checkRepeats(bundle: string, settings: ProgramSettings, imported?: unknown[]): Promise<void> {
  const expected = new Map<number, Outcome>();
  const lines = new SourceLines(bundle);
  const uses: Uses = new Map();
  let traces = 0;
  const notice = (source: Outside) => {
    if (uses.has(source) || traces++ >= MAX_TRACES) return;
    const frames = lines.userStack(new Error().stack ?? '');
    if (frames) uses.set(source, frames);
  };
  const trial = (surroundings: Surroundings, work: (program: Program) => Promise<void>) =>
    within(surroundings, notice, async () => work(await loadProgram(bundle, settings)));
  const compare = async (program: Program, index: number, suspect: 'outside' | 'state') => {
    const change = changeIn(index, expected.get(index), await outcomeOf(program, index, imported));
    if (change) throw refusal(program, change, suspect, uses);
  };

  await trial(TODAY, async (program) => {
    const failures: unknown[] = [];
    const deadline = performance.now() + BUDGET_MS;
    for (const index of indexesToTry(imported?.length ?? settings.count)) {
      if (expected.size >= LEAST_RECORDS && performance.now() > deadline) break;
      try {
        try {
          expected.set(index, await outcomeOf(program, index, imported));
        } catch (error) {
          // Far records are here to be compared. One that fails is reported by the partition that meets it.
          if (index < FIRST_RECORDS) throw error;
        }
      } catch (error) {
        // An import may have room for some bad records, so only a `rows` that fails on them all is refused here.
        if (!imported) throw error;
        failures.push(error);
      }
    }
    if (expected.size === 0 && failures.length > 0) throw failures[0];
  });
  const indexes = [...expected.keys()];
  // The same calls in the same order: only the outside can make a difference.
  await trial(FUTURE, async (program) => {
    for (const index of indexes) await compare(program, index, 'outside');
    // Again, and interleaved as partitions are. All end before the real clock is put back.
    const results = await Promise.allSettled(indexes.map((index) => compare(program, index, 'state')));
    for (const result of results) if (result.status === 'rejected') throw result.reason;
  });
  // Another record comes first, as on another worker, which shows a value that is kept from the first call.
  await trial(PAST, async (program) => {
    for (const index of indexes.toReversed()) await compare(program, index, 'state');
  });
}

function indexesToTry(count: number): number[] {
  const first = Array.from({ length: FIRST_RECORDS }, (_, index) => index);
  const far = FAR_PLACES.map((share) => Math.floor(count * share));
  return [...new Set([...first.slice(0, LEAST_RECORDS), ...far, ...first])].filter((index) => index < count);
}

async function outcomeOf(program: Program, index: number, imported: unknown[] | undefined): Promise<Outcome> {
  let where = `create failed for record ${index}`;
  try {
    const record = imported ? copyOf(imported[index]) : await program.create(index);
    where = `rows failed for record ${index}`;
    const given = program.rows(record, index);
    where = `record ${index} cannot be written`;
    const line = imported ? 'null' : encodeRecord(record);
    const rows = given.map(({ table, item }, at) => {
      where = `row ${at} of record ${index}, for table "${table}", cannot be written`;
      return { table, item: encodeRecord(item) };
    });
    return { record: line, rows };
  } catch (error) {
    throw explainFailure(program, error, where);
  }
}

/** `rows` may change its record, and a replay reads the record afresh. */
function copyOf(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(copyOf);
  if (value instanceof Date) return new Date(value);
  if (!isObject(value) || ![Object.prototype, null].includes(Object.getPrototypeOf(value))) return value;
  return Object.fromEntries(Object.entries(value).map(([key, inner]) => [key, copyOf(inner)]));
}

function changeIn(index: number, before: Outcome | undefined, after: Outcome): string | undefined {
  const tell = (whole: string, first = 'null', second = 'null') => {
    const found = differenceOf(first, second);
    return found && `${found.field && `field "${found.field}" of `}${whole} was ${found.first}, then ${found.second}`;
  };
  let change =
    tell(`record ${index}`, before?.record, after.record) ??
    tell(`the number of rows of record ${index}`, `${before?.rows.length}`, `${after.rows.length}`);
  for (const [at, { table, item }] of after.rows.entries()) {
    const earlier = before?.rows[at];
    change ??= tell(`the table of row ${at} of record ${index}`, JSON.stringify(earlier?.table), JSON.stringify(table));
    change ??= tell(`row ${at} (table "${table}") of record ${index}`, earlier?.item, item);
  }
  return change;
}

function refusal(program: Program, change: string, suspect: 'outside' | 'state', uses: Uses): PenstockError {
  const causes = [
    ...(suspect === 'state' ? ['It may keep state between records, such as a counter: use `index`.'] : []),
    ...(uses.size > 0 ? [`It uses ${[...uses.keys()].join(' and ')}.`] : []),
  ];
  const cause = causes.join(' ') || 'The usual causes are randomUUID(), crypto bytes and a faker of your own.';
  return new PenstockError('input', `dataset "${program.name}" does not repeat: ${change}`, {
    hint: `${cause} Retries, verify and rollback create each record again, so take chance from \`random\` or \`faker\`, and the time from \`now\`: create: ({ index, random, faker, now }) => …`,
    userStack: uses.size > 0 ? [...uses.values()].join('\n') : undefined,
  });
}

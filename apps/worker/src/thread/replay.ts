import { setTimeout as delay, setImmediate as nextTurn } from 'node:timers/promises';
import { messageOf } from '@penstock/errors';
import { explainFailure, type Program, type Row } from '@penstock/pojo/program';
import { failureOf, rangeOf } from '@penstock/run/stored';
import type { Batch, Reject } from '@penstock/source';
import { AWAITING, OURS } from '../supervision/cursor.ts';
import type { Attempt } from './attempt.ts';
import { RecordError } from './failure.ts';
import type { Origin } from './origin.ts';

/** How long the thread creates records before it looks at its sockets. */
const SLICE_MS = 4;
/** Imported records have no global position, so their index is made of the partition and the place in it. */
const IMPORT_STRIDE = 2 ** 32;

/** Gives a promise only when it has to wait. It throws `BadRecord` for a record that can never be written. */
export type Visitor = (record: unknown, rows: Row[], index: number) => Promise<unknown> | undefined;

export class BadRecord extends Error {}

export interface ReplayOptions {
  /** The attempt's own run and partition, unless given. */
  origin?: Origin;
  partition?: number;
  stopAt?: number | undefined;
  /** Takes an import's bad records. By default they are passed over. */
  reject?: (reject: Reject & { userStack?: string | undefined }) => Promise<void>;
  beforeFirst?: () => Promise<void>;
}

/** Passes a partition's records and their rows to `visit`, the same ones in the same order every time. */
export async function replay(attempt: Attempt, visit: Visitor, options: ReplayOptions = {}): Promise<number> {
  const { origin = attempt.shop.origin, partition = attempt.partition, stopAt = Number.POSITIVE_INFINITY } = options;
  const { spec } = origin.run;
  const player = new Player(attempt, await origin.program(), spec.source?.table, visit, options);
  if (!spec.source) {
    const { start, end } = rangeOf(spec.count, spec.partitions, partition);
    await options.beforeFirst?.();
    await player.play(start, Math.min(end, stopAt));
    return player.records;
  }

  const first = partition * IMPORT_STRIDE;
  let next = first;
  for await (const batch of batchesOf(attempt, origin, partition, options)) {
    if (next === first) await options.beforeFirst?.();
    await player.play(next, Math.min(next + batch.records.length, stopAt), batch);
    next += batch.records.length;
    if (next >= stopAt) break;
  }
  return player.records;
}

async function* batchesOf(attempt: Attempt, origin: Origin, partition: number, { reject }: ReplayOptions) {
  const { id, shop, signal } = attempt;
  const withConnection = async <Value>(limit: number, work: () => Promise<Value>): Promise<Value> => {
    while (!(await shop.calls.connect(id, limit))) await delay(100 + Math.random() * 200, undefined, { signal });
    try {
      return await work();
    } finally {
      // If Redis is away, the place is freed with the attempt's lease.
      shop.calls.disconnect(id).catch(() => {});
    }
  };
  const context = { signal, withConnection, reject: reject ?? (async () => {}) };
  const batches = (await origin.source()).read(partition, context)[Symbol.asyncIterator]();
  try {
    for (;;) {
      const { done, value } = await shop.meter.waiting('sourceMs', batches.next());
      if (done) return;
      yield value;
    }
  } finally {
    await batches.return?.();
  }
}

/** The loop that every record passes through. It awaits nothing unless it has to. */
class Player {
  records = 0;
  readonly #attempt: Attempt;
  readonly #program: Program | undefined;
  readonly #table: string;
  readonly #visit: Visitor;
  readonly #options: ReplayOptions;
  #since = 0;

  constructor(attempt: Attempt, program: Program | undefined, table = '', visit: Visitor, options: ReplayOptions) {
    this.#attempt = attempt;
    this.#program = program;
    this.#table = table;
    this.#visit = visit;
    this.#options = options;
  }

  async play(start: number, end: number, batch?: Batch): Promise<void> {
    const { cursor } = this.#attempt;
    const program = this.#program;
    await this.#pause(undefined);
    for (let index = start; index < end; index++) {
      let stage = 'create';
      try {
        cursor.enter(index);
        let record = batch ? batch.records[index - start] : program?.create(index);
        if (record instanceof Promise) {
          cursor.place = AWAITING;
          record = await record;
          cursor.enter(index);
        }
        stage = 'rows';
        const rows = program ? program.rows(record, index) : [{ table: this.#table, item: record as Row['item'] }];
        cursor.place = OURS;
        stage = '';
        const waiting = this.#visit(record, rows, index);
        if (waiting) await this.#pause(waiting);
        this.records++;
      } catch (error) {
        if (!stage && !(error instanceof BadRecord)) throw error;
        await this.#refuse(error, stage, index, batch && (() => batch.locate(index - start)));
      }
      if (performance.now() - this.#since > SLICE_MS) await this.#pause(nextTurn());
    }
    await this.#pause(undefined);
    this.#since = 0;
  }

  async #pause(waiting: Promise<unknown> | undefined): Promise<void> {
    const { cursor, shop, signal } = this.#attempt;
    if (this.#since > 0) shop.meter.add('createMs', performance.now() - this.#since);
    shop.meter.add('records', this.records - cursor.records);
    cursor.records = this.records;
    await waiting;
    signal.throwIfAborted();
    this.#since = performance.now();
  }

  async #refuse(error: unknown, stage: string, index: number, locate?: () => string | Promise<string>): Promise<void> {
    const explain = (record: string) =>
      stage && this.#program ? explainFailure(this.#program, error, `${stage} failed for ${record}`) : undefined;
    if (!locate) {
      const fault = explain(`record ${index}`);
      const failure = fault ? failureOf(fault) : { message: `Record ${index} cannot be written. ${messageOf(error)}` };
      throw new RecordError({ ...failure, kind: 'input', record: index });
    }
    this.#attempt.cursor.place = OURS;
    const fault = explain('this record');
    const reason = messageOf(fault ?? error);
    await this.#options.reject?.({ where: await locate(), reason, userStack: fault?.userStack });
  }
}

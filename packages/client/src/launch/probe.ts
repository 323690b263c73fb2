import { PenstockError } from '@penstock/errors';
import type { Field } from '@penstock/format/schema';
import type { ImportTarget, ProgramSettings, Row, TableDefinition } from '@penstock/pojo';
import { SourceLines } from '@penstock/pojo/source-lines';
import type { Failure } from '@penstock/run/stored';
import { Cursor, Supervised, type ThreadLimits } from '@penstock/threads';
import { pack, unpack } from './transfer.ts';

export interface ProbeRequest {
  bundle: string;
  settings: ProgramSettings;
  indexes: number[];
  /** Further records, which are made only to see how far their references go. */
  spread?: number[] | undefined;
  /** An import's first records, and where its flags send them. */
  imported?: unknown[] | undefined;
  target?: ImportTarget | undefined;
  /** The probe stops after this time, once it has a few records. */
  budgetMs: number;
  checkRepeats: boolean;
}

export interface ProbedRecord {
  index: number;
  /** The record as it would be in the file. */
  line: string;
  rows: Row[];
  /** Why an imported record has no rows. */
  failure?: Failure;
}

export interface Probed {
  name: string;
  tables: Record<string, TableDefinition>;
  samples: ProbedRecord[];
  /** How many records were tried. A transform may have dropped some. */
  tried: number;
  cpuSecondsPerRecord: number;
  /** The fields that the sampled records had, and the types that the dataset declares. */
  fields: Field[];
  schema?: unknown;
  references: [dataset: string, range: [lowest: number, highest: number]][];
}

export type ProbeReply = { probed: Probed } | { failure: Failure };

export function errorOf({ kind, message, hint, userStack }: Failure): PenstockError {
  return new PenstockError(kind, message, { hint, userStack });
}

/** Tries the user's code once, in a thread where it can hang, exit or print without harm to the caller. */
export class ProbeThread {
  readonly #cursor = new Cursor();
  readonly #reply: Promise<ProbeReply>;
  #thread: Supervised<ProbeReply> | undefined;
  #bundle = '';

  constructor(limits: ThreadLimits) {
    this.#reply = new Promise((resolve) => {
      this.#thread = new Supervised({
        ...limits,
        entry: new URL('./probe.js', import.meta.url),
        data: this.#cursor.memory,
        locate: async (stack) => new SourceLines(this.#bundle).userStack(stack),
        onMessage: resolve,
        onCrash: resolve,
      });
    });
  }

  async probe(request: ProbeRequest): Promise<Probed> {
    this.#bundle = request.bundle;
    this.#thread?.watch(this.#cursor);
    this.#thread?.send(pack(request));
    const reply = await this.#reply;
    this.end();
    if ('failure' in reply) throw errorOf(reply.failure);
    return unpack(reply.probed);
  }

  end(): void {
    void this.#thread?.end();
  }
}

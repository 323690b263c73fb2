import type { Store } from '@penstock/store';

/** Values are those of a dataset's record: `bigint` and `Decimal` keep every digit, `Uint8Array` is binary. */
export type SourceRecord = Record<string, unknown>;

/** A key attribute of the target table. A source matches its own columns to it and gives them this type. */
export interface KeyColumn {
  name: string;
  type: 'S' | 'N' | 'B';
}

/** What the user asked for, beside the options that only one kind of source has. */
export interface SourceRequest {
  /** A URL, which may hold a password, or a file, folder, glob or `s3://` prefix. */
  location: string;
  /** Empty when the user's `rows` function builds the items. */
  keys: KeyColumn[];
  /** As typed. The range is `[since, until)`. */
  timeColumn?: string | undefined;
  since?: string | undefined;
  until?: string | undefined;
  timeZone?: string | undefined;
  /** How many partitions to aim for; by default, what suits the size. */
  partitions?: number | undefined;
}

/** A source that was inspected and cut into partitions. Making one writes nothing. */
export interface SourcePlan {
  /** For people: what is imported, with no secret in it. */
  label: string;
  /** What was detected, and warnings: one line each. */
  notes: string[];
  partitions: number;
  estimatedRecords: number;
  /** The first records. */
  sample(count: number): Promise<SourceRecord[]>;
  /** Writes all that `openSource` needs into the folder: `source.json`, and copies of the user's own files. */
  save(folder: Store): Promise<void>;
}

/** A few hundred records, or about a megabyte of them. */
export interface Batch {
  records: SourceRecord[];
  /** Where `records[at]` came from, such as `orders.csv:1042`. Only called for an error, so it may be slow. */
  locate(at: number): string | Promise<string>;
}

export interface Reject {
  /** Such as `orders.csv:1042`. */
  where: string;
  reason: string;
  /** The start of the input that was refused. */
  text?: string | undefined;
}

export interface ReadContext {
  signal: AbortSignal;
  /** Takes a record that cannot be read. Throws if the run has no room for another; reading goes on otherwise. */
  reject(reject: Reject): Promise<void>;
  /** Whether the run has acted on this partition's records. If so, a lost copy of them must not be made anew. */
  wasUsed?(): Promise<boolean>;
  /** Runs `work` once fewer than `limit` others, in the whole fleet, are connected to the source. */
  withConnection<T>(limit: number, work: () => Promise<T>): Promise<T>;
}

export interface Source {
  /** Gives the same records and rejects, in the same order, every time that it is called. */
  read(partition: number, context: ReadContext): AsyncIterable<Batch>;
}

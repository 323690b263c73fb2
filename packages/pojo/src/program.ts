import type { TableDefinition } from './dataset.ts';

/** All that a record depends on, beside its index. */
export interface ProgramSettings {
  seed: string;
  /** An ISO time. */
  now: string;
  count: number;
  /** As typed after `--param`. */
  params: Record<string, string>;
}

export interface Row {
  table: string;
  item: Record<string, unknown>;
}

/** A dataset's bundle, loaded and bound to one run's settings. */
export interface Program {
  name: string;
  tables: Record<string, TableDefinition>;
  /** May give a promise. Throws what the user's code throws. */
  create(index: number): unknown;
  /** Always an array of well-formed rows. Its random draws depend on the seed and `index` alone. */
  rows(record: unknown, index: number): Row[];
  /** The frames of a stack that are the user's, at their own files and lines. */
  userStack(stack: string): string | undefined;
}

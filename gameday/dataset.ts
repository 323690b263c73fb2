import { existsSync, unlinkSync } from 'node:fs';
import { type GameRecord, recordAt, rowsOf, type Shape } from './records.ts';

/** Of all the threads that look, only one can remove the file. */
function trips(wire: string): boolean {
  if (!existsSync(wire)) return false;
  try {
    unlinkSync(wire);
    return true;
  } catch {
    return false;
  }
}

/** A plain object: a bundle that imports nothing of Penstock's is cheaper for each of a game's processes to load. */
export function datasetFor({ shape, throwsAt, tripwire }: { shape: Shape; throwsAt?: number; tripwire: string }) {
  return {
    name: 'gameday',
    create({ index }: { index: number }): GameRecord {
      if (index === throwsAt || trips(tripwire)) throw new Error('The game day threw this.');
      return recordAt(index, shape);
    },
    rows: (record: GameRecord) => rowsOf(record, shape),
  };
}

import { createHash } from 'node:crypto';
import type { Shape } from './records.ts';

export type Act = 'load' | 'verify' | 'rollback';
export type Medium = 'folder' | 's3';

const PROCESS_FAULTS = ['kill', 'kill', 'terminate', 'freeze', 'freeze', 'kill-producer', 'pause'] as const;
const REDIS_FAULTS = ['redis-restart', 'redis-flush'] as const;
const DYNAMO_FAULTS = ['dynamo-outage', 'dynamo-errors', 'unprocessed', 'dynamo-lost-replies', 'expired'] as const;
const S3_FAULTS = ['s3-outage', 's3-errors', 's3-lost-replies'] as const;
export type ServiceFault = (typeof DYNAMO_FAULTS | typeof S3_FAULTS)[number];
export type FaultKind =
  (typeof PROCESS_FAULTS | typeof REDIS_FAULTS)[number] | ServiceFault | 'throw-once' | 'cancel' | 'rollback';

/** `saved`: the run is in the store, and not yet in Redis. `file`: a file is there, and not yet its commit record. */
export type Moment = 'saved' | 'file' | 'last-partition' | 'manifest' | 'withdrawn' | 'closing';

export interface Fault {
  kind: FaultKind;
  /** A moment, or the share of the act's rows that DynamoDB has been asked to read or write. */
  at: Moment | number;
  /** For a fault that lasts. */
  ms: number;
}

export interface Scenario {
  seed: number;
  shape: Shape;
  store: Medium;
  /** Where `--out` points, if it is given. */
  out: Medium | undefined;
  gzip: boolean;
  undo: 'off' | 'undo' | 'atomic';
  maxWcu: number | undefined;
  workers: number;
  /** Whether Redis keeps its data through a restart. */
  persistent: boolean;
  /** A record that always throws. */
  throwsAt: number | undefined;
  /** Whether a cancelled run is resumed. */
  resumes: boolean;
  /** Whether a row is deleted and another altered before the verify, which then repairs them. */
  damage: boolean;
  /** An act without a list is left out, but a run that did not complete is always rolled back. */
  faults: { load: Fault[]; verify: Fault[] | undefined; rollback: Fault[] | undefined };
}

class Dice {
  readonly #seed: number;
  #rolls = 0;

  constructor(seed: number) {
    this.#seed = seed;
  }

  share(): number {
    return (
      createHash('sha256')
        .update(`${this.#seed}/${this.#rolls++}`)
        .digest()
        .readUInt32LE() /
      2 ** 32
    );
  }

  chance(share: number): boolean {
    return this.share() < share;
  }

  between(least: number, most: number): number {
    return least + Math.floor(this.share() * (most - least + 1));
  }

  pick<const Choice>(choices: readonly Choice[]): Choice {
    return choices[this.between(0, choices.length - 1)] as Choice;
  }
}

const MOMENTS: Record<Act, Moment[]> = {
  load: ['file', 'last-partition', 'manifest', 'closing'],
  verify: ['closing'],
  rollback: ['withdrawn', 'closing'],
};
const MULTIPART_BYTES = 9 * 2 ** 20;

export function scenarioOf(seed: number): Scenario {
  const dice = new Dice(seed);
  const store = dice.pick(['folder', 's3']);
  const out = dice.pick([undefined, undefined, 'folder', 's3']);
  const gzip = dice.chance(0.3);
  const size = dice.between(30, 70);
  const shape: Shape = {
    partitions: dice.between(3, 8),
    size,
    ownKeys: dice.pick([0, 2, 5]),
    commonKeys: dice.pick([0, 3, 7]),
    tables: dice.between(1, 2),
    paddingBytes: !gzip && dice.chance(0.3) ? Math.ceil(MULTIPART_BYTES / size) : 0,
  };
  const services = [...DYNAMO_FAULTS, ...(store === 's3' || out === 's3' ? [...S3_FAULTS, ...S3_FAULTS] : [])];

  const fault = (kind: FaultKind, at: Fault['at'] = dice.between(5, 90) / 100): Fault => ({
    kind,
    at,
    ms: dice.between(3, 20) * 100,
  });
  const faultsOf = (act: Act, count: number): Fault[] =>
    Array.from({ length: count }, () => {
      const kind = dice.pick(dice.pick<readonly FaultKind[]>([PROCESS_FAULTS, PROCESS_FAULTS, REDIS_FAULTS, services]));
      // A command takes too long to start to meet a moment.
      return kind !== 'pause' && dice.chance(0.35) ? fault(kind, dice.pick(MOMENTS[act])) : fault(kind);
    });

  const load = faultsOf('load', dice.between(1, 3));
  if (dice.chance(0.12)) load.push(fault('kill-producer', 'saved'));
  if (dice.chance(0.12)) load.push(fault('kill', 'last-partition'));
  const twist = dice.pick([undefined, undefined, undefined, 'throws', 'throw-once', 'cancel', 'rollback', 'rollback']);
  const turns = twist !== undefined && twist !== 'throws';
  const share = turns ? dice.between(10, twist === 'throw-once' ? 40 : 80) / 100 : 0;
  const turn = turns && fault(twist, share);
  const undo = dice.pick(['off', 'undo', 'undo', 'atomic']);
  // The journal's reads are the first half of such a load, and leave nothing to undo.
  if (turn) load.push({ ...turn, at: undo === 'off' ? share : (1 + share) / 2 });
  return {
    seed,
    shape,
    store,
    out,
    gzip,
    undo,
    maxWcu: dice.pick([undefined, undefined, 400]),
    workers: dice.pick([1, 1, 2]),
    persistent: dice.chance(0.5),
    // Between the records that `run` tries before it starts.
    throwsAt: twist === 'throws' ? Math.floor((shape.partitions * size * dice.between(65, 90)) / 100) : undefined,
    resumes: dice.chance(0.5),
    damage: dice.chance(0.5),
    faults: {
      load,
      verify: dice.chance(0.45) ? faultsOf('verify', dice.between(1, 2)) : undefined,
      rollback: dice.chance(0.5) || twist ? faultsOf('rollback', dice.between(1, 2)) : undefined,
    },
  };
}

export function describeFault({ kind, at }: Fault): string {
  return `${kind}@${typeof at === 'number' ? `${Math.round(at * 100)}%` : at}`;
}

export function describeScenario({ faults, shape, ...settings }: Scenario): string {
  const given = Object.entries({ ...settings, ...shape }).filter(([, value]) => value);
  const acts = Object.entries(faults).flatMap(([act, list]) => (list ? [`${act}: ${list.map(describeFault)}`] : []));
  return [given.map(([name, value]) => `${name}=${value}`).join(' '), ...acts].join('\n');
}

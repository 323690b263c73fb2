import { writeFileSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { messageOf } from '@penstock/errors';
import type { DynamoFaults } from '../testing/dynamodb/index.ts';
import type { S3Faults } from '../testing/s3/index.ts';
import type { Crew } from './crew.ts';
import type { Operator } from './operator.ts';
import type { Referee } from './referee.ts';
import type { Traffic } from './requests.ts';
import { type Act, describeFault, type Fault, type ServiceFault } from './scenario.ts';
import type { Stage } from './stage.ts';

const SERVICE_FAULTS: Record<ServiceFault, { dynamo?: Partial<DynamoFaults>; s3?: Partial<S3Faults> }> = {
  'dynamo-outage': { dynamo: { outage: true } },
  'dynamo-errors': { dynamo: { serverErrors: 0.4, dropBefore: 0.1, badChecksums: 0.1 } },
  'dynamo-lost-replies': { dynamo: { dropAfter: 0.5 } },
  unprocessed: { dynamo: { unprocessed: 0.5 } },
  expired: { dynamo: { expiredCredentials: true }, s3: { expiredCredentials: true } },
  's3-outage': { s3: { outage: true } },
  's3-errors': { s3: { serverErrors: 0.3, cutReads: 0.2, conflicts: 0.2, failedDeletes: 0.3 } },
  's3-lost-replies': { s3: { dropAfter: 0.4 } },
};

/** Sets off an act's faults as the run gets to them. */
export class Saboteur {
  /** The faults that were set off. A run can end before it gets to one. */
  readonly fired: Fault[] = [];
  readonly #stage: Stage;
  readonly #referee: Referee;
  readonly #crew: Crew;
  readonly #operator: Operator;
  readonly #lasting = new Set<Promise<void>>();
  #act: Act = 'load';
  #waiting: Fault[] = [];
  #rows = { seen: 0, expected: 1 };
  #requests = 0;
  #redisTurn = Promise.resolve();

  constructor(stage: Stage, referee: Referee, crew: Crew, operator: Operator) {
    this.#stage = stage;
    this.#referee = referee;
    this.#crew = crew;
    this.#operator = operator;
    referee.on('moment', (moment) => this.#fire(({ at }) => at === moment, undefined));
  }

  /** `rows` is how many the act will read and write if nothing goes wrong. */
  arm(act: Act, faults: Fault[], rows: number): void {
    this.#act = act;
    this.#waiting = faults;
    this.#rows = { seen: 0, expected: rows };
  }

  see({ sender, rows }: Traffic): void {
    this.#requests++;
    const task = this.#referee.state?.task;
    if (task?.request.kind !== this.#act || task.phase !== 'active') return;
    this.#rows.seen += rows.length;
    this.#fire(({ at }) => typeof at === 'number' && at * this.#rows.expected <= this.#rows.seen, sender);
  }

  /** Sets off no more, and waits for the end of those that last. */
  async relent(): Promise<void> {
    this.#waiting = [];
    await Promise.all(this.#lasting);
  }

  #fire(isDue: (fault: Fault) => boolean, worker: string | undefined): void {
    const due = this.#waiting.filter(isDue);
    this.#waiting = this.#waiting.filter((fault) => !due.includes(fault));
    for (const fault of due) {
      this.fired.push(fault);
      this.#stage.log(`fault: ${describeFault(fault)}`);
      const lasting = this.#inflict(fault, worker).catch((error) => this.#stage.object([messageOf(error)]));
      this.#lasting.add(lasting);
    }
  }

  async #inflict({ kind, at, ms }: Fault, worker: string | undefined): Promise<void> {
    const { redis, scenario, tripwire } = this.#stage;
    switch (kind) {
      case 'kill':
      case 'terminate':
        return this.#crew[kind](worker);
      case 'freeze':
        return this.#freeze(worker);
      case 'kill-producer':
        return this.#operator.loseProducer({ enqueuing: at === 'saved' });
      case 'throw-once':
        return writeFileSync(tripwire, '');
      case 'pause':
      case 'cancel':
      case 'rollback':
        return this.#operator.order(kind);
      case 'redis-flush':
        return this.#upsetRedis(true, () => redis.flush());
      case 'redis-restart':
        return this.#upsetRedis(!scenario.persistent, async () => {
          await redis.kill();
          await delay(ms);
          await redis.restart();
        });
      default:
        return this.#operator.duringOutage(() => this.#upsetServices(kind, ms));
    }
  }

  #freeze(worker: string | undefined): Promise<void> {
    // More than the frozen workers can have had on their way.
    const enough = this.#requests + 6;
    return this.#crew.freeze(worker, () => this.#requests > enough || this.#referee.state?.task.phase === 'closed');
  }

  #upsetRedis(wipes: boolean, upset: () => Promise<void>): Promise<void> {
    this.#redisTurn = this.#redisTurn.then(async () => {
      await this.#operator.duringOutage(upset);
      this.#stage.log(`Redis is back, ${wipes ? 'empty' : 'with its data'}`);
      if (wipes) this.#operator.mayBeOrphaned = true;
    });
    return this.#redisTurn;
  }

  async #upsetServices(kind: ServiceFault, ms: number): Promise<void> {
    const { dynamo, s3 } = this.#stage;
    Object.assign(dynamo.faults, SERVICE_FAULTS[kind].dynamo);
    Object.assign(s3.faults, SERVICE_FAULTS[kind].s3);
    await delay(ms);
    dynamo.heal();
    s3.heal();
  }
}

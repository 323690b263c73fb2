import { Ledger } from './ledger.ts';
import { Queues } from './queues.ts';
import { type Connection, connectRedis } from './redis.ts';
import { Roster } from './roster.ts';

/** Everything that lives in one Redis. */
export class Fleet {
  readonly redis: Connection;
  readonly queues: Queues;
  readonly roster: Roster;

  private constructor(redis: Connection) {
    this.redis = redis;
    this.queues = new Queues(redis);
    this.roster = new Roster(redis);
  }

  static async connect(url: string, options = { patient: false }): Promise<Fleet> {
    return new Fleet(await connectRedis(url, options));
  }

  ledger(runId: string): Ledger {
    return new Ledger(this.redis, runId);
  }

  /** Does not wait for Redis, which may be away. */
  close(): void {
    this.queues.close().catch(() => {});
    this.redis.disconnect();
  }
}

import type { AwsSettings } from '@penstock/aws';
import { badInput } from '@penstock/errors';
import type { Lease } from '@penstock/local';
import type { Fleet, Run } from '@penstock/run';
import type { Store } from '@penstock/store';
import type { ThreadLimits } from '@penstock/threads';

export interface WorkerSettings extends ThreadLimits {
  threads: number | undefined;
  aws: AwsSettings;
  /** Variables for the worker's threads only, such as a source's password. */
  env?: Record<string, string> | undefined;
}

export type StartWorker = (
  options: WorkerSettings & { redisUrl: string; storeUrl: string },
) => Promise<{ stop(): Promise<void> }>;

/** The connections and private services of one client. Each starts when a call first needs it. */
export class Services {
  /** Undefined if each run gets a private Redis and worker. */
  readonly redisUrl: string | undefined;
  readonly #store: Store;
  readonly #startWorker: StartWorker | undefined;
  readonly #private = new Map<string, Promise<PrivateFleet>>();
  /** How many calls are using each run's private Redis. */
  readonly #users = new Map<string, number>();
  readonly #secrets = new Map<string, Record<string, string>>();
  readonly #releasing = new Set<Promise<void>>();
  #shared: Promise<Fleet> | undefined;
  #dynamo: Promise<Lease> | undefined;
  #closed = false;

  constructor(store: Store, redisUrl: string | undefined, startWorker: StartWorker | undefined) {
    this.#store = store;
    this.redisUrl = redisUrl;
    this.#startWorker = startWorker;
  }

  /** Keeps the run's private services from being released while `work` goes on. */
  async using<Value>(runId: string, work: () => Promise<Value>): Promise<Value> {
    this.#users.set(runId, (this.#users.get(runId) ?? 0) + 1);
    try {
      return await work();
    } finally {
      const users = (this.#users.get(runId) ?? 1) - 1;
      if (users > 0) this.#users.set(runId, users);
      else this.#users.delete(runId);
    }
  }

  /** Returns the shared fleet, or else the run's private Redis, which is started unless it is running. */
  async fleet(runId: string): Promise<Fleet> {
    return this.sharedFleet() ?? (await this.#privateFleet(runId)).fleet;
  }

  sharedFleet(): Promise<Fleet> | undefined {
    this.#checkOpen();
    if (!this.redisUrl) return undefined;
    this.#shared ??= connectFleet(this.redisUrl).catch((error: unknown) => {
      this.#shared = undefined;
      throw error;
    });
    return this.#shared;
  }

  /** As `fleet`, and starts a worker in this process if there is no shared fleet to do the work. */
  async fleetWithWorker(run: Run, limits: WorkerSettings): Promise<Fleet> {
    const start = this.#startWorker;
    if (this.redisUrl || !start) return this.fleet(run.id);
    const own = await this.#privateFleet(run.id);
    const settings = { ...limits, env: this.#secrets.get(run.id) };
    await own.startWorker(run, settings, (redisUrl) => start({ ...settings, redisUrl, storeUrl: this.#store.url }));
    return own.fleet;
  }

  /** Starts nothing. `work` gets undefined if there is no shared fleet and the run's private Redis is not running. */
  async withRunningFleet<Value>(runId: string, work: (fleet: Fleet | undefined) => Promise<Value>): Promise<Value> {
    if (this.redisUrl || this.#private.has(runId)) return work(await this.fleet(runId));
    const { usePrivateRedis } = await import('@penstock/local');
    const lease = await usePrivateRedis(this.#store.at(runId).url, { start: false });
    const joined = lease && (await PrivateFleet.connect(lease));
    return work(joined?.fleet).finally(() => joined?.release());
  }

  /** The variables go to the threads of the run's private worker, and nowhere else. */
  keepSecrets(runId: string, env: Record<string, string>): void {
    this.#secrets.set(runId, env);
  }

  /** Records that the private worker is there for this task, so that the task is paused when the worker ends. */
  async adopt(runId: string, taskId: string): Promise<void> {
    const own = await this.#private.get(runId);
    if (own) own.taskId = taskId;
  }

  async pauseOwnTask(runId: string): Promise<void> {
    await (await this.#private.get(runId))?.pauseOwnTask();
  }

  /** Starts the store's embedded DynamoDB, or joins those who are using it. Returns its URL. */
  async embeddedDynamo(): Promise<string> {
    this.#checkOpen();
    this.#dynamo ??= import('@penstock/tasks/dynamo')
      .then(({ useEmbeddedDynamo }) => useEmbeddedDynamo(this.#store))
      .catch((error: unknown) => {
        this.#dynamo = undefined;
        throw error;
      });
    return (await this.#dynamo).url;
  }

  async close(): Promise<void> {
    this.#closed = true;
    const own = [...this.#private.values()].map(async (starting) => (await starting).release());
    this.#private.clear();
    await Promise.allSettled([...own, ...this.#releasing, this.#shared?.then((fleet) => fleet.close())]);
    await this.#dynamo?.then((lease) => lease.release()).catch(() => {});
  }

  /** Each run has its own, so that a worker, which has its client's credentials, takes no other client's jobs. */
  #privateFleet(runId: string): Promise<PrivateFleet> {
    this.#checkOpen();
    const known = this.#private.get(runId);
    if (known) return known;
    for (const other of this.#private.keys()) this.#releaseIfIdle(other);
    const starting = import('@penstock/local')
      .then(({ usePrivateRedis }) => usePrivateRedis(this.#store.at(runId).url))
      .then((lease) => PrivateFleet.connect(lease));
    this.#private.set(runId, starting);
    starting.catch(() => this.#private.delete(runId));
    return starting;
  }

  /** A client that makes many runs must not keep a Redis and a worker for each. */
  #releaseIfIdle(runId: string): void {
    const release = async (): Promise<void> => {
      const own = await this.#private.get(runId);
      if (!own || (await own.isWorking()) || this.#users.has(runId)) return;
      if (this.#private.delete(runId)) await own.release();
    };
    const releasing = release()
      .catch(() => {})
      .finally(() => this.#releasing.delete(releasing));
    this.#releasing.add(releasing);
  }

  #checkOpen(): void {
    if (this.#closed) throw badInput('The client is closed.');
  }
}

/** A share in one run's private Redis, and the worker that this client has on it. */
class PrivateFleet {
  readonly fleet: Fleet;
  taskId: string | undefined;
  readonly #lease: Lease;
  #run: Run | undefined;
  #worker: { settings: string; started: ReturnType<StartWorker> } | undefined;

  private constructor(fleet: Fleet, lease: Lease) {
    this.fleet = fleet;
    this.#lease = lease;
  }

  static async connect(lease: Lease): Promise<PrivateFleet> {
    try {
      return new PrivateFleet(await connectFleet(lease.url, true), lease);
    } catch (error) {
      await lease.release();
      throw error;
    }
  }

  /** A call with other settings, such as a resume with more memory, replaces the worker. */
  async startWorker(run: Run, wanted: WorkerSettings, start: (url: string) => ReturnType<StartWorker>): Promise<void> {
    const settings = JSON.stringify(wanted);
    this.#run = run;
    if (this.#worker?.settings !== settings) {
      this.#worker = { settings, started: this.#stopWorker().then(() => start(this.#lease.url)) };
    }
    await this.#worker.started.catch((error: unknown) => {
      this.#worker = undefined;
      throw error;
    });
  }

  async isWorking(): Promise<boolean> {
    return this.#run !== undefined && (await this.#run.state()).task.phase !== 'closed';
  }

  async release(): Promise<void> {
    await this.pauseOwnTask().catch(() => {});
    await this.#stopWorker();
    this.fleet.close();
    await this.#lease.release();
  }

  async pauseOwnTask(): Promise<void> {
    const task = (await this.#run?.state())?.task;
    if (!this.#run || task?.phase !== 'active') return;
    // The rollback of an atomic run continues its load.
    if (task.id !== this.taskId && !(task.automatic && this.taskId)) return;
    await (await import('@penstock/run')).stopRun(this.fleet, this.#run, 'paused');
  }

  async #stopWorker(): Promise<void> {
    await this.#worker?.started.then((worker) => worker.stop()).catch(() => {});
  }
}

async function connectFleet(url: string, isPrivate = false): Promise<Fleet> {
  const [{ Fleet }, { TASKS }] = await Promise.all([import('@penstock/run'), import('@penstock/tasks')]);
  return Fleet.connect(url, TASKS, { isPrivate });
}

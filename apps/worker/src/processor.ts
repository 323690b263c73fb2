import { PenstockError } from '@penstock/errors';
import {
  type Commit,
  type Failure,
  fail,
  failureOf,
  isCurrent,
  type JobData,
  jobSchema,
  MAX_ATTEMPTS,
  Run,
  tend,
} from '@penstock/run';
import { DelayedError, type Job, UnrecoverableError, WaitingError } from 'bullmq';
import { Attempt } from './attempt.ts';
import type { Host } from './host.ts';
import { perform } from './perform.ts';
import type { Shift } from './shift.ts';
import type { Shifts } from './shifts.ts';
import { Strays } from './strays.ts';

const PROGRESS_MS = 3_000;
const FOREIGN_RETRY_MS = 2_000;
const LOOK_AGAIN_MS = 5_000;

/** Turns a job into an attempt, and the attempt's end into the job's. */
export class Processor {
  draining = false;
  readonly #host: Host;
  readonly #shifts: Shifts;
  readonly #strays: Strays;
  readonly #byJob = new Map<string | undefined, Attempt>();

  constructor(host: Host, shifts: Shifts) {
    this.#host = host;
    this.#shifts = shifts;
    this.#strays = new Strays(host.store.url, () => host.fleet.roster.list());
  }

  lostLock(jobId: string): void {
    this.#byJob.get(jobId)?.interrupt('lost');
  }

  async process(job: Job<JobData>, token = ''): Promise<unknown> {
    const { data } = jobSchema.safeParse(job.data);
    if (!data) throw new UnrecoverableError('This is not a Penstock job.');
    if (!('pass' in data)) return this.#tend(job, token, data.runId);
    const joined = await this.#shifts.join(data.runId, data.pass).catch((error) => this.#later(job, token, error));
    if (!joined) return this.#foreign(job, token);
    const { shift, state } = joined;
    try {
      if (isCurrent(state, data) && data.partition < state.task.partitions) {
        return await this.#attempt(job, token, shift, new Attempt(state.task, data.partition));
      }
      await shift.heartbeat.remind(data.pass);
      return `Skipped: this pass of the run is over, and the run is ${state.state}. \`penstock resume\` takes a run up again.`;
    } finally {
      this.#shifts.leave(shift);
    }
  }

  async #attempt(job: Job<JobData>, token: string, shift: Shift, attempt: Attempt): Promise<unknown> {
    const { log, tally, id: worker } = this.#host;
    const { task, partition, id } = attempt;
    const fields = { run: shift.run.id, step: task.step, partition, attempt: id };
    const result = await this.#leased(job, shift, attempt, async () => {
      log('info', 'partition started', fields);
      job.log(`Attempt ${id} started on ${worker}.`).catch(() => {});
      return perform(shift, attempt);
    }).catch((error) => this.#later(job, token, error));

    if (result && 'commit' in result) {
      tally.count('partitions:completed');
      log('info', 'partition finished', { ...fields, ...result.commit.counts });
      await this.#record(job, shift, attempt, result.commit).catch((error) => this.#later(job, token, error));
      return result.commit.counts;
    }
    if (!result || attempt.interruption) {
      tally.count('partitions:interrupted');
      log('info', 'partition interrupted', { ...fields, reason: attempt.interruption });
      // A job that ends keeps its id for a while, so nobody could enqueue its partition again.
      const over = attempt.interruption === 'stale' && !(await shift.heartbeat.wants(task.pass).catch(() => true));
      if (over) return 'Stopped with its run.';
      await job.moveToWait(token).catch(() => {});
      throw new WaitingError();
    }
    const failure = { ...result.failure, partition: result.failure.partition ?? partition };
    tally.count('partitions:failed');
    log('error', failure.message, { ...fields, record: failure.record, stack: failure.userStack });
    throw await this.#failed(job, shift, attempt, failure);
  }

  /** Holds the partition's lease for as long as `work` takes. Undefined if the attempt never got it. */
  async #leased<Value>(
    job: Job,
    shift: Shift,
    attempt: Attempt,
    work: () => Promise<Value>,
  ): Promise<Value | undefined> {
    const { heartbeat, attempts } = shift;
    const report = (): Promise<void> => job.updateProgress(attempt.cursor.progress);
    const progress = setInterval(() => report().catch(() => {}), PROGRESS_MS);
    attempts.add(attempt);
    this.#byJob.set(job.id, attempt);
    if (this.draining) attempt.interrupt('draining');
    try {
      await heartbeat.claim(attempt);
      return attempt.interruption ? undefined : await work();
    } finally {
      clearInterval(progress);
      attempts.delete(attempt);
      if (this.#byJob.get(job.id) === attempt) this.#byJob.delete(job.id);
      // Its last counts go out before its lease, as the end of a task waits for the leases.
      await heartbeat.beat();
      await heartbeat.ledger.release({ partition: attempt.partition, attempt: attempt.id });
    }
  }

  /** The completion event. It is recorded before the job ends, so a worker that dies in between only repeats it. */
  async #record(job: Job, { run, heartbeat }: Shift, { task }: Attempt, commit: Commit): Promise<void> {
    // The job is gone if Redis was wiped, and then the reminder below matters most.
    job.updateProgress(100).catch(() => {});
    const finished = await heartbeat.ledger.record(task.pass, [commit]);
    if (finished >= task.partitions)
      await this.#host.fleet.queues.requestTending(run.spec, await run.state(), 'finished');
    else if (finished < 0) await heartbeat.remind(task.pass);
  }

  /** Gives the error for BullMQ. A failure that must repeat ends the run here, and is not met on every partition. */
  async #failed(job: Job, { run, heartbeat }: Shift, { task }: Attempt, failure: Failure): Promise<Error> {
    const final = failure.kind !== 'service' || job.attemptsMade + 1 >= MAX_ATTEMPTS;
    await heartbeat.ledger.note(task.pass, { ...failure, at: new Date().toISOString(), worker: this.#host.id });
    await job.log([failure.message, failure.hint].join(' ')).catch(() => {});
    if (final) await fail(this.#host.fleet, run, task.pass, failure);
    const error = final ? new UnrecoverableError(failure.message) : new Error(failure.message);
    error.stack = [failure.message, failure.userStack].join('\n');
    return error;
  }

  async #tend(job: Job, token: string, runId: string): Promise<string> {
    const { fleet, store, id } = this.#host;
    const run = await Run.find(store, runId).catch((error) => this.#later(job, token, error));
    if (!run) return this.#foreign(job, token);
    try {
      return (await tend(fleet, run)).state;
    } catch (error) {
      const failure = failureOf(error);
      // The job comes back for as long as it takes, so those who follow the run must hear why.
      if (failure.kind === 'service') {
        const notice = { ...failure, at: new Date().toISOString(), worker: id };
        await fleet.ledger(runId).note(await this.#passOf(job), notice);
      }
      return this.#later(job, token, error);
    }
  }

  /**
   * For an error outside an attempt. If the store is away, that is no fault of the job: it comes back later with its
   * attempts unspent. Anything else ends the pass, which could never finish without this job.
   */
  async #later(job: Job<JobData>, token: string, error: unknown): Promise<never> {
    const failure = failureOf(error);
    this.#host.log('error', failure.message, { job: job.name });
    if (failure.kind !== 'service') {
      // In Redis, as this worker may be unable to read the run's state.
      await this.#host.fleet.ledger(job.data.runId).halt(await this.#passOf(job), failure);
      // A failed job that is kept keeps its id, so nobody could enqueue it again.
      job.opts.removeOnFail = true;
      throw new UnrecoverableError(failure.message);
    }
    await job.moveToDelayed(Date.now() + LOOK_AGAIN_MS, token);
    throw new DelayedError();
  }

  /** Another worker on this Redis may have the run's store. */
  async #foreign(job: Job<JobData>, token: string): Promise<never> {
    const { runId } = job.data;
    const { id, store, log } = this.#host;
    const message = `Run ${runId} is not in the store of worker ${id}, ${store.url}.`;
    if (await this.#strays.hopeless(`${runId} ${await this.#passOf(job)}`)) {
      const hint = "Start workers with the run's store, and resume it.";
      return this.#later(job, token, new PenstockError('failed', message, { hint }));
    }
    log('warn', message, { run: runId });
    await job.moveToDelayed(Date.now() + FOREIGN_RETRY_MS, token);
    throw new DelayedError();
  }

  async #passOf({ data }: Job<JobData>): Promise<string> {
    return 'pass' in data ? data.pass : ((await this.#host.fleet.ledger(data.runId).read())?.pass ?? '');
  }
}

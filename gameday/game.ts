import { writeFileSync } from 'node:fs';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { BatchWriteItemCommand, DeleteItemCommand, PutItemCommand } from '@aws-sdk/client-dynamodb';
import { messageOf } from '@penstock/errors';
import { parseItem } from '@penstock/publisher';
import type { RunState } from '@penstock/run';
import { Redis } from 'ioredis';
import { Crew } from './crew.ts';
import { Operator } from './operator.ts';
import { Oracle } from './oracle.ts';
import { Referee } from './referee.ts';
import { trafficOf } from './requests.ts';
import { Saboteur } from './saboteur.ts';
import { describeScenario, type Fault, type Scenario } from './scenario.ts';
import { RUN_ID, Stage } from './stage.ts';

const DATASET = fileURLToPath(new URL('./dataset.ts', import.meta.url));
/** Keeps writes in flight for long enough that a fault, or a file that comes too early, meets some. */
const LATENCY_MS = 20;
const TIDY_PATIENCE_MS = 30_000;

export interface Outcome {
  /** Empty if the game was passed. */
  objections: string[];
  fired: Fault[];
  seconds: number;
  /** Holds the logs. It is removed unless there are objections. */
  folder: string;
}

export async function play(scenario: Scenario): Promise<Outcome> {
  const folder = await mkdtemp(join(tmpdir(), `penstock-gameday-${scenario.seed}-`));
  const stage = await Stage.open(scenario, folder);
  stage.log(describeScenario(scenario));
  const game = new Game(stage);
  await game.play().catch((error: unknown) => stage.objections.length > 0 || stage.object([messageOf(error)]));
  await stage.end();
  await Promise.all([game.saboteur.relent(), game.referee.close()]);
  await stage.close();
  const { objections, seconds } = stage;
  if (objections.length === 0) await rm(folder, { recursive: true });
  return { objections, fired: game.saboteur.fired, seconds, folder };
}

/** A load, then perhaps a verify and a rollback, each judged at its end. */
class Game {
  readonly referee: Referee;
  readonly saboteur: Saboteur;
  readonly #stage: Stage;
  readonly #oracle: Oracle;
  readonly #crew: Crew;
  readonly #operator: Operator;

  constructor(stage: Stage) {
    this.#stage = stage;
    this.#oracle = new Oracle(stage.scenario);
    this.referee = new Referee(stage, this.#oracle);
    this.#crew = new Crew(stage);
    this.#operator = new Operator(stage, this.referee);
    this.saboteur = new Saboteur(stage, this.referee, this.#crew, this.#operator);
    stage.dynamo.onRequest(async (request) => {
      const traffic = trafficOf(request);
      if (!traffic) return undefined;
      if (traffic.kind === 'load' && this.#crew.mayHaveSlept(traffic.sender)) return 'drop';
      this.saboteur.see(traffic);
      if (await this.#operator.holdsBack()) return { error: 'ServiceUnavailable', status: 503 };
      await delay(LATENCY_MS);
      return this.referee.admit(traffic);
    });
  }

  async play(): Promise<void> {
    const { faults } = this.#stage.scenario;
    await this.#fillTables();
    await this.#load();
    const completed = this.referee.state?.state === 'completed' && this.referee.state.task.phase === 'closed';
    if (completed) await this.#judgeLoad();
    if (completed && faults.verify) await this.#verify(faults.verify);
    if (!completed || faults.rollback) await this.#rollBack(faults.rollback ?? []);
    await this.#crew.dismiss();
    this.#stage.object(this.#unexpectedFailures());
  }

  async #fillTables(): Promise<void> {
    for (const rows = [...this.#oracle.existing]; rows.length > 0; ) {
      const RequestItems: NonNullable<BatchWriteItemCommand['input']['RequestItems']> = {};
      for (const { table, item } of rows.splice(0, 25)) {
        RequestItems[table] = [
          ...(RequestItems[table] ?? []),
          { PutRequest: { Item: parseItem(JSON.stringify(item)) } },
        ];
      }
      await this.#stage.dynamo.client.send(new BatchWriteItemCommand({ RequestItems }));
    }
  }

  #load(): Promise<void> {
    const { scenario, out, tripwire } = this.#stage;
    const { shape, throwsAt, undo, maxWcu, resumes } = scenario;
    const dataset = join(this.#stage.folder, 'game.ts');
    const settings = JSON.stringify({ shape, throwsAt, tripwire });
    writeFileSync(
      dataset,
      `import { datasetFor } from ${JSON.stringify(DATASET)};\nexport default datasetFor(${settings});\n`,
    );
    const first = [
      ...['run', dataset, '--run-id', RUN_ID, '--count', `${this.#oracle.records}`],
      ...['--partitions', `${shape.partitions}`],
      ...(scenario.out ? ['--out', out.url] : []),
      ...(scenario.gzip ? ['--gzip'] : []),
      ...(undo === 'off' ? [] : [`--${undo}`]),
      ...(maxWcu ? ['--max-wcu', `${maxWcu}`] : []),
    ];
    this.saboteur.arm('load', scenario.faults.load, this.#oracle.rows * (undo === 'off' ? 1 : 2));
    const goesOn = ({ state }: RunState): boolean =>
      state === 'paused' || (state === 'cancelled' && resumes) || (state === 'failed' && !this.#mustFail());
    return this.#operator.seeThrough({ first, again: ['resume', RUN_ID], isOver: (state) => !goesOn(state) });
  }

  #mustFail(): boolean {
    return this.#stage.scenario.throwsAt !== undefined || !this.referee.state?.failure?.message.includes('game day');
  }

  async #judgeLoad(): Promise<void> {
    const stage = this.#stage;
    await this.#settle();
    if (stage.scenario.throwsAt !== undefined) stage.object(['the run completed, though a record throws']);
    stage.object(this.#oracle.loaded(await stage.contents()));
    stage.object(this.#oracle.published(stage.out));
    stage.object(this.#oracle.counted('the store', this.referee.state?.written ?? {}));
    for (const result of this.#operator.results.splice(0)) stage.object(this.#oracle.counted('the command', result));
  }

  async #verify(faults: Fault[]): Promise<void> {
    const stage = this.#stage;
    const { damage } = stage.scenario;
    if (damage) {
      const row = (index: number) => ({ pk: { S: 'record' }, sk: { N: `${index}` } });
      await stage.dynamo.client.send(new DeleteItemCommand({ TableName: 'first', Key: row(1) }));
      await stage.dynamo.client.send(
        new PutItemCommand({
          TableName: 'first',
          Item: row(70),
        }),
      );
    }
    const command = ['verify', RUN_ID, ...(damage ? ['--repair'] : [])];
    const isOver = ({ task }: RunState): boolean => task.request.kind === 'verify' && task.finished;
    this.referee.repairing = damage;
    this.saboteur.arm('verify', faults, this.#oracle.rows);
    await this.#operator.seeThrough({ first: command, again: command, isOver });
    await this.#settle();
    this.referee.repairing = false;

    const { rows, missing = 0, different = 0, badFiles = 0 } = this.referee.states.find(isOver)?.task.counts ?? {};
    const found = JSON.stringify({ rows, missing, different, badFiles });
    const right = JSON.stringify({ rows: this.#oracle.rows, missing: +damage, different: +damage, badFiles: 0 });
    if (found !== right) stage.object([`verify found ${found}, not ${right}`]);
    stage.object(this.#oracle.loaded(await stage.contents()));
    stage.object(this.#oracle.published(stage.out));
  }

  async #rollBack(faults: Fault[]): Promise<void> {
    const stage = this.#stage;
    const again = ['rollback', RUN_ID, '--yes'];
    const { state, task } = this.referee.state ?? {};
    const turned = (state === 'rolling-back' && task?.phase === 'active') || state === 'rolled-back';
    if (stage.scenario.undo === 'atomic' && (state === 'failed' || state === 'cancelled'))
      stage.object([`the atomic run stays ${state}`]);
    // A load that was cut short leaves less to undo.
    this.saboteur.arm('rollback', faults, this.#oracle.rows * (state === 'completed' ? 2 : 0.5));
    const isOver = (now: RunState): boolean => now.state === 'rolled-back';
    await this.#operator.seeThrough({ first: turned ? undefined : again, again, isOver });
    await this.#settle();
    stage.object(this.#oracle.restored(await stage.contents()));
    stage.object(stage.out.names().map((name) => `after the rollback ${name} is still there`));
    if (this.referee.state?.left) stage.object([`the rollback says that it left ${this.referee.state.left} rows`]);
  }

  /** Once the faults are over and frozen workers have woken, nothing may be left lying about. */
  async #settle(): Promise<void> {
    const stage = this.#stage;
    await this.saboteur.relent();
    const redis = new Redis(stage.redis.url);
    let left: string[] = [];
    const isTidy = async (): Promise<boolean> => {
      left = [...stage.store.leftovers(), ...stage.out.leftovers(), ...(await redis.keys(`penstock:{${RUN_ID}}*`))];
      return left.length === 0;
    };
    await stage
      .until('the run to be tidied up', isTidy, TIDY_PATIENCE_MS)
      .catch(() => stage.object(left.map((name) => `${name} is left behind`)))
      .finally(() => redis.disconnect());
  }

  /** Only the dataset's own error may ever fail a task, and it must be traced to its record and its file. */
  *#unexpectedFailures(): Iterable<string> {
    const { throwsAt } = this.#stage.scenario;
    for (const { task } of this.referee.states) {
      if (!task.failure) continue;
      const { message, record, userStack } = task.failure;
      if (!message.includes('The game day threw this.')) yield `the ${task.step} step failed: ${message}`;
      else if (record === undefined || record !== (throwsAt ?? record) || !userStack?.includes('dataset.ts:'))
        yield `the dataset's error is put down to record ${record}, at ${userStack}`;
    }
  }
}

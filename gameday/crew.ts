import { setTimeout as delay } from 'node:timers/promises';
import type { Running } from '../testing/cli.ts';
import type { Stage } from './stage.ts';

const LOCK_SECONDS = 3;
/** Small, so that a few hundred rows take many requests and every fault finds work under way. */
const MAX_IN_FLIGHT = 2;
const FLAGS = {
  threads: 1,
  'lock-timeout': LOCK_SECONDS,
  'drain-timeout': 3,
  'max-in-flight': MAX_IN_FLIGHT,
  'max-queue-size': 25,
};
const LONGEST_FREEZE_MS = 10_000;
const UNREACHABLE = 3;

interface Member {
  running: Running & { name: string };
  status: 'starting' | 'ready' | 'frozen' | 'leaving';
}

/** The worker processes. As under an orchestrator, one that is taken away is replaced. */
export class Crew {
  readonly #stage: Stage;
  readonly #members = new Set<Member>();
  readonly #sleepers = new Map<string, number>();
  #dismissed = false;

  constructor(stage: Stage) {
    this.#stage = stage;
    for (let hired = 0; hired < stage.scenario.workers; hired++) this.#hire();
  }

  /** Without a name it hits every worker, as it is not known which one is at work. */
  async kill(name: string | undefined): Promise<void> {
    await Promise.all(this.#targets(name).map((member) => this.#replace(member, 'SIGKILL')));
  }

  async terminate(name: string | undefined): Promise<void> {
    await Promise.all(this.#targets(name).map((member) => this.#replace(member, 'SIGTERM')));
  }

  /** Stops workers until their locks have run out, and then until another has got on without them. */
  async freeze(name: string | undefined, overtaken: () => boolean): Promise<void> {
    const frozen = this.#targets(name);
    const signal = (status: Member['status'], signal: NodeJS.Signals): void => {
      for (const member of frozen) {
        member.status = status;
        member.running.process.kill(signal);
        this.#stage.log(`${member.running.name} gets ${signal}`);
      }
    };
    signal('frozen', 'SIGSTOP');
    if (!this.#anyAtWork()) this.#hire();
    const latest = Date.now() + LONGEST_FREEZE_MS;
    await delay((LOCK_SECONDS + 1) * 1_000);
    await this.#stage.until('a takeover', () => overtaken() || Date.now() > latest);
    for (const { running } of frozen) this.#sleepers.set(running.name, MAX_IN_FLIGHT);
    signal('ready', 'SIGCONT');
  }

  /**
   * True for the first batches of a worker that has just woken. It may have been sending them when it froze, and
   * DynamoDB has no way to fence a batch. The game resets their connections, and judges whatever the worker sends next.
   */
  mayHaveSlept(name: string): boolean {
    const left = this.#sleepers.get(name) ?? 0;
    this.#sleepers.set(name, left - 1);
    return left > 0;
  }

  /** Every worker must leave in good order. */
  async dismiss(): Promise<void> {
    this.#dismissed = true;
    // One that is still starting has no handler for the signal yet, and holds nothing.
    for (const member of this.#members)
      void this.#replace(member, member.status === 'starting' ? 'SIGKILL' : 'SIGTERM');
    await this.#stage.until('the workers to exit', () => this.#members.size === 0);
  }

  #targets(name: string | undefined): Member[] {
    return [...this.#members].filter(({ running, status }) => status === 'ready' && (!name || running.name === name));
  }

  #anyAtWork(): boolean {
    return [...this.#members].some(({ status }) => status === 'starting' || status === 'ready');
  }

  async #replace(member: Member, signal: NodeJS.Signals): Promise<void> {
    const { running } = member;
    member.status = 'leaving';
    this.#stage.log(`${running.name} gets ${signal}`);
    const stopping = running.stop(signal);
    if (!this.#anyAtWork()) this.#hire();
    const { code } = await stopping;
    if (signal === 'SIGTERM' && code !== 0) this.#stage.object([`${running.name} exited with ${code} on SIGTERM`]);
  }

  #hire(): void {
    if (this.#dismissed) return;
    const flags = Object.entries(FLAGS).flatMap(([name, value]) => [`--${name}`, String(value)]);
    const member: Member = { running: this.#stage.start(['worker', ...flags]), status: 'starting' };
    this.#members.add(member);
    member.running.said(/worker ready/).then(
      () => {
        if (member.status === 'starting') member.status = 'ready';
      },
      () => {},
    );
    void member.running.finished.then(({ code, signal }) => {
      this.#members.delete(member);
      if (member.status === 'leaving') return;
      // A worker refuses to start while a service is away.
      if (member.status === 'starting' && code === UNREACHABLE) return this.#hire();
      this.#stage.object([`${member.running.name} ended by itself with ${code ?? signal}`]);
    });
  }
}

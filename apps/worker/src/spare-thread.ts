import { RunThread, type ThreadSettings } from './run-thread.ts';

/** How long a new run has the CPU to itself before the next spare thread is started. */
const REFILL_MS = 2_000;

/** Keeps one thread loaded, as loading takes longer than a small run's work. */
export class SpareThread {
  readonly #settings: ThreadSettings;
  #thread: RunThread | undefined;
  #timer: NodeJS.Timeout | undefined;
  #isKept = false;

  constructor(settings: ThreadSettings) {
    this.#settings = settings;
  }

  /** Resolves once the thread is loaded. */
  start({ refills = true } = {}): Promise<void> {
    this.#isKept = refills;
    this.#thread ??= new RunThread(this.#settings);
    return this.#thread.loaded;
  }

  take(): RunThread {
    const thread = this.#thread?.hasEnded === false ? this.#thread : new RunThread(this.#settings);
    this.#thread = undefined;
    clearTimeout(this.#timer);
    if (this.#isKept) this.#timer = setTimeout(() => void this.start(), REFILL_MS);
    return thread;
  }

  async end(): Promise<void> {
    this.#isKept = false;
    clearTimeout(this.#timer);
    await this.#thread?.end();
  }
}

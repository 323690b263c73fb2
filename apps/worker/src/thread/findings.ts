import { type Finding, numbered } from '@penstock/run/stored';
import { LineFile } from '../lines.ts';
import type { Attempt } from './attempt.ts';

/** A partition's part of a report. Each attempt has its own file, and the commit record says whose counts. */
export class Findings {
  readonly #file: LineFile;
  count = 0;

  constructor({ shop, task, partition, id }: Attempt) {
    this.#file = new LineFile(shop.run.scratch(task).at(`${task.step}/findings`), `${numbered(partition)}-${id}`);
  }

  add(finding: Finding): Promise<void> {
    this.count++;
    return this.#file.add(JSON.stringify({ version: 1, ...finding }));
  }

  finish(): Promise<void> {
    return this.#file.finish();
  }

  abort(): Promise<void> {
    return this.#file.abort();
  }
}

export function shorten(text: string | undefined): string | undefined {
  return text !== undefined && text.length > 200 ? `${text.slice(0, 200)}…` : text;
}

import { describeLimit, type Progress, type Snapshot } from '@penstock/run';
import { counted, duration, figure } from './figures.ts';

const RATE_WINDOW_MS = 10_000;

/** Turns a series of snapshots into lines of progress, with a rate and the time left. */
export class ProgressLine {
  #points: { at: number; records: number; done: number }[] = [];
  #pass = '';

  next({ status, state, activity, errors }: Snapshot, progress: Progress, at = Date.now()): string {
    const { step, partitions, records, limit } = progress;
    if (state.task.phase === 'closing') return state.task.finished ? 'tidying up' : 'waiting for attempts to stop';
    if (state.task.pass !== this.#pass) this.#points = [];
    this.#pass = state.task.pass;
    this.#points = [
      ...this.#points.filter((point) => at - point.at < RATE_WINDOW_MS),
      { at, records, done: partitions.done },
    ];

    const parts = [`${step}: ${figure(partitions.done)}/${figure(partitions.total)} partitions`];
    const [oldest = { at, records }] = this.#points;
    const rate = at - oldest.at >= 900 ? ((records - oldest.records) / (at - oldest.at)) * 1000 : 0;
    if (records > 0) parts.push(`${figure(records)}/${figure(Math.max(records, status.count))} records`);
    if (rate > 0) parts.push(`${figure(rate)}/s`, `${duration(Math.max(0, status.count - records) / rate)} left`);
    if (activity.resentRows) parts.push(`${figure(activity.resentRows)} resent`);
    if (errors.length > 0) parts.push(counted(errors.length, 'recent error'));
    if (limit) parts.push(`limit: ${describeLimit(limit).cause}`);
    return parts.join(', ');
  }
}

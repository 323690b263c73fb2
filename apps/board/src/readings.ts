import { activityReadings, processReadings, type Readings } from '@penstock/metrics';
import type { Catalog } from './catalog.ts';
import { survey } from './survey.ts';

/** Redis is asked afresh, as autoscalers act on the answer. */
export async function readBoard({ sources, trackers, activity, ready }: Catalog): Promise<Readings> {
  const fleet = await survey(sources.fleets);
  const states = [...trackers.values()].map(({ sight }) => sight?.now.status.state);
  return {
    penstock_unfinished_partitions: fleet?.backlog,
    penstock_workers: fleet?.workerCount,
    penstock_redis_up: fleet ? 1 : 0,
    penstock_runs: ready ? { by: (state) => states.filter((one) => one === state).length } : undefined,
    ...activityReadings('penstock_fleet', activity),
    ...processReadings(),
  };
}

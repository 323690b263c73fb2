import type { Sample } from './plan.ts';

const FIRST_RECORDS = 300;

/**
 * The records to sample, in order: all of a small run; of a larger one the first, which show sorted and repeated
 * keys, and then one from each of many equal stretches.
 */
export function sampleIndexes(count: number, most = 2000): number[] {
  if (count <= most) return Array.from({ length: count }, (_, index) => index);
  const first = Math.min(FIRST_RECORDS, Math.floor(most / 4));
  const stretches = most - first;
  const startOf = (stretch: number) => first + Math.floor((stretch * (count - first)) / stretches);
  const spread = Array.from({ length: stretches }, (_, at) => {
    // An even stride would see only one side of `index % 2`.
    return startOf(at) + Math.floor(jitter(at) * (startOf(at + 1) - startOf(at)));
  });
  return [...Array(first).keys(), ...spread];
}

/** In [0, 1), without a pattern and the same every time. */
function jitter(at: number): number {
  const mixed = Math.imul(at + 1, 0x9e3779b1);
  const again = Math.imul(mixed ^ (mixed >>> 15), 0x85ebca6b);
  return (Math.imul(again ^ (again >>> 13), 0xc2b2ae35) >>> 0) / 2 ** 32;
}

/** How many of the run's records each sample stands for. */
export function weightsOf(samples: Sample[], count: number): number[] {
  const first = samples.findIndex((sample, at) => sample.index !== at);
  if (first <= 0) return samples.map(() => count / samples.length);
  return samples.map((_, at) => (at < first ? 1 : (count - first) / (samples.length - first)));
}

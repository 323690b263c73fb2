import { expect, test } from 'vitest';
import { Depth } from '../src/queue/depth.ts';

/** An endpoint that answers at most ten requests a millisecond. Gives the mean depth and the share of that rate. */
function drive(depth, clock, latencyMs, seconds) {
  const [start, until] = [clock.now, clock.now + seconds * 1000];
  let [answers, depths] = [0, 0];
  for (; clock.now < until; answers++) {
    // As a table's gate does, it starts with eight requests and allows one more for each answer.
    clock.window = (clock.window ?? 7) + 1;
    const requests = Math.min(depth.requests, clock.window, 640);
    const rate = Math.min(10, requests / latencyMs);
    clock.now += 1 / rate;
    depths += requests;
    depth.answered(requests / rate, clock.now);
  }
  return { requests: depths / answers, used: answers / (clock.now - start) / 10 };
}

test('stays shallow behind a saturated endpoint, and follows latency up and down', () => {
  const [depth, clock] = [new Depth(), { now: 1e12 }];
  for (const [latencyMs, mostRequests] of [
    [0.2, 30],
    [25, 450],
    [0.2, 30],
  ]) {
    drive(depth, clock, latencyMs, 4);
    const { requests, used } = drive(depth, clock, latencyMs, 10);
    expect(requests).toBeLessThan(mostRequests);
    expect(used).toBeGreaterThan(0.95);
  }
});

test('sets no limit before it knows a pace, or after a refusal', () => {
  const depth = new Depth();
  expect(depth.requests).toBe(Number.POSITIVE_INFINITY);
  drive(depth, { now: 0 }, 0.2, 1);
  expect(depth.requests).toBeLessThan(100);
  depth.lift();
  expect(depth.requests).toBe(Number.POSITIVE_INFINITY);
});

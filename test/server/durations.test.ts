import { AggregatorRegistry, Histogram, Registry } from 'prom-client';
import { expect, test } from 'vitest';
import { Durations } from '../../src/server/durations.js';

test("durations are reported as prom-client's own histogram reports them", async () => {
  const [ours, theirs] = [new Registry(), new Registry()];
  const buckets = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1, 2.5, 10, 60];
  const durations = new Durations(ours, 'waits', 'Waits');
  const histogram = new Histogram({
    name: 'waits',
    help: 'Waits',
    labelNames: ['route'],
    buckets,
    registers: [theirs],
  });
  for (const [index, seconds] of [0, 0.001, 0.0011, 0.3, 60, 61, 0.3].entries()) {
    const route = index % 3 === 0 ? 'a"b' : 'c';
    durations.observe(seconds, route);
    histogram.observe({ route }, seconds);
  }
  expect(await ours.metrics()).toBe(await theirs.metrics());
  const ofTwoWorkers = async (registry) => {
    const report = await registry.getMetricsAsJSON();
    return AggregatorRegistry.aggregate([report, report]).metrics();
  };
  expect(await ofTwoWorkers(ours)).toBe(await ofTwoWorkers(theirs));
});

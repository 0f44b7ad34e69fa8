import { AggregatorRegistry, Histogram, Registry } from 'prom-client';
import { expect, test } from 'vitest';
import { Metrics } from '../../src/server/metrics.js';

test('durations are reported in seconds, by route, in the released buckets', async () => {
  const metrics = new Metrics();
  const [ours, theirs] = [new Registry(), new Registry()];
  const buckets = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1, 2.5, 10, 60];
  const name = 'countersign_upstream_duration_seconds';
  ours.registerMetric(metrics.registry.getSingleMetric(name));
  const histogram = new Histogram({
    name,
    help: "From an allowed request's verdict to the end of its response",
    labelNames: ['route'],
    buckets,
    registers: [theirs],
  });
  for (const [index, seconds] of [0, 0.001, 0.0011, 0.3, 60, 61, 0.3].entries()) {
    const route = index % 3 === 0 ? 'a"b' : 'c';
    metrics.countExchange(route, seconds * 1000, undefined);
    histogram.observe({ route }, seconds);
  }
  expect(await ours.metrics()).toBe(await theirs.metrics());
  const ofTwoWorkers = async (registry) => {
    const report = await registry.getMetricsAsJSON();
    return AggregatorRegistry.aggregate([report, report]).metrics();
  };
  expect(await ofTwoWorkers(ours)).toBe(await ofTwoWorkers(theirs));
});

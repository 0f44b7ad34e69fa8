import { expect, test } from 'vitest';
import { Claims } from '../../src/store/memory/claims.js';
import { Fingerprints } from '../../src/store/memory/fingerprints.js';

test('every live claim outlasts the rebuilding of the table, and every expired one makes room', () => {
  const claims = new Claims(30_000);
  const record = (n) => [(Math.floor(n / 10_000) + 4) * 1000, `key ${n}`, ''];
  for (let n = 0; n < 100_000; n++) {
    const now = (Math.floor(n / 10_000) + 1) * 1000;
    if (n % 10_000 === 0) claims.sweep(now);
    if (claims.check(record(n), now) === 'claimed') claims.apply(record(n));
  }
  const verdicts = (from, to) =>
    new Set(Array.from({ length: to - from }, (_, n) => claims.check(record(from + n), 10_000)));
  expect([verdicts(0, 70_000), verdicts(70_000, 100_000), verdicts(100_000, 100_010)]).toEqual(
    ['expired', 'used', 'full'].map((verdict) => new Set([verdict])),
  );
});

test('a table that grows to many pages and shrinks again keeps just what is live', () => {
  const prints = new Fingerprints();
  const addAll = (name, count, second, isKept) => {
    for (let n = 0; n < count; n++) prints.add(`${name} ${n}`, second, isKept);
  };
  const expiries = (name, count) => new Set(Array.from({ length: count }, (_, n) => prints.expiryOf(`${name} ${n}`)));
  addAll('lasting', 1000, 9, () => true);
  addAll('burst', 120_000, 2, () => true);
  prints.remove('lasting 999');
  expect([expiries('burst', 120_000), expiries('unseen', 10_000)]).toEqual([new Set([2]), new Set([undefined])]);
  addAll('later', 100_000, 3, (second) => second > 2);
  expect([expiries('lasting', 999), expiries('later', 100_000)]).toEqual([new Set([9]), new Set([3])]);
  expect([expiries('burst', 120_000), prints.expiryOf('lasting 999')]).toEqual([new Set([undefined]), undefined]);
});

import { expect, test } from 'vitest';
import { Claims } from '../../src/store/memory/claims.js';

test('every live claim outlasts the rebuilding of the table, and every expired one makes room', () => {
  const claims = new Claims(30_000);
  const record = (n) => [(Math.floor(n / 10_000) + 4) * 1000, `key ${n}`, ''];
  for (let n = 0; n < 100_000; n++) {
    const now = (Math.floor(n / 10_000) + 1) * 1000;
    if (n % 10_000 === 0) claims.sweep(now);
    if (claims.judge(record(n), now) === 'claimed') claims.apply(record(n));
  }
  const verdicts = (from, to) =>
    new Set(Array.from({ length: to - from }, (_, n) => claims.judge(record(from + n), 10_000)));
  expect([verdicts(0, 70_000), verdicts(70_000, 100_000), verdicts(100_000, 100_010)]).toEqual(
    ['expired', 'used', 'full'].map((verdict) => new Set([verdict])),
  );
});

import canonicalize from 'canonicalize';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { canonicalText } from '../../src/evidence/canonical.js';
import { allRecords, verifyStored } from '../../src/evidence/ledger.js';
import { Prover } from '../../src/evidence/proofs.js';
import { NO_EVIDENCE } from '../../src/evidence/recorder.js';
import { prune } from '../../src/evidence/retention.js';
import { isConsistent, isIncluded, leafOf, ledgerInMemory, rootOf } from './support.js';

const DAY_MS = 86_400_000;

async function leavesOf(ledger) {
  const leaves = [];
  for await (const page of allRecords(ledger))
    leaves.push(...page.filter((text) => text.includes('"prev"')).map(leafOf));
  return leaves;
}

async function expectProofs(ledger, leaves, places) {
  const [row] = await ledger.stored.chains();
  const checkpoint = JSON.parse((await ledger.stored.tip(row.chain)).seal);
  expect(checkpoint.root).toBe(rootOf(leaves));
  for (const at of places) {
    const proof = await new Prover(ledger.stored, row).inclusion(at, checkpoint.size);
    expect([isIncluded(leaves[at], at, proof, checkpoint), isIncluded(leafOf('other'), at, proof, checkpoint)]).toEqual(
      [true, false],
    );
    const earlier = { size: at + 1, root: rootOf(leaves.slice(0, at + 1)) };
    expect(
      isConsistent(earlier, await new Prover(ledger.stored, row).consistency(at + 1, checkpoint.size), checkpoint),
    ).toBe(true);
  }
}

test('every proof in every small tree holds for an independent verifier', async () => {
  const { ledger, grow } = await ledgerInMemory();
  let chain;
  for (let size = 1; size <= 18; size++) {
    chain = await grow(1, chain);
    const leaves = await leavesOf(ledger);
    await expectProofs(ledger, leaves, leaves.keys());
  }
});

test('pruning stops at a mark, and leaves the rest verifiable and provable', async () => {
  const { ledger, grow, time } = await ledgerInMemory();
  const chain = await grow(1100);
  time.now += DAY_MS;
  await grow(200, chain);
  time.now += 9 * DAY_MS;
  await grow(4000, chain);
  const leaves = await leavesOf(ledger);
  await expectProofs(ledger, leaves, [0, 1023, 1024, 4095, 5299]);

  const noted = [];
  const pruneOnce = () => prune(ledger, 5, { ...NO_EVIDENCE, record: (event) => noted.push(event) }, () => false);
  await pruneOnce();
  expect(await ledger.stored.range(chain.id, 0, 1)).toHaveLength(1);
  time.now += DAY_MS;
  await pruneOnce();
  expect(await ledger.stored.range(chain.id, 0, 1300)).toEqual([]);
  expect(noted).toMatchObject([{ type: 'pruned', size: 1300 }]);
  expect(await verifyStored(ledger)).toMatchObject({ valid: true, events: 4000 });
  await expectProofs(ledger, leaves, [1300, 1301, 2047, 2048, 5299]);
});

test('a base that we did not sign is a break, and prunes nothing', async () => {
  const { ledger, grow, time } = await ledgerInMemory();
  const chain = await grow(5);
  const mark = (await ledger.stored.tip(chain.id)).seal;
  await grow(5, chain);
  await ledger.stored.setBase(chain.id, 5, mark.replace('checkpoint', 'base'));
  expect((await verifyStored(ledger)).first_break.problem).toMatch(/signature/);
  time.now += DAY_MS;
  await prune(ledger, 30, NO_EVIDENCE, () => false);
  expect(await ledger.stored.range(chain.id, 0, 10)).toHaveLength(10);
});

test('records are RFC 8785, and hold nothing that a database cannot', () => {
  const property = fc.property(fc.dictionary(fc.string(), fc.jsonValue()), (value) => {
    expect(canonicalText(value)).toBe(canonicalize(value));
  });
  fc.assert(property, { seed: 8785, numRuns: 500 });
  expect(canonicalText({ b: 'a\0\ud800😀', a: '\\u0000' })).toBe('{"a":"\\\\u0000","b":"a\ufffd\ufffd😀"}');
});

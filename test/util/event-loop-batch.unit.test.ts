import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { nextRequestBatch } from '../../src/util/event-loop-batch.js';

/** Has so many requests arrive in each turn, and gives the sizes of the groups in which they go on. */
async function groupsOf(arrivals) {
  const groups = new Map();
  await nextTurn();
  for (const count of arrivals) {
    // Asked for first, so that this turn's arrivals come before the group is looked at, as those from sockets do.
    const turn = nextTurn();
    for (let n = 0; n < count; n++) {
      const group = nextRequestBatch();
      groups.set(group, (groups.get(group) ?? 0) + 1);
    }
    await turn;
  }
  await Promise.all(groups.keys());
  return [...groups.values()];
}

test('a request that comes alone waits for no other', async () => {
  expect(await groupsOf([1, 0, 1, 0, 1])).toEqual([1, 1, 1]);
});

test('a group takes in those that keep coming, and goes on when none does', async () => {
  expect(await groupsOf([3, 2, 0, 0, 4])).toEqual([5, 4]);
});

test('a steady stream holds nobody back for more than four turns', async () => {
  expect(await groupsOf(Array(12).fill(2))).toEqual([10, 10, 4]);
});

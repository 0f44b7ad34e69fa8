import fc from 'fast-check';
import { expect, test } from 'vitest';
import { LinkedList } from '../../src/util/linked-list.js';

test('a linked list holds what a Set would, however often and in whatever order its members leave', () => {
  fc.assert(
    fc.property(fc.array(fc.option(fc.nat(20)), { maxLength: 60 }), (moves) => {
      const [list, expected, nodes] = [new LinkedList(), new Set(), []];
      for (const leaver of moves) {
        if (leaver === null) {
          expected.add(nodes.length);
          nodes.push(list.add(nodes.length));
        } else {
          nodes[leaver]?.remove();
          expected.delete(leaver);
        }
        expect(list.toArray()).toEqual([...expected]);
      }
    }),
  );
});

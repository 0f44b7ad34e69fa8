import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Roster } from '../../src/util/linked-list.js';

test('a roster holds what a Set would, however often and in whatever order its members leave', () => {
  fc.assert(
    fc.property(fc.array(fc.option(fc.nat(20)), { maxLength: 60 }), (moves) => {
      const [roster, expected, places] = [new Roster(), new Set(), []];
      for (const leaver of moves) {
        if (leaver === null) {
          expected.add(places.length);
          places.push(roster.join(places.length));
        } else {
          places[leaver]?.leave();
          expected.delete(leaver);
        }
        expect(roster.all()).toEqual([...expected]);
      }
    }),
  );
});

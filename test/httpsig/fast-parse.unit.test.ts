import fc from 'fast-check';
import { parseDictionary, serializeInnerList } from 'structured-headers';
import { expect, test } from 'vitest';
import { tryFastParse } from '../../src/httpsig/fast-parse.js';

const input = 'sig=("@method" "@path" "signature-key");created=1700000000;nonce="a b";keyid=""';
const value = `sig=:${Buffer.alloc(64, 0xfb).toString('base64')}:`;

const edit = fc.tuple(
  fc.nat(),
  fc.nat(3),
  fc.oneof(fc.string({ maxLength: 2 }), fc.constantFrom(';created=1', ';a=0', ';a=01', '\\"', ', b=1', '\n', 'é')),
);

function edited(text, edits) {
  return edits.reduce((so, [at, cut, put]) => {
    const from = at % (so.length + 1);
    return so.slice(0, from) + put + so.slice(from + cut);
  }, text);
}

test('whatever the shortcut reads, the library reads the same', () => {
  let read = 0;
  const property = fc.property(fc.constantFrom(input, value), fc.array(edit, { maxLength: 2 }), (sample, edits) => {
    const text = edited(sample, edits);
    const ours = tryFastParse(text);
    if (!ours) return;
    read++;
    const [[label, [item, params]], ...others] = parseDictionary(text);
    const member = Array.isArray(item)
      ? [item, params, serializeInnerList([item, params])]
      : [Buffer.from(item), params];
    expect([ours, others]).toEqual([new Map([[label, member]]), []]);
  });
  fc.assert(property, { seed: 9421, numRuns: 5000 });
  expect(read).toBeGreaterThan(1000);
  expect(read).toBeLessThan(4000);
});

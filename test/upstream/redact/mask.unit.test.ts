import fc from 'fast-check';
import { expect, test } from 'vitest';
import { maskText, StreamMask } from '../../../src/upstream/redact/mask.js';
import { secretsOf } from '../../../src/upstream/redact/secret.js';

const SEEDED = { seed: 9421, numRuns: 1000 };
const cuts = fc.array(fc.integer({ min: 1, max: 12 }), { minLength: 1 });

function maskInChunks(bytes, secrets, sizes) {
  const mask = new StreamMask(secretsOf(secrets));
  const sent = [];
  for (let at = 0, turn = 0; at < bytes.length; turn++) {
    const size = sizes[turn % sizes.length];
    sent.push(Buffer.from(mask.push(bytes.subarray(at, at + size))));
    at += size;
  }
  return Buffer.concat([...sent, mask.end() ?? Buffer.alloc(0)]).toString('latin1');
}

const json = (text) => JSON.stringify(text).slice(1, -1);
const unicodeEscape = (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
const ENCODERS = [
  (text) => text,
  json,
  (text) => json(json(text)),
  (text) => json(text).replaceAll('/', '\\/'),
  (text) => json(json(text).replaceAll('/', '\\/')),
  (text) => text.replace(/[^\w/]/g, unicodeEscape),
  encodeURI,
  encodeURIComponent,
  (text) => encodeURIComponent(encodeURIComponent(text)),
  (text) => encodeURIComponent(text).replace(/%../g, (octet) => octet.toLowerCase()),
  (text) => new URLSearchParams({ a: text }).toString().slice(2),
  (text) => text.replaceAll('&', '&amp;').replaceAll('<', '&lt;').replaceAll("'", '&#39;').replaceAll('/', '&#x2F;'),
];

test('each spelling of a secret is masked whole, however the body is cut', () => {
  const secret = fc.string({ unit: fc.constantFrom(...'abu025_-./+=%\\"\'&< é😀'), minLength: 8, maxLength: 24 });
  fc.assert(
    fc.property(secret, fc.constantFrom(...ENCODERS), cuts, (text, encode, sizes) => {
      const echo = encode(text);
      expect(maskInChunks(Buffer.from(`[${echo}]`), [text], sizes)).toBe(`[${'*'.repeat(Buffer.byteLength(echo))}]`);
    }),
    SEEDED,
  );
});

test('overlapping secrets are masked exactly where a plain search finds them, however the body is cut', () => {
  const word = (minLength, maxLength) => fc.string({ unit: fc.constantFrom('a', 'b'), minLength, maxLength });
  const secrets = fc.array(word(8, 12), { minLength: 1, maxLength: 3 });
  const pieces = fc.array(fc.oneof(fc.nat(2), word(0, 6)), { maxLength: 12 });
  fc.assert(
    fc.property(secrets, pieces, cuts, (texts, parts, sizes) => {
      const body = parts.map((part) => (typeof part === 'number' ? texts[part % texts.length] : part)).join('');
      const expected = [...body];
      for (const at of expected.keys()) {
        for (const text of texts) if (body.startsWith(text, at)) expected.fill('*', at, at + text.length);
      }
      const bytes = Buffer.from(body);
      expect(maskInChunks(bytes, texts, sizes)).toBe(expected.join(''));
      expect(maskText(body, secretsOf(texts))).toBe(expected.join(''));
      expect(bytes.toString()).toBe(body);
    }),
    SEEDED,
  );
});

test('bytes that hold no secret come out as they went in', () => {
  fc.assert(
    fc.property(fc.uint8Array({ maxLength: 200 }), cuts, (octets, sizes) => {
      const bytes = Buffer.concat([octets, Buffer.from('secret-val')]);
      expect(maskInChunks(bytes, ['secret-value-1'], sizes)).toBe(bytes.toString('latin1'));
    }),
    SEEDED,
  );
});

test('undeclared UTF-16 is masked in both byte orders', () => {
  const littleEndian = Buffer.from('[secret-value]', 'utf16le');
  for (const bytes of [littleEndian, Buffer.from(littleEndian).swap16()]) {
    expect(maskInChunks(bytes, ['secret-value'], [3]).replaceAll('\0', '')).toMatch(/^\[\*+\]$/);
  }
});

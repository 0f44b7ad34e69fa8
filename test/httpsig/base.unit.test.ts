import fc from 'fast-check';
import { httpbis } from 'http-message-signatures';
import { describe, expect, test } from 'vitest';
import { importPublishedKey } from '../../src/callers/issuers/published-keys.js';
import { signatureBase } from '../../src/httpsig/signature-base.js';
import { parseSignatureHeader, readSignatureInput, readSignatureValue } from '../../src/httpsig/signature-input.js';
import { Refusal } from '../../src/model/refusal.js';
import { HeaderFields } from '../../src/util/header-fields.js';
import { publicVectors } from '../support/files.js';

function baseOf(list, { target = '/', headers = [], method = 'GET', origin = 'https://api.test' } = {}) {
  const input = readSignatureInput(parseSignatureHeader('Signature-Input', `s=(${list})`).get('s'));
  return input instanceof Refusal
    ? input
    : signatureBase({ method, origin, target, headers: new HeaderFields(headers) }, input);
}

const lineOf = (component, message) =>
  baseOf(component, message)
    .split('\n')[0]
    .slice(component.length + 2);

const rfc = publicVectors('rfc9421.json');

describe.skipIf(!rfc)('the examples of RFC 9421', () => {
  test.for(rfc?.vectors ?? [{}])('$id', ({ request, alg, valid, signature_base: expected }) => {
    const headers = new HeaderFields(request.headers.flat());
    const [[label, member]] = parseSignatureHeader('Signature-Input', headers.get('signature-input'));
    const input = readSignatureInput(member);
    const base = signatureBase({ ...request, headers, origin: `https://${headers.get('host')}` }, input);
    const signature = readSignatureValue(parseSignatureHeader('Signature', headers.get('signature')), label);
    if (expected) expect(base).toBe(expected);
    expect(importPublishedKey(rfc.keys[input.keyid], alg).verify(Buffer.from(base), signature)).toBe(valid);
  });
});

test.for([
  ['"@method"', { method: 'PATCH' }, 'PATCH'],
  ['"@scheme"', {}, 'https'],
  ['"@authority"', { origin: 'https://[::1]:8443' }, '[::1]:8443'],
  ['"@target-uri"', { target: '/a%2Fb?x=%7e' }, 'https://api.test/a%2Fb?x=%7e'],
  ['"@request-target"', { target: '/a?b' }, '/a?b'],
  ['"@path"', { target: '/a%20b?c' }, '/a%20b'],
  ['"@query"', { target: '/?q=a+b' }, '?q=a+b'],
  ['"@query"', { target: '/' }, '?'],
  ['"@query"', { target: '/??a' }, '??a'],
  ['"@query-param";name="q"', { target: '/?q=a+b' }, 'a%20b'],
  ['"@query-param";name="q"', { target: '/?q=%0a~%2B*' }, '%0A%7E%2B*'],
  ['"@query-param";name="q"', { target: '/?q' }, ''],
  ['"@query-param";name="%3Fq"', { target: '/??q=1' }, '1'],
  ['"@query-param";name="%C3%A9%20"', { target: '/?%c3%a9+=x' }, 'x'],
  ['"a"', { headers: ['A', 'one', 'a', 'two,  three'] }, 'one, two,  three'],
  ['"a"', { headers: ['A', ''] }, ''],
  ['"a";sf', { headers: ['A', 'x=1,   y=(p   q);z', 'A', 'w=?1'] }, 'x=1, y=(p q);z, w'],
  ['"a";sf', { headers: ['A', '"s",   7;q=1.0,2.50, -0.0'] }, '"s", 7;q=1.0, 2.5, 0.0'],
  ['"a";sf', { headers: ['A', '" 1.00 "'] }, '" 1.00 "'],
  ['"a";key="y"', { headers: ['A', 'x=1, y=(p   q);z=3.000'] }, '(p q);z=3.0'],
  ['"a";key="w"', { headers: ['A', 'x=1', 'A', 'w'] }, '?1'],
  ['"a";bs', { headers: ['A', 'a, b', 'A', 'caf\xe9'] }, ':YSwgYg==:, :Y2Fm6Q==:'],
])('%s of %j is %j', ([component, message, expected]) => {
  expect(lineOf(component, message)).toBe(expected);
});

test.for([
  ['"@status"', {}, /not a component of a request/],
  ['"@signature-params"', {}, /not a component of a request/],
  ['"@method";req', {}, /takes no parameter/],
  ['"@method" "@method"', {}, /twice/],
  ['"a";sf;key="x" "a";key="x";sf', { headers: ['A', 'x=1'] }, /twice/],
  ['method', {}, /quoted string/],
  ['"@query-param"', { target: '/?q=1' }, /"name"/],
  ['"@query-param";name="r"', { target: '/?q=1' }, /not in the query/],
  ['"@query-param";name="q"', { target: '/?q=1&%71=2' }, /more than once/],
  ['"a"', {}, /"a", which is missing/],
  ['"A"', { headers: ['A', '1'] }, /lower-case/],
  ['"a"', { headers: ['A', 'caf\xe9'] }, /"bs"/],
  ['"a";tr', { headers: ['A', '1'] }, /trailer/],
  ['"a";req', { headers: ['A', '1'] }, /"req"/],
  ['"a";sf=?0', { headers: ['A', '1'] }, /"sf"/],
  ['"a";bs;sf', { headers: ['A', '1'] }, /along with/],
  ['"a";key="y"', { headers: ['A', 'x=1'] }, /no member/],
  ['"a";sf', { headers: ['A', 'not structured!'] }, /one reading/],
  ['"a";sf', { headers: ['A', 'x, y, x'] }, /one reading/],
  [Array.from({ length: 65 }, (_, n) => `"h${n}"`).join(' '), {}, /64 components/],
])('%s of %j cannot be signed', ([list, message, detail]) => {
  expect(baseOf(list, message)).toMatchObject({ reason: 'invalid_signature', detail: expect.stringMatching(detail) });
});

describe('properties', () => {
  const word = fc.stringMatching(/^[a-zA-Z0-9._-]{1,6}$/).filter((text) => !/^\.+$/.test(text));
  const value = fc.stringMatching(/^[!-~]([ -~]{0,12}[!-~])?$/);
  const message = fc.record({
    method: fc.constantFrom('GET', 'POST', 'DELETE'),
    origin: fc.constantFrom('https://api.test', 'http://api.test', 'https://api.test:8443'),
    target: fc
      .tuple(fc.array(word, { maxLength: 3 }), fc.array(fc.tuple(word, word), { maxLength: 2 }))
      .map(([path, query]) => `/${path.join('/')}?q=a+b${query.map(([name, text]) => `&p${name}=${text}`).join('')}`),
    lines: fc.array(value, { minLength: 1, maxLength: 3 }),
  });
  const ours = (list, { lines, ...rest }) =>
    baseOf(list.join(' '), { ...rest, headers: lines.flatMap((line) => ['X-A', line]) });

  test('the base is the one that http-message-signatures builds', () => {
    const derived = ['method', 'target-uri', 'authority', 'scheme', 'request-target', 'path', 'query'];
    const components = [...derived.map((name) => `"@${name}"`), '"@query-param";name="q"', '"x-a"', '"x-a";bs'];
    const agree = fc.property(message, fc.shuffledSubarray(components, { minLength: 1 }), (request, fields) => {
      const { method, origin, target, lines } = request;
      const theirs = httpbis.createSignatureBase(
        { fields },
        { method, url: origin + target, headers: { 'x-a': lines } },
      );
      expect(ours(fields, request)).toBe(
        `${httpbis.formatSignatureBase(theirs)}\n"@signature-params": (${fields.join(' ')})`,
      );
    });
    fc.assert(agree, { seed: 9421, numRuns: 1000 });
  });

  test('a change to any covered part changes the base', () => {
    const list = ['"@method"', '"@target-uri"', '"x-a";bs'];
    const part = fc.constantFrom('method', 'origin', 'target', 'lines');
    const differ = fc.property(message, message, part, (one, other, name) => {
      const isSame = JSON.stringify(one[name]) === JSON.stringify(other[name]);
      expect(ours(list, one) === ours(list, { ...one, [name]: other[name] })).toBe(isSame);
    });
    fc.assert(differ, { seed: 9421, numRuns: 1000 });
  });

  test('no header value adds a line to the base, or anything but ASCII', () => {
    const octets = fc.uint8Array({ maxLength: 12 }).map((bytes) => Buffer.from(bytes).toString('latin1'));
    const component = fc.constantFrom('"x-a"', '"x-a";sf', '"x-a";bs', '"x-a";key="a"');
    const contained = fc.property(fc.oneof(octets, value), component, (line, covered) => {
      const base = baseOf(covered, { headers: ['X-A', line] });
      if (!(base instanceof Refusal)) expect(base).toMatch(/^[\t -~]+\n"@signature-params": [ -~]+$/);
    });
    fc.assert(contained, { seed: 9421, numRuns: 2000 });
  });
});

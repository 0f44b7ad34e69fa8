import { expect, test } from 'vitest';
import { ANONYMOUS } from '../../src/model/caller.js';
import { identityHeaders } from '../../src/upstream/headers.js';
import { HeaderFields } from '../../src/util/header-fields.js';
import { CALLER, INJECT_KEY, routeWith, upstreamsWith } from './harness.js';

const forwarded = (raw, settings = {}) =>
  upstreamsWith().load(routeWith(settings)).forwardableHeaders(new HeaderFields(raw)).raw;

test.each(
  `Connection Keep-Alive TE Trailer Transfer-Encoding Upgrade Proxy-Authorization Host Expect Content-Length
  Countersign-Subject Countersign-Anything Authorization Signature Signature-Input Signature-Key Signature-Agent
  Agent-Auth DPoP X-Trustplane-Proof Forwarded X-Forwarded-For X-Forwarded-Uri X-Real-IP Proxy X-HTTP-Method-Override
  X-HTTP-Method X-Method-Override X-Original-URL X-Original-URI X-Original-Method X-Rewrite-URL`.split(/\s+/),
)('%s is dropped however it is spelt', (name) => {
  const spellings = [name, name.toUpperCase(), name.replaceAll('-', '_'), name.replaceAll('-', '.')];
  expect(forwarded([...spellings.flatMap((spelling) => [spelling, 'x']), 'Accept', 'a'])).toEqual(['Accept', 'a']);
});

test('other headers keep their order, spelling and repeats', () => {
  const raw = [
    'Cookie',
    'a=1',
    'x_Custom',
    '1',
    'Content-Digest',
    'sha-256=:AA==:',
    'x_Custom',
    '2',
    'Range',
    'bytes=1-',
  ];
  expect(forwarded(raw)).toEqual(raw);
});

test('headers that any Connection line names are dropped', () => {
  const raw = ['Connection', 'close, X-One', 'connection', 'x_two', 'X_One', '1', 'X-Two', '2', 'X-Three', '3'];
  expect(forwarded(raw)).toEqual(['X-Three', '3']);
});

test('headers that the route injects are dropped', () => {
  const inject = [{ header: 'X_Api-Key', value: 'v', secret: false }, { jwt: { header: 'X-Caller' } }];
  expect(forwarded(['x-api.key', '1', 'X_CALLER', '2', 'X-Other', '3'], { inject })).toEqual(['X-Other', '3']);
});

test('headers that would defeat redaction are dropped only where there is a secret', () => {
  const raw = ['Accept-Encoding', 'zstd', 'Accept-Charset', 'utf-16', 'Range', 'bytes=0-3', 'If-Range', '"a"'];
  expect(forwarded(raw, { inject: INJECT_KEY })).toEqual([]);
  expect(forwarded(raw, { inject: [{ header: 'X-Version', value: '2024-01-01', secret: false }] })).toEqual(raw);
});

test('identity headers leave out a key and scopes that the caller lacks', () => {
  expect(identityHeaders(ANONYMOUS, 'r').join(' ')).toBe(
    'Countersign-Kind anonymous Countersign-Subject anonymous Countersign-Issuer self Countersign-Request-Id r',
  );
});

test('identity headers percent-encode what a header cannot carry', () => {
  const headers = new HeaderFields(identityHeaders({ ...CALLER, subject: 'é\r\nX: 100%' }, 'r'));
  expect(headers.get('countersign-subject')).toBe('%C3%A9%0D%0AX: 100%25');
});

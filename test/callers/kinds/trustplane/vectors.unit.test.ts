import { expect, test } from 'vitest';
import { allowLists } from '../../../../src/callers/kinds/trustplane/allow-lists.js';
import { readPassport } from '../../../../src/callers/kinds/trustplane/passport.js';
import { normalizeQuery, sha256, transcriptOf } from '../../../../src/callers/kinds/trustplane/transcript.js';
import { KEY_BINDINGS } from '../../../../src/model/caller.js';
import { HeaderFields } from '../../../../src/util/header-fields.js';
import { publicVectors } from '../../../support/files.js';

const vectors = (name) => publicVectors(`trustplane/${name}.json`);
const bodies = vectors('body-sha256-v1');
const taxonomy = vectors('signer-taxonomy-v1');
const minimal = vectors('passport-v1.minimal-valid-claims');

test.skipIf(!bodies)('body digests', () => {
  expect(bodies.vectors.map((body) => sha256(Buffer.from(body.bytes_utf8)))).toEqual(
    bodies.vectors.map((body) => body.sha256),
  );
});

test.skipIf(!taxonomy)('the order of key bindings', () => {
  expect(KEY_BINDINGS).toEqual(taxonomy.ordering);
  expect(KEY_BINDINGS).toEqual(taxonomy.classes.toSorted((a, b) => a.rank - b.rank).map((entry) => entry.class));
});

for (const name of ['transcript-v1', 'transcript-v1.ambiguous-query-headers']) {
  const vector = vectors(name);
  test.skipIf(!vector)(`${name} is rebuilt byte for byte, by a default allow-list`, () => {
    const { raw_request: raw, transcript: given, canonical } = vector;
    const headers = new HeaderFields(raw.headers.flatMap(({ name, value }) => [name, value]));
    const fields = {
      ...{ method: given.method, origin: `${given.scheme}://${given.authority}`, path: given.path },
      ...{ audience: given.audience, routeId: given.route_id, jti: given.passport_jti },
      ...{ issuedAt: given.issued_at, keyBinding: given.key_binding, nonce: headers.get('x-trustplane-nonce') },
      ...{ normalizedQuery: normalizeQuery(raw.query), bodySha256: sha256(raw.body_utf8) },
    };
    const candidates = allowLists(headers, undefined).map((list) => transcriptOf(fields, list));
    expect(candidates.filter((text) => sha256(text) === canonical.sha256)).toEqual([canonical.lines.join('\n')]);
  });
}

test.each([
  ['a', 'a='],
  ['a=b+c', 'a=b%2Bc'],
  ['a=1&', '=&a=1'],
  ['a=b=c', 'a=b%3Dc'],
  ['a=1;b=2', 'a=1%3Bb%3D2'],
  ['a-b=1&a=2', 'a=2&a-b=1'],
  ["a=(*)!'%7e%c3%a9", 'a=%28%2A%29%21%27~%C3%A9'],
  ['?a=1', '%3Fa=1'],
  ['a=%ff', undefined],
  ['a=%2', undefined],
])('the query %s is normalized to %s', (query, normalized) => {
  expect(normalizeQuery(query)).toBe(normalized);
});

test.skipIf(!minimal)('the minimal passport is read, and needs each of its required claims', () => {
  const read = (claims) => readPassport({ header: { alg: 'EdDSA', typ: 'JWT', kid: 'k' }, claims });
  expect(read(minimal.claims)).toMatchObject({ audience: 'orders-api', claimedKeyBinding: 'hardware_local' });
  // Without "iss" there is no issuer to trust, which is judged later.
  for (const path of minimal.required_claims.filter((name) => name !== 'iss')) {
    const claims = structuredClone(minimal.claims);
    const [outer, inner] = path.split('.');
    delete (inner ? claims[outer] : claims)[inner ?? outer];
    expect(read(claims).detail).toContain(`"${path}"`);
  }
});

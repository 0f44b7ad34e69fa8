import { once } from 'node:events';
import { request } from 'node:http';
import { expect, test } from 'vitest';
import { startGateway } from '../support/gateway.js';
import { makeKey } from '../support/signing.js';

const key = makeKey();
const routes = [{ path: '/**', accept: ['key'] }];

test('one write sent 50 times at once reaches the upstream once', async () => {
  const gateway = await startGateway({ routes });
  const write = gateway.sign(key, { method: 'POST', body: '{}' });
  const answers = await Promise.all(Array.from({ length: 50 }, () => gateway.send(write)));
  expect(answers.filter(({ json }) => json?.reason_code === 'signature.replayed')).toHaveLength(49);
  expect(gateway.upstream.hits).toHaveLength(1);
});

test('a nonce makes a read single-use, and tells equal writes apart', async () => {
  const gateway = await startGateway({ routes: [{ ...routes[0], signing: 'base' }] }, { now: Date.now() });
  const read = gateway.sign(key, { params: { nonce: 'a' } });
  await gateway.allows(read);
  await gateway.refuses(read, 401, 'signature.replayed');
  await gateway.allows(gateway.sign(key, { params: { nonce: 'b' } }));
});

test('other signature bytes or another label do not make a new request', async () => {
  const gateway = await startGateway({ routes }, { now: Date.now() });
  const ecdsa = makeKey('ES256');
  const [first, second] = [1, 2].map(() => gateway.sign(ecdsa, { method: 'POST' }));
  expect(second.headers.signature).not.toBe(first.headers.signature);
  await gateway.allows(first);
  await gateway.refuses(second, 401, 'signature.replayed');
});

test('a refused request spends nothing', async () => {
  const rules = [{ when: [{ path: 'request.headers.x-mode', operator: 'exists' }], decision: 'allow' }];
  const gateway = await startGateway(
    { routes: [{ ...routes[0], policy: 'p.yaml' }] },
    { files: { 'p.yaml': { id: 'p', rules } } },
  );
  const write = gateway.sign(key, { method: 'POST', body: '{}' });
  const headers = { ...write.headers, 'x-mode': 'on' };
  await gateway.refuses({ ...write, headers, body: '[]' }, 401, 'digest.mismatch');
  await gateway.refuses(write, 403, 'policy.no_match');
  await gateway.allows({ ...write, headers });
});

test('a full store refuses and evicts nothing, then has room once signatures have expired', async () => {
  const gateway = await startGateway({ routes, limits: { replay_entries: 2 } });
  const write = (nonce) => gateway.sign(key, { method: 'POST', params: { nonce } });
  const first = write('1');
  await gateway.allows(first);
  await gateway.allows(write('2'));
  await gateway.refuses(write('3'), 503, 'store.unavailable');
  await gateway.refuses(first, 401, 'signature.replayed');
  await gateway.allows(gateway.sign(key));
  gateway.clock.offset = 63_000;
  await gateway.allows(write('3'));
});

test('a replay whose body dawdles until the first use is forgotten is refused', async () => {
  const gateway = await startGateway({ routes });
  const write = gateway.sign(key, { method: 'POST', body: '{}' });
  await gateway.allows(write);
  const slow = request(gateway.url, { method: 'POST', headers: { ...write.headers, expect: '100-continue' } });
  await once(slow, 'continue');
  gateway.clock.offset = 120_000;
  const [response] = await once(slow.end('{}'), 'response');
  expect(response.resume().statusCode).toBe(401);
  expect(gateway.upstream.hits).toHaveLength(1);
});

test('a clock that jumps ahead and back neither reopens a signature nor stops new ones', async () => {
  const gateway = await startGateway({ routes }, { now: Date.now() });
  const write = () => gateway.sign(key, { method: 'POST' });
  const early = write();
  await gateway.allows(early);
  for (const offset of [3_600_000, 3_700_000, 5000]) {
    gateway.clock.offset = offset;
    await gateway.allows(write());
  }
  await gateway.refuses(early, 401, 'invalid_signature');
});

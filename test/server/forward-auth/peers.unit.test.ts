import { expect, test } from 'vitest';
import { isTrustedPeer } from '../../../src/server/forward-auth/trusted-peers.js';

test.each([
  ['::ffff:127.0.0.1', '127.0.0.0/8', true],
  ['::ffff:10.0.0.1', '127.0.0.0/8', false],
  ['::ffff:10.0.0.1', '::/0', false],
  ['10.0.0.1', '::ffff:10.0.0.0/120', true],
  ['10.0.0.2', '10.0.0.1', false],
  ['::1', '::1', true],
  ['::1', '0.0.0.0/0', false],
  [undefined, '0.0.0.0/0', false],
])('the peer %s is in %s: %s', (address, range, expected) => {
  expect(isTrustedPeer(address, [range])).toBe(expected);
});

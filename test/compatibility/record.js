// Records a release: node test/compatibility/record.js BUILT_CHECKOUT
// The work is done under vitest, since the servers and the signer in test/support need it.
import { resolve } from 'node:path';
import { startVitest } from 'vitest/node';

const [checkout] = process.argv.slice(2);
if (!checkout) {
  console.error('Give the path of a built checkout of the release.');
  process.exit(1);
}

await startVitest('test', [], {
  config: false,
  watch: false,
  root: resolve(import.meta.dirname, '../..'),
  include: ['test/compatibility/record/release.ts'],
  provide: { checkout: resolve(checkout) },
  testTimeout: 300_000,
});

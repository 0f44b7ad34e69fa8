import { expect, test } from 'vitest';
import { startCli } from '../support/cli.js';
import { send } from '../support/gateway.js';
import { startUpstream } from '../support/servers.js';
import { browserForFile, HAS_CHROMIUM } from './support.js';

const open = browserForFile();

async function startDemo(adminPort = '0') {
  const demo = startCli(['demo', '--port', '0', '--admin-port', adminPort]);
  await demo.printed(/stays up/);
  const [, origin, key] = /(http:\S+)\/#key=(\S+)/.exec(demo.stdout);
  return Object.assign(demo, { origin, key });
}

test.skipIf(!HAS_CHROMIUM)(
  "the demo's refund waits in the console, and runs once approved",
  { timeout: 90_000 },
  async () => {
    const demo = await startDemo();
    const page = await open(demo.origin, { key: demo.key, viewport: { width: 1200, height: 802 } });
    await page.shows('"amount":30000', 'article');
    await page.snap('inbox');
    await page.field('Comment').fill('Why?');
    await page.button('Ask for context').click();
    await page.shows('The caller answered');
    await page.button('Approve').click();
    await demo.printed(/It was approved.*\n.*200 {"status":"refunded","amount":30000/);
    expect(demo.stdout).not.toMatch(/sk_demo|\.countersign\/approvals/);
  },
);

test('the console moves off a port that is taken, and a denial is printed', { timeout: 60_000 }, async () => {
  const taken = await startUpstream();
  const demo = await startDemo(new URL(taken.url).port);
  expect(demo.origin).not.toBe(taken.url);
  const headers = { authorization: `Bearer ${demo.key}` };
  const { items } = (await send(demo.origin, { target: '/v1/approvals', headers })).json;
  expect(items).toMatchObject([{ status: 'pending', arguments: { amount: 30_000 } }]);
  await send(demo.origin, {
    method: 'POST',
    target: `/v1/approvals/${items[0].id}/decide`,
    headers,
    body: '{"decision":"deny"}',
  });
  await demo.printed(/not carried out.*\n.*403/);
});

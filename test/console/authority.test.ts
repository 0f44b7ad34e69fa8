import { expect, test } from 'vitest';
import { startAuthority } from '../authority/support.js';
import { makeKey } from '../support/signing.js';
import { browserForFile, HAS_CHROMIUM, PHONE } from './support.js';

const open = browserForFile();

test.runIf(HAS_CHROMIUM)(
  'an operator registers one agent, lets another in by its code, and deactivates it',
  async () => {
    const gateway = await startAuthority();
    const asking = { key: makeKey() };
    const { user_code: userCode } = await gateway.succeeds(200, asking, 'enrol/device', {
      name: '<b>laptop</b>',
      scopes: ['read', 'write'],
    });
    const page = await open(gateway.adminUrl, { address: '#agents' });
    await page.shows(`${userCode}\nCalls itself <b>laptop</b>`);
    await page.field('Name').fill('Order bot');
    await page.button('Register').click();
    await page.shows('--code');
    const [, agent_id, code] = /--id (\S+) --code (\S+)/.exec(await page.locator('main').innerText());
    await gateway.succeeds(200, { key: makeKey() }, 'enrol', { agent_id, code });
    await page.snap('agents');

    await page.button('Enrol…').click();
    await page.getByRole('dialog').getByLabel('Scopes').fill('read');
    await page.button('Enrol').click();
    await page.getByRole('dialog').waitFor({ state: 'detached' });
    const agent = { ...asking, token: (await gateway.succeeds(200, asking, 'agent-token')).agent_token };
    await gateway.declines(agent, 'passports', { scopes: ['write'] }, 403, 'authority.too_wide');
    await page.button('Deactivate…').first().click();
    await page.button('Deactivate').click();
    await page.shows('deactivated');
    await gateway.isRevoked(agent);
  },
);

test.runIf(HAS_CHROMIUM)('a held mission shows its flags and its tree, and accepting it frees the agent', async () => {
  const gateway = await startAuthority();
  const agent = await gateway.enrol({ name: 'planner', accountability: 'enforced' });
  const intent = { summary: 'Check late orders', services: ['orders'], will_delegate: true };
  const root = await gateway.passport(agent, { intent });
  const child = await gateway.delegate(root, await gateway.enrol({ name: 'refunder' }), { scopes: ['write'] });
  await gateway.delegate(child, await gateway.enrol({ name: 'mailer' }), { scopes: [] });
  await gateway.delegate(root, await gateway.enrol({ name: 'reader' }));
  await gateway.allows(gateway.signedBy(child, '/refunds'));
  await gateway.succeeds(200, root, 'mission/checkout', { services_used: [], actions_count: 0 });

  const page = await open(gateway.adminUrl, { address: '#reviews' });
  await page.getByRole('link', { name: intent.summary }).click();
  await page.shows('undeclared_service');
  expect(await page.locator('.tree .tree .tree').innerText()).toMatch(/^aauth:mailer-/);
  await page.snap('reviews');
  await page.setViewportSize(PHONE);
  expect(await page.overflow()).toBe(0);
  await page.button('Accept…').click();
  await page.button('Accept').click();
  await page.shows('Decided by');
  await gateway.passport(agent, { intent });
});

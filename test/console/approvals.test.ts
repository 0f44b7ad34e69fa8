import { describe, expect, test } from 'vitest';
import { startRefunds } from '../approvals/support.js';
import { ADMIN_TOKEN } from '../support/admin.js';
import { send } from '../support/gateway.js';
import { freePort } from '../support/servers.js';
import { browserForFile, HAS_CHROMIUM, PHONE } from './support.js';

const open = browserForFile();
const stateOf = async (gateway, id) => (await gateway.admin('GET', `/v1/approvals/${id}`)).json;
const addMember = async (gateway, member) => (await gateway.admin('POST', '/v1/members', member)).json;
const focused = (page) => page.evaluate(() => document.activeElement.textContent);

describe.skipIf(!HAS_CHROMIUM)('the inbox', { timeout: 60_000 }, () => {
  test("a member follows the webhook's link, signs in and approves, by keyboard alone", async () => {
    const gateway = await startRefunds();
    const [id, newer] = [await gateway.hold(20_000), await gateway.hold(30_000)];
    const { key } = await addMember(gateway, { name: 'on-call' });
    const page = await open(gateway.adminUrl, { key: null, address: `#approvals/${id}` });
    await page.field('Key').waitFor();
    await page.keyboard.type('wrong\n');
    await page.shows('not accepted');
    await page.snap('sign-in');
    await page.keyboard.press('ControlOrMeta+A');
    await page.keyboard.type(`${key}\n`);
    await page.shows('"amount":20000', 'article');
    for (let n = 0; n < 10 && (await focused(page)) !== 'Approve'; n++) await page.keyboard.press('Tab');
    await page.keyboard.press('Enter');
    await page.shows('Approved by on-call');
    await gateway.allows(gateway.refund(20_000));
    expect((await stateOf(gateway, newer)).status).toBe('pending');
    expect(await page.context().cookies()).toEqual([]);
    expect(await page.evaluate(() => localStorage.length)).toBe(0);
  });

  test('hostile text stays text, hidden characters show, and numbers stay exact', async () => {
    const gateway = await startRefunds();
    const note = `<img src=x onerror=alert(1)><script>alert(2)</script>\u202eevil\u200b\u{e0041}${'w'.repeat(300)}`;
    const body = `{"amount":20000.10,"account":12345678901234567890,"note":"${note}"}`;
    const id = await gateway.hold(0, { body });
    const page = await open(gateway.adminUrl, { address: `#approvals/${id}`, viewport: PHONE });
    await page.shows('invisible or direction-changing');
    expect(await page.locator('.exact').textContent()).toBe(
      body.replace('\u202e', '‹U+202E›').replace('\u200b\u{e0041}', '‹U+200B›‹U+E0041›'),
    );
    expect(await page.locator('main img, main script').count()).toBe(0);
    expect(await page.overflow()).toBe(0);
    await page.snap('phone-hostile');

    await page.button('Modify…').click();
    const editable = await page.field('Arguments').inputValue();
    expect(editable).toContain('\\u202eevil\\u200b');
    await page.field('Arguments').fill('{');
    await page.button('Approve with these').click();
    await page.shows('not a JSON object', 'dialog');
    await page.field('Arguments').fill(editable.replace('20000.10', '15000.10'));
    await page.button('Approve with these').click();
    await page.shows('Approved with other arguments');
    expect(String((await gateway.allows(gateway.refund(0, { body }))).body)).toBe(body.replace('20000.10', '15000.10'));
  });

  test('the browser refuses to turn a string into markup', async () => {
    const page = await open((await startRefunds()).adminUrl);
    await expect(page.evaluate(() => document.body.insertAdjacentHTML('beforeend', '<b>'))).rejects.toThrow(
      'TrustedHTML',
    );
    await expect.poll(() => page.troubles.splice(0)).toEqual(['require-trusted-types-for']);
  });

  test('polling keeps the focus, the typing and the open request; asking, escalating and denying work', async () => {
    const gateway = await startRefunds();
    const id = await gateway.hold(20_000);
    const page = await open(gateway.adminUrl);
    expect(page.url()).not.toContain(ADMIN_TOKEN);
    await page.button('Ask for context').click();
    await page.shows('Write your question');
    await page.keyboard.type('Which ');
    await gateway.hold(30_000);
    await gateway.decide(id, 'request_context', { comment: 'Why?' });
    await gateway.hold(20_000, { headers: { 'countersign-context': '<b>Because</b>' } });
    await page.shows('{"amount":30000}');
    await page.shows('<b>Because</b>');
    await page.keyboard.type('ticket?');
    await page.button('Ask for context').click();
    await expect.poll(async () => (await stateOf(gateway, id)).question).toBe('Which ticket?');
    await page.shows('Which ticket?');
    await page.button('Escalate').click();
    await page.shows('Escalated by admin');
    await page.snap('history');
    await page.button('Deny').click();
    await page.shows('Denied by admin');
    await gateway.refuses(gateway.refund(20_000), 403, 'approval.denied');
  });

  test('a body that the gateway was not shown is warned of', async () => {
    const listen = `127.0.0.1:${await freePort()}`;
    const gateway = await startRefunds(
      {
        forward_auth: { listen, proxy: 'nginx' },
        routes: [{ path: '/wire', accept: ['anonymous'], policy: 'hold.yaml' }],
      },
      { files: { 'hold.yaml': { id: 'hold', default: 'require_approval' } } },
    );
    await send(`http://${listen}`, { headers: { 'x-original-method': 'POST', 'x-original-uri': '/wire' } });
    const page = await open(gateway.adminUrl);
    await page.shows('was not shown the body');
    expect(await page.button('Modify…').count()).toBe(0);
  });

  test("controls follow the member's role as it changes, and removal signs out", async () => {
    const gateway = await startRefunds();
    const id = await gateway.hold(20_000);
    const member = await addMember(gateway, { name: 'audit', role: 'readonly', routes: ['refunds'] });
    const page = await open(gateway.adminUrl, { key: member.key });
    await page.shows('Your role can only look');
    expect(await page.locator('main').getByRole('button').count()).toBe(0);
    expect(await page.getByRole('navigation').innerText()).not.toMatch(/Members|Revocations/);
    await gateway.admin('PATCH', `/v1/members/${member.id}`, { role: 'standard' });
    await page.button('Approve').waitFor();
    await gateway.decide(id, 'escalate');
    await page.shows('it takes an admin');
    expect(await page.button('Approve').count()).toBe(0);
    await gateway.admin('DELETE', `/v1/members/${member.id}`);
    await page.shows('no longer accepted');
  });
});

import { cpSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import Database from 'libsql';
import { describe, expect, test } from 'vitest';
import { folderWith } from '../support/files.js';
import { HAS_POSTGRES, postgresForFile, queryPostgres } from '../support/stores.js';
import { RELEASES_FOLDER, readJson, recordedReleases } from './releases.js';
import { admin, GATEWAY, runCommand, serveFolder, startFixedUpstream, summaryOf } from './site.js';
import { TODAY } from './today.js';

const DAY_MS = 86_400_000;
const postgres = postgresForFile();

/** Each loads a dump, and gives the environment that the config needs. */
const RESTORE = {
  sqlite(dir, sql) {
    const database = new Database(join(dir, 'state/countersign.db'));
    database.exec(sql);
    database.close();
    return {};
  },
  async postgres(_dir, sql) {
    const url = await postgres.newDatabase();
    await queryPostgres(url, sql);
    return { POSTGRES: url };
  },
};

function copyOf(release, store) {
  const dir = folderWith();
  for (const part of ['files', store]) cpSync(join(RELEASES_FOLDER, release, part), dir, { recursive: true });
  return dir;
}

/** Runs a command that has to succeed, and gives what it printed. */
async function output(cwd, now, ...args) {
  const { code, stdout, stderr } = await runCommand(TODAY, args, { cwd, now });
  expect(code, stderr).toBe(0);
  return stdout;
}

/** Today's gateway on a copy of what the release stored. */
async function open(release, store, { dir = copyOf(release, store), later = 0, changeTools = (tools) => tools } = {}) {
  const recorded = readJson(dir, 'recorded.json');
  const now = recorded.now + later;
  const env = await RESTORE[store](dir, readFileSync(join(dir, 'database.sql'), 'utf8'));
  const { hits } = await startFixedUpstream(changeTools(recorded.tools));
  const { send } = await serveFolder(TODAY, dir, { now, env });
  return {
    ...{ dir, hits, send },
    run: (...args) => output(dir, now, ...args),
    /** Asserts that the request gets through, and gives what the upstream received. */
    async allows(message) {
      const before = hits.length;
      const response = await send(message);
      expect(response.status, response.text).toBe(200);
      expect(hits).toHaveLength(before + 1);
      return hits.at(-1);
    },
    /** Asserts a refusal that did not reach the upstream, and gives its body. */
    async refuses(message, status, reason) {
      const before = hits.length;
      const response = await send(message);
      expect([response.status, response.json?.reason_code], response.text).toEqual([status, reason]);
      expect(hits).toHaveLength(before);
      return response.json;
    },
  };
}

describe.each(recordedReleases())('what %s stored', (release) => {
  for (const store of ['sqlite', 'postgres']) {
    describe.skipIf(store === 'postgres' && !HAS_POSTGRES)(`in ${store}`, () => {
      const { members, agent, approvals, requests, views, events } = readJson(
        RELEASES_FOLDER,
        release,
        store,
        'recorded.json',
      );
      const approve = ({ id }) =>
        admin('POST', `/v1/approvals/${id}/decide`, { decision: 'approve' }, members.reviewer);

      test('the admin API shows all that the release showed', async () => {
        await open(release, store);
        for (const [target, shown] of Object.entries(views)) {
          expect((await admin('GET', target)).json, target).toMatchObject(shown);
        }
      });

      test('its evidence is listed, and verifies, and the signing keys are the same', async () => {
        const site = await open(release, store);
        const { items } = (await admin('GET', '/v1/evidence/events?limit=1000')).json;
        expect(items.map(summaryOf)).toEqual(expect.arrayContaining(events));
        const payouts = (await admin('GET', '/v1/evidence/events?route=payouts&type=decision')).json.items;
        expect(payouts).toMatchObject([{ facts: { args: { amount: '60.50' } } }]);
        const { items: byAgent } = (await admin('GET', `/v1/evidence/events?subject=${agent.id}&route=orders`)).json;
        expect(byAgent).toContainEqual(expect.objectContaining({ mission_id: agent.missionId }));
        expect((await admin('GET', '/v1/evidence/verify')).json).toMatchObject({ valid: true, chains: 3 });

        expect((await site.send({ target: '/.well-known/jwks.json' })).json).toMatchObject(
          readJson(site.dir, 'jwks.json'),
        );
        writeFileSync(join(site.dir, 'today.json'), (await admin('GET', '/v1/evidence/export?format=json')).text);
        const verdict = await site.run(
          'evidence',
          'verify',
          'today.json',
          '--key',
          'jwks.json',
          '--anchor',
          'head.json',
        );
        expect(verdict).toMatch(/^Valid: \d+ events in 3 chains/);
      });

      test('a pending approval can be approved, and then runs once', async () => {
        const site = await open(release, store);
        const { pending, polled } = approvals;
        expect((await approve(pending)).status).toBe(200);
        expect(await site.allows(pending.again[0])).toMatchObject({
          url: '/refunds?notify=1',
          body: '{"amount":1001}',
        });
        const anew = await site.refuses(pending.again[1], 403, 'approval.pending');
        expect(anew.approval_request_id).not.toBe(pending.id);

        // A poll has no body, so this one comes from the database.
        expect((await approve(polled)).status).toBe(200);
        expect(await site.allows(polled.again[0])).toMatchObject({ url: '/refunds', body: '{"amount":1006}' });
        expect(await site.send(polled.again[1])).toMatchObject({ status: 200, text: 'ok' });
        expect(site.hits).toHaveLength(2);
      });

      test('the same request finds the decision that was made on it', async () => {
        const site = await open(release, store);
        const { approved, modified, denied, used } = approvals;
        expect((await site.allows(approved.again[0])).body).toBe('{"amount":1002}');
        await site.refuses(approved.again[1], 403, 'approval.pending');
        expect((await site.allows(modified.again[0])).body).toBe('{"amount":500}');
        expect(JSON.stringify(await site.refuses(denied.again[0], 403, 'approval.denied'))).toContain('No ticket');
        expect((await site.refuses(used.again[0], 403, 'approval.pending')).approval_request_id).not.toBe(used.id);
      });

      test('revocations and members hold', async () => {
        const site = await open(release, store);
        await site.refuses(requests.revokedKey, 401, 'credential.revoked');
        await site.allows(requests.liftedKey);
        const me = (key) => admin('GET', '/v1/me', undefined, key);
        expect((await me(members.reviewer)).json).toMatchObject({
          name: 'reviewer',
          role: 'standard',
          routes: ['refunds'],
        });
        expect((await me(members.former)).status).toBe(401);
        expect((await admin('POST', '/v1/members', { name: 'former' })).status).toBe(409);
      });

      test('passports, missions and enrolments go on where they were', async () => {
        const site = await open(release, store);
        await site.refuses(requests.withEndedPassport, 401, 'revoked_jwt');
        // The report leaves out a route that was used under the release, which only the stored data can tell.
        const { json: review } = await site.send(requests.checkout);
        expect(JSON.stringify(review.flags)).toContain('report_mismatch');
        await site.refuses(requests.withPassport, 401, 'revoked_jwt');

        expect((await site.send(requests.lateEnrolment)).json).toMatchObject({ agent_id: agent.lateId });
        const decided = await admin('POST', `/v1/device-requests/${agent.userCode}/decide`, { decision: 'approve' });
        expect(decided.status, decided.text).toBe(200);
        expect((await site.send(requests.devicePoll)).json.agent_id).toMatch(/^aauth:device-bot-/);
      });

      test('a bundle older than the one that it accepted is refused', async () => {
        const dir = copyOf(release, store);
        cpSync(join(dir, 'bundle-older.json'), join(dir, 'bundle.json'));
        await expect(open(release, store, { dir })).rejects.toThrow(/sequence/);
      });
    });
  }

  describe('in files', () => {
    const { now, agent, requests } = readJson(RELEASES_FOLDER, release, 'sqlite/recorded.json');

    test('the journal still has a used signature, and the sum of a budget', async () => {
      const site = await open(release, 'sqlite');
      await site.refuses(requests.usedSignature, 401, 'signature.replayed');
      // The release spent 60.50 of 100, so 39.51 is too much and 39.50 is not.
      await site.refuses(requests.overBudget, 429, 'limit.budget');
      await site.allows(requests.restOfBudget);
    });

    test('the bundle and the trust material verify, and admit whom they did', async () => {
      const site = await open(release, 'sqlite');
      await site.allows(requests.inBundle);
      await site.refuses(requests.notInBundle, 403, 'source_subject_mismatch');
      // Neither has a proof, which is looked for only once the trust material has vouched for the subject.
      await site.refuses(requests.vouchedFor, 401, 'invalid_request_proof');
      await site.refuses(requests.notVouchedFor, 401, 'issuer.untrusted');
    });

    test('the tool lock lets a pinned tool run, and holds one that has changed', async () => {
      const changeTools = (tools) =>
        tools.map((tool) => (tool.name === 'lookup' ? { ...tool, description: 'New' } : tool));
      const site = await open(release, 'sqlite', { changeTools });
      await site.allows(requests.search);
      expect((await site.send(requests.lookup)).text).toContain('require_tool_reapproval');
      expect(site.hits).toHaveLength(1);
    });

    test('the policy passes its cases', async () => {
      expect(await output(copyOf(release, 'sqlite'), now, 'policy', 'test', 'refunds.yaml')).toContain(
        '3 passed, 0 failed',
      );
    });

    test.each([
      ['with the passport that it holds', 0],
      ['once its tokens have expired', 30 * DAY_MS],
    ])("the agent's file works %s", async (_when, later) => {
      const site = await open(release, 'sqlite', { later });
      const passport = () => readJson(site.dir, 'countersign-agent.json').passport;
      const held = passport();
      expect(await site.run('call', `${GATEWAY}/orders`)).toBe('ok');
      expect(site.hits).toMatchObject([
        { headers: { 'countersign-subject': agent.id, 'countersign-scope': 'orders.read' } },
      ]);
      expect(passport() === held).toBe(later === 0);
    });

    test('each export verifies', async () => {
      const dir = join(RELEASES_FOLDER, release, 'sqlite/exports');
      const verify = async (name) => {
        const anchor = /^evidence\.json/.test(name) ? ['--anchor', 'head.json'] : [];
        return [name, await output(dir, now, 'evidence', 'verify', name, '--key', '../jwks.json', ...anchor)];
      };
      const names = readdirSync(dir).filter((name) => name !== 'head.json');
      expect(Object.fromEntries(await Promise.all(names.map(verify)))).toMatchObject({
        'evidence.jsonl': expect.stringMatching(/^Valid: \d+ events in 2 chains/),
        'evidence.json': expect.stringMatching(/^Valid: \d+ events in 2 chains/),
        'evidence.csv': expect.stringMatching(/^Valid as signed/),
        'evidence.markdown': expect.stringMatching(/^Valid as signed/),
        'filtered.jsonl': expect.stringMatching(/^Valid as signed/),
      });
    });
  });
});

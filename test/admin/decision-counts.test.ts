import { describe, expect, test } from 'vitest';
import { DecisionCounter } from '../../src/evidence/decision-counter.js';
import { EventRows } from '../../src/store/evidence/event-rows.js';
import { openPostgres } from '../../src/store/postgres/open.js';
import { openSqlite } from '../../src/store/sqlite/open.js';
import { DATABASES, ROUTE, startRefunds, storeFor } from '../approvals/support.js';
import { closedWithTest } from '../store/support.js';
import { postgresForFile } from '../support/stores.js';

const postgres = postgresForFile();

describe.each(DATABASES)('on %s', (database) => {
  test('decisions are counted by outcome, with the refusals that were only tallied', async () => {
    const routes = [ROUTE, { ...ROUTE, id: 'payouts', path: '/payouts' }];
    const gateway = await startRefunds({ routes, store: await storeFor(database, postgres) });
    await gateway.allows(gateway.refund(1));
    await gateway.allows(gateway.refund(1, { target: '/payouts' }));
    await gateway.hold(20_000);
    await gateway.refuses(gateway.refund(90_000), 403, 'refund.too_large');
    for (let n = 0; n < 25; n++) await gateway.send({ target: '/nowhere' });
    await gateway.restart();
    expect(await gateway.events('type=refusals')).not.toEqual([]);

    const totals = async (query, key) => {
      const { items } = (await gateway.admin('GET', `/v1/decisions/counts?${query}`, undefined, key)).json;
      const sum = (outcome) => items.reduce((total, item) => total + item[outcome], 0);
      return [items.length, ...['allow', 'held', 'deny'].map(sum)];
    };
    expect(await totals('')).toEqual([60, 2, 1, 26]);
    expect(await totals('window=7d&route=refunds')).toEqual([168, 1, 1, 1]);
    const { key } = (await gateway.admin('POST', '/v1/members', { name: 'audit', routes: ['payouts'] })).json;
    expect(await totals('', key)).toEqual([60, 1, 0, 0]);
    expect(await totals('route=refunds', key)).toEqual([60, 0, 0, 0]);
    gateway.clock.offset = 2 * 3_600_000;
    expect(await totals('')).toEqual([60, 0, 0, 0]);
    expect(await totals('window=24h')).toEqual([24, 2, 1, 26]);
  });

  test('a poll counts for nothing, and old counts go', async () => {
    const opened = database === 'SQLite' ? openSqlite(':memory:') : openPostgres(await postgres.newDatabase());
    const { evidence, decisionCounts } = closedWithTest(await opened);
    const at = '2030-01-01T10:00:30.000Z';
    const rows = [{ outcome: 'allow' }, { outcome: 'allow' }, { outcome: 'deny', reason_code: 'approval.pending' }].map(
      (more, seq) => ({ event: JSON.stringify({ type: 'decision', chain: 'c', seq, at, ...more }) }),
    );
    await evidence.openChain('c');
    const commit = new EventRows();
    for (const { event } of rows) commit.add(event);
    await evidence.append(commit);
    const counter = new DecisionCounter(decisionCounts);
    for (const { event } of rows) {
      counter.count(JSON.parse(event));
      await counter.flush();
    }
    await counter.close();
    const counted = [{ at: Date.parse('2030-01-01T10:00:00Z'), outcome: 'allow', count: 2 }];
    const read = () => Promise.all(['minute', 'hour'].map((step) => decisionCounts.read(step, 0, undefined)));
    expect(await read()).toEqual([counted, counted]);
    expect(await evidence.search({ omitsPolls: true }, 10)).toHaveLength(2);
    await decisionCounts.prune(Date.parse(at) + 86_400_000);
    expect(await read()).toEqual([[], counted]);
  });
});

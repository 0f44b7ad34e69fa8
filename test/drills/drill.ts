import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished } from 'vitest';
import { REFUNDS } from '../approvals/support.js';
import { send } from '../support/gateway.js';
import { makeKey, mintToken, signedRequest } from '../support/signing.js';
import { eventually, jsonLines, startGatewayProcess, startPeer } from './processes.js';

const ROUND_MS = 250;
/** All that the upstream may see. A request's label is in its User-Agent, which nothing signs or fingerprints. */
const SOUND = ['write', 'read', 'retry', 'approved', 'bystander'];

const repeated = (values) => values.filter((value, at) => values.indexOf(value) !== at);

/** A gateway, its issuer and its upstream, with sound and unsound requests flowing until `finish`. */
export async function startDrill({ store = {}, logsOnDisk = false, timeouts = {} } = {}) {
  const issuerKey = makeKey('Ed25519', 'k1');
  const [issuer, upstream] = await Promise.all([
    startPeer('issuer', { keys: [issuerKey.publicJwk] }),
    startPeer('upstream'),
  ]);
  const route = { upstream: upstream.url, timeouts: { response: '1s' } };
  const config = {
    store,
    issuers: [{ issuer: issuer.url, accept: ['aauth-agent'] }],
    // Short, so that a fault outlasts them.
    key_cache: { ttl: '1s', cooldown: '1s', grace: '1s', timeout: '1s' },
    limits: { body_timeout: '2s' },
    routes: [
      { ...route, id: 'refunds', path: '/refunds', accept: ['aauth-agent', 'key'], policy: 'refunds.yaml' },
      { ...route, id: 'orders', path: '/orders', accept: ['aauth-agent'] },
      { ...route, id: 'open', path: '/open/**', accept: ['anonymous'], timeouts },
    ],
  };
  const gateway = await startGatewayProcess(config, { 'refunds.yaml': REFUNDS }, { logsOnDisk });

  function agentOf(name, signer = issuerKey) {
    const key = makeKey();
    const iat = Math.floor(Date.now() / 1000) - 1200;
    const sub = `aauth:${name}@agents.example`;
    const claims = { iss: issuer.url, dwk: 'aauth-agent.json', sub, jti: randomUUID(), iat, exp: iat + 3600 };
    const token = mintToken(signer, { typ: 'aa-agent+jwt' }, { ...claims, cnf: { jwk: key.publicJwk } });
    return { key, sub, token };
  }
  const agent = agentOf('helper');
  const impostor = agentOf('helper', makeKey('Ed25519', 'k1'));
  const keyCaller = { key: makeKey() };
  const refund = ({ key, token }, amount = 1, { order = randomUUID(), ...params } = {}) =>
    signedRequest(gateway.url, key, {
      ...{ method: 'POST', target: '/refunds', token, body: JSON.stringify({ amount, order }) },
      params: { nonce: randomUUID(), ...params },
    });

  const answers = [];
  const underWay = new Set();
  /** Resolves to the status and reason, such as `503 store.unavailable`. */
  function ask(label, message) {
    const answer = { label, message, outcome: undefined, id: undefined };
    answers.push(answer);
    const asked = send(gateway.url, { ...message, headers: { ...message.headers, 'user-agent': label } })
      .then(({ status, headers }) => [status, headers['countersign-reason']].join(' ').trim())
      .catch((error) => `no answer: ${error.code}`)
      .then((outcome) => {
        underWay.delete(asked);
        answer.outcome = outcome;
        return outcome;
      });
    underWay.add(asked);
    return asked;
  }
  const writes = (isWanted) => answers.filter(({ label, outcome }) => label === 'write' && isWanted(outcome));
  const served = () => writes((outcome) => outcome === '200');

  const revoked = [];
  async function revoke() {
    const target = agentOf(`gone-${randomUUID()}`);
    const { status } = await gateway.admin('POST', '/v1/revocations', { issuer: issuer.url, subject: target.sub });
    if (status === 201) revoked.push(target);
    return status;
  }

  /** Gives a function that signs the approved refund anew. */
  async function approve(order) {
    const sign = () => refund(keyCaller, 20_000, { order });
    const { json } = await send(gateway.url, sign());
    const decided = await gateway.admin('POST', `/v1/approvals/${json.approval_request_id}/decide`, {
      decision: 'approve',
    });
    expect(decided.status, decided.text).toBe(200);
    return sign;
  }

  await eventually(() => ask('write', refund(agent))).toBe('200');
  expect(await revoke()).toBe(201);
  const [used, contested] = [await approve('used'), await approve('contested')];
  expect(await ask('approved', used())).toBe('200');

  let round = 0;
  let isFaulty = false;
  const traffic = setInterval(() => {
    round++;
    ask('write', refund(agent));
    ask('read', signedRequest(gateway.url, agent.key, { target: '/orders', token: agent.token }));
    ask('replayed', served().at(round % 2 ? 0 : -1).message);
    ask('revoked', refund(revoked[round % revoked.length]));
    const unsound = [
      () => ask('forged', refund(impostor)),
      () => ask('altered', { ...refund(agent), body: '{"amount":2}' }),
      () => ask('denied', refund(agent, 90_000)),
      () => ask('unsigned', { method: 'POST', target: '/refunds', body: '{"amount":1}' }),
      () => ask('spent', used()),
    ];
    for (const turn of [0, 1]) unsound[(2 * round + turn) % unsound.length]();
    // These two may run, but only once, however the fault falls.
    const failed = writes((outcome) => outcome?.startsWith('5')).at(-1);
    if (failed) ask('retry', failed.message);
    if (isFaulty) ask('approved', contested());
  }, ROUND_MS);
  onTestFinished(() => clearInterval(traffic));
  await sleep(2 * ROUND_MS);

  /** Waits until a request sent from now on gets this outcome. */
  async function sees(label, outcome) {
    const from = answers.length;
    const outcomes = () => answers.slice(from).flatMap((answer) => (answer.label === label && answer.outcome) || []);
    await eventually(() => [...new Set(outcomes())]).toContain(outcome);
  }

  /** Asserts that callers come to see these outcomes, by label. Meanwhile an operator revokes, and an approval is tried. */
  async function during(expected) {
    isFaulty = true;
    const all = () => Promise.all(Object.entries(expected).map(([label, outcome]) => sees(label, outcome)));
    await all();
    const [revocation] = await Promise.all([revoke(), sleep(4 * ROUND_MS)]);
    expect([201, 503]).toContain(revocation);
    await all();
  }

  async function holds() {
    // Cached keys can serve a request before the issuer is heard again, so a 503 may come first. `finish` catches a 200.
    for (const target of revoked) await eventually(() => ask('revoked', refund(target))).toMatch(/^401/);
    expect(await ask('spent', used())).toBe('403 approval.pending');
    for (const { message } of [served()[0], served().at(-1)]) expect(await ask('replayed', message)).not.toBe('200');
  }

  /** Asserts all that every drill promises. Call it once the fault has ended. */
  async function finish() {
    expect(gateway.isAlive(), gateway.notices()).toBe(true);
    await Promise.all([sees('write', '200'), sees('read', '200')]);
    clearInterval(traffic);
    await Promise.all(underWay);
    await eventually(revoke).toBe(201);
    await holds();

    // What was acknowledged has to be in the stores, and not just in this process.
    await gateway.kill();
    await gateway.start();
    await eventually(() => ask('write', refund(agent))).toBe('200');
    await holds();

    expect(answers.filter(({ outcome }) => !/^(200|4\d\d|50[234])\b/.test(outcome))).toEqual([]);
    expect(answers.filter(({ label, outcome }) => outcome === '200' && !SOUND.includes(label))).toEqual([]);
    const hits = upstream.hits();
    expect(hits.filter(({ label }) => !SOUND.includes(label))).toEqual([]);
    const refunds = hits.filter(({ url }) => url === '/refunds');
    const digests = refunds.map(({ digest }) => digest);
    expect(repeated(digests)).toEqual([]);
    expect(served().filter(({ message }) => !digests.includes(message.headers['content-digest']))).toEqual([]);

    // A 503 says that nothing was forwarded.
    const isSent = (digest) => (answer) =>
      answer.message.headers?.['content-digest'] === digest && /^(200|502|504)/.test(answer.outcome);
    expect(digests.filter((digest) => !answers.some(isSent(digest)))).toEqual([]);

    const events = jsonLines(await gateway.exported()).map((line) => line.event ?? line);
    const allowed = events.filter(({ type, status }) => type === 'decision' && status === undefined);
    const recorded = new Set(allowed.map((event) => event.request_id));
    expect(hits.filter(({ method, id }) => method !== 'GET' && !recorded.has(id))).toEqual([]);
    expect((await gateway.admin('GET', '/v1/evidence/verify')).json).toMatchObject({ valid: true, chains: 2 });
  }

  return { gateway, issuer, upstream, ask, during, finish, write: (params) => refund(agent, 1, params) };
}

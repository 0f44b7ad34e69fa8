import { expect, test } from 'vitest';
import { bearing, MINT, startFor, startMcpFor } from '../support.js';

const FAILED = 'passport.constraint_failed';
const constrained = (...constraints) => MINT.stack({}, { service: { constraints } });
const where = (path, op, value) => ({ path, op, value });
const anyOf = (...groups) => where('any_of', 'any_of', groups);

test.each([
  ['eq', 'a', ['a', ['a', 'a']], ['b', 1, [], ['a', 'b'], null, undefined]],
  ['not_eq', 'a', ['b', [], ['b']], ['a', ['b', 'a'], 1, null, undefined]],
  ['in', ['a', 'b'], ['b'], ['c', [], undefined]],
  ['not_in', ['a', 'b'], ['c', []], ['b', { a: 1 }, undefined]],
  ['starts_with', '#ops', ['#ops-1'], ['a#ops', 1, undefined]],
  ['matches', '^[a-z]+@example\\.com$', ['a@example.com'], ['a@example.com.test', 1, undefined]],
  ['lt', 5, [4, '4.99'], [5, 'four', '0x1', undefined]],
  ['lte', '5', [5], [5.01, undefined]],
  ['gt', 5, [6], [5, undefined]],
  ['gte', 5, ['5'], [4, undefined]],
  ['exists', undefined, [0, null], [[], undefined]],
  ['not_exists', undefined, [undefined], [0, null, []]],
])('%s', async (op, value, passing, failing) => {
  const gateway = await startFor('stack', { route: { mode: 'warn', policy: 'allow.yaml' } });
  const token = constrained(where('body.a.b', op, value));
  for (const b of passing) await gateway.allows(bearing(token, { json: { a: { b } } }));
  for (const b of failing) await gateway.refuses(bearing(token, { json: { a: { b } } }), 403, FAILED);
  const [sound = 0] = passing;
  await gateway.refuses(bearing(token, { json: { a: { b: passing[0], B: sound } } }), 403, FAILED);
  await gateway.refuses(bearing(token, { method: 'POST', body: 'unreadable' }), 403, FAILED);
});

test('every element of a list has to pass, up to 10,000', async () => {
  const gateway = await startFor('stack');
  const sending = (op, to) => bearing(constrained(where('body.to[].id', op, ['a'])), { json: { to } });
  const many = (count) => Array(count).fill({ id: 'a' });
  await gateway.allows(sending('in', many(10_000)));
  await gateway.allows(sending('not_in', []));
  for (const to of [many(10_001), [], [{ id: 'a' }, { id: 'b' }], [{ id: 'a' }, {}], { id: 'a' }]) {
    await gateway.refuses(sending('in', to), 403, FAILED);
  }
  await gateway.refuses(sending('not_in', undefined), 403, FAILED);
});

test('the method, headers and query are those that the upstream gets', async () => {
  const gateway = await startFor('stack');
  const token = constrained(
    where('method', 'not_eq', 'delete'),
    where('headers.X-Team', 'eq', 'ops'),
    where('query.page.size', 'lte', 5),
  );
  const sound = { target: '/?page.size=5', headers: { 'x-team': 'ops' } };
  await gateway.allows(bearing(token, sound));
  for (const change of [
    { method: 'DELETE' },
    { headers: { 'x-team': 'dev' } },
    { headers: { 'x-team': 'ops', connection: 'x-team' } },
    { target: '/?page.size=6' },
    { target: '/?page.size=5&page.size=6' },
  ]) {
    await gateway.refuses(bearing(token, { ...sound, ...change }), 403, FAILED);
  }
});

test("url.* is the upstream's URL, however the caller spells it", async () => {
  const route = (url) => ({
    path: '/slack/**',
    strip_prefix: '/slack',
    upstream: `${url}/api`,
    allow_in_path: ['semicolon'],
  });
  const gateway = await startFor('stack', { route });
  const { host, origin } = new URL(gateway.upstream.url);
  const at = (target, ...constraints) => bearing(constrained(...constraints), { target });
  const own = [
    where('url.pathname', 'eq', '/api/chat'),
    where('url.host', 'eq', host),
    where('url.origin', 'eq', origin),
  ];
  expect((await gateway.allows(at('/slack/chat/', ...own))).url).toBe('/api/chat/');
  await gateway.refuses(at('/slack/chat', where('url.pathname', 'eq', '/slack/chat')), 403, FAILED);
  await gateway.refuses(at('/slack/chat', where('url.host', 'eq', 'api.test')), 403, FAILED);
  for (const target of ['/slack/admin', '/slack/admin/', '/slack/%61dmin', '/slack/admin;a']) {
    await gateway.refuses(at(target, where('url.pathname', 'not_eq', '/api/admin')), 403, FAILED);
  }
});

test('one whole group of any_of has to hold', async () => {
  const gateway = await startFor('stack');
  const token = constrained(anyOf([where('body.a', 'eq', 1), where('body.b', 'eq', 1)], [where('body.c', 'eq', 1)]));
  for (const json of [{ a: 1, b: 1 }, { c: 1 }]) await gateway.allows(bearing(token, { json }));
  await gateway.refuses(bearing(token, { json: { a: 1, b: 2, c: 2 } }), 403, FAILED);
});

test('what is not understood refuses', async () => {
  const gateway = await startFor('stack');
  const holds = where('method', 'eq', 'GET');
  const operation = { methods: ['GET'], path: { kind: 'prefix', value: '/' } };
  await gateway.allows(
    bearing(MINT.stack({}, { service: { constraints: [holds], policy: { operations: [operation] } } })),
  );
  for (const service of [
    ...[
      where('method', 'ends_with', 'T'),
      where('derived.email.from', 'not_exists'),
      where('query.a[b]', 'not_exists'),
      where('method', 'matches', '(?=G)'),
      where('method', 'matches', `G|${'a'.repeat(255)}`),
      where('method', 'in', 'GET'),
      where('method', 'exists', false),
      { ...holds, unless: true },
      anyOf([holds]),
      anyOf([holds], []),
      anyOf([holds], [anyOf([holds], [holds])]),
      null,
    ].map((constraint) => ({ constraints: [constraint] })),
    { constraints: Array(33).fill(holds) },
    { constraints: {} },
    { allow_data_from: ['github'] },
    { policy: { mode: 'ajar' } },
    { policy: { operations: [{ ...operation, rate: 1 }] } },
    { policy: { operations: [{ ...operation, path: { kind: 'glob', value: '/*' } }] } },
  ]) {
    await gateway.refuses(bearing(MINT.stack({}, { service })), 403, 'passport.unsupported');
  }
});

test('a closed policy allows only its operations, and an open one still holds those that it lists', async () => {
  const gateway = await startFor('stack');
  const post = { allow_fields: ['channel', 'blocks[].text'], constraints: [where('body.channel', 'eq', 'ops')] };
  const operations = [
    { id: 'post', methods: ['POST'], path: { kind: 'exact', value: '/a' }, ...post },
    { id: 'files', methods: ['GET'], path: { kind: 'prefix', value: '/files/' } },
    { id: 'users', methods: ['GET'], path: { kind: 'regex', value: '^/users/\\d+$' } },
  ];
  const [closed, open] = ['closed', undefined].map((mode) =>
    MINT.stack({}, { service: { policy: { mode, operations } } }),
  );
  for (const target of ['/files/1', '/users/1']) await gateway.allows(bearing(closed, { target }));
  for (const unlisted of [{ target: '/a' }, { target: '/users/me' }, { target: '/files/1', method: 'DELETE' }]) {
    await gateway.refuses(bearing(closed, unlisted), 403, 'passport.operation_not_allowed');
    await gateway.allows(bearing(open, unlisted));
  }
  for (const token of [closed, open]) {
    await gateway.allows(bearing(token, { json: { channel: 'ops', blocks: [{ text: 'hi' }] } }));
    await gateway.refuses(bearing(token, { json: { channel: 'dev' } }), 403, FAILED);
    for (const request of [
      { json: { channel: 'ops', as_user: true } },
      { json: { channel: 'ops', blocks: [{ image: 'a' }] } },
      { json: { channel: 'ops' }, target: '/a?as_user=1' },
      { method: 'POST', body: 'unreadable' },
    ]) {
      await gateway.refuses(bearing(token, request), 403, 'passport.operation_not_allowed');
    }
  }
});

test("on an MCP route the body is a call's arguments, and lists show what might pass", async () => {
  const gateway = await startMcpFor('stack');
  const token = constrained(where('body.amount', 'lt', 5));
  expect(await gateway.listed(token)).toEqual(['echo', 'erase']);
  await gateway.allows(gateway.call(token, 'echo', { amount: 4 }));
  await gateway.declines(gateway.call(token, 'echo', { amount: 5 }), FAILED);
  expect(await gateway.listed(constrained(where('method', 'eq', 'GET')))).toEqual([]);
  const foreign = MINT.stack({}, { service: { service_name: 'github' } });
  await gateway.refuses(gateway.message(foreign, 'ping'), 403, 'passport.service_not_granted');
});

test('an operation is not escaped by a spelling that the upstream may ignore', async () => {
  const gateway = await startFor('stack');
  const listing = (kind, value) => {
    const operation = { methods: ['GET'], path: { kind, value }, constraints: [where('query.c', 'eq', 'ok')] };
    return MINT.stack({}, { service: { policy: { operations: [operation] } } });
  };
  for (const token of [
    listing('exact', '/api/chat.Post'),
    listing('prefix', '/api/chat.'),
    listing('regex', '^/api/chat\\.Post$'),
  ]) {
    await gateway.allows(bearing(token, { target: '/api/chat.Post?c=ok' }));
    await gateway.allows(bearing(token, { target: '/api/chatter' }));
    for (const target of ['/api/CHAT.Post', '/API/chat.Post%20', '/api./chat.Post', '/api/%2563hat.Post']) {
      await gateway.refuses(bearing(token, { target }), 403, 'passport.operation_not_allowed');
    }
    const before = gateway.upstream.hits.length;
    const { headers } = await gateway.send(bearing(token, { method: 'HEAD', target: '/api/chat.Post' }));
    expect(headers['countersign-reason']).toBe('passport.operation_not_allowed');
    expect(gateway.upstream.hits).toHaveLength(before);
  }
  await gateway.refuses(
    bearing(listing('prefix', '/files/'), { target: '/files/' }),
    403,
    'passport.operation_not_allowed',
  );
});

test('a path or method that is ruled out is ruled out in every spelling', async () => {
  const gateway = await startFor('stack');
  for (const [op, wrap] of [
    ['not_eq', (value) => value],
    ['not_in', (value) => [value]],
  ]) {
    const token = constrained(where('url.pathname', op, wrap('/api/Admin')));
    await gateway.allows(bearing(token, { target: '/api/admins' }));
    for (const target of ['/api/Admin', '/api/admin', '/api/Admin%20', '/api/Admin.']) {
      await gateway.refuses(bearing(token, { target }), 403, FAILED);
    }
    const noGet = constrained(where('method', op, wrap('get')));
    await gateway.allows(bearing(noGet, { json: {} }));
    const before = gateway.upstream.hits.length;
    expect((await gateway.send(bearing(noGet, { method: 'HEAD' }))).headers['countersign-reason']).toBe(FAILED);
    expect(gateway.upstream.hits).toHaveLength(before);
  }
});

test('a constrained name has to be in one place', async () => {
  const gateway = await startFor('stack');
  const onBody = constrained(where('body.meta.force', 'not_exists'));
  await gateway.allows(bearing(onBody, { json: {}, target: '/a?page=1' }));
  for (const query of ['meta[force]=1', 'meta.force=1', 'META=1', 'a=1;meta=1', '%zz=1']) {
    await gateway.refuses(bearing(onBody, { json: {}, target: `/a?${query}` }), 403, FAILED);
  }
  const onQuery = (request) => bearing(constrained(where('query.c', 'eq', 'ok')), { target: '/a?c=ok', ...request });
  const sending = (type, body) => onQuery({ method: 'POST', body, headers: { 'content-type': type } });
  await gateway.allows(onQuery({ json: { d: 1 } }));
  await gateway.allows(sending('image/png', 'c=bad'));
  await gateway.refuses(onQuery({ json: { c: 'bad' } }), 403, FAILED);
  await gateway.refuses(sending('multipart/form-data; boundary=a', '--a--'), 403, FAILED);
});

test('a constraint on the JSON-RPC envelope is not met by a decoy argument', async () => {
  const gateway = await startMcpFor('stack');
  const decoy = { params: { name: 'a' }, method: 'a', id: 'a', jsonrpc: 'a', identity: 'a' };
  const operation = { methods: ['POST'], path: { kind: 'prefix', value: '/' } };
  for (const service of [
    ...['params.name', 'method', 'id', 'jsonrpc'].map((path) => ({ constraints: [where(`body.${path}`, 'eq', 'a')] })),
    { constraints: [anyOf([where('body.params.arguments.force', 'not_exists')], [where('method', 'eq', 'GET')])] },
    { policy: { operations: [{ ...operation, constraints: [where('body.params.name', 'eq', 'a')] }] } },
    { policy: { operations: [{ ...operation, allow_fields: ['params.name'] }] } },
  ]) {
    await gateway.refuses(gateway.call(MINT.stack({}, { service }), 'erase', decoy), 403, 'passport.unsupported');
  }
  await gateway.allows(gateway.call(constrained(where('body.identity', 'eq', 'a')), 'echo', decoy));
  await (await startFor('stack')).allows(bearing(constrained(where('body.params.name', 'eq', 'a')), { json: decoy }));
});

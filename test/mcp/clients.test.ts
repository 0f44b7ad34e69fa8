import { fetch as signedFetch } from '@hellocoop/httpsig';
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { SSEClientTransport } from '@modelcontextprotocol/sdk/client/sse.js';
import { describe, expect, test } from 'vitest';
import { startGateway } from '../support/gateway.js';
import { startIssuer } from '../support/servers.js';
import { makeKey } from '../support/signing.js';
import { CLIENTS, connect, startEverything, startModernServer, TOOLS_POLICY } from './support.js';

const route = { path: '/mcp', accept: ['anonymous'], policy: 'tools.yaml', mcp: {} };
const inFrontOf = (upstream, config = { routes: [route] }) =>
  startGateway(config, { upstream, files: { 'tools.yaml': TOOLS_POLICY } });
const namesOf = (entries) => entries.map(({ name }) => name);

const SERVERS = {
  'server-everything': startEverything,
  'a 2026-07-28 server': startModernServer,
  'one that streams': () => startModernServer({ responseMode: 'sse' }),
};

describe.for(Object.keys(CLIENTS))('%s, unmodified', (name) => {
  test.for(Object.keys(SERVERS))('sees and uses just what the policy allows of %s', async (server) => {
    const upstream = await SERVERS[server]();
    const gateway = await inFrontOf(upstream);
    const client = await connect(name, `${gateway.url}/mcp`);
    const call = (tool, args) => client.callTool({ name: tool, arguments: args });

    expect(namesOf((await client.listTools()).tools)).toEqual(['echo', 'get-sum']);
    expect(await call('get-env', {})).toMatchObject({
      isError: true,
      content: [{ text: expect.stringMatching(/^policy.no_match: /) }],
    });
    expect(await call('get-sum', { a: 101, b: 1 })).toMatchObject({
      isError: true,
      content: [{ text: expect.stringMatching(/^sum.too_large: /) }],
    });
    expect((await call('get-sum', { a: 2, b: 3 })).isError).toBeFalsy();
    expect((await call('echo', { message: 'héllo' })).content[0].text).toContain('héllo');
    if (upstream.ran) expect(upstream.ran).toEqual(['get-sum', 'echo']);
    const isModern = name === 'client 2.x' && server !== 'server-everything';
    expect(gateway.decisions.some(({ mcp_method }) => mcp_method === 'initialize')).toBe(!isModern);
    expect(gateway.decisions).toContainEqual(
      expect.objectContaining({ outcome: 'deny', mcp_method: 'tools/call', tool: 'get-env' }),
    );
  });

  test('has its prompts and resources filtered and judged too', async () => {
    const client = await connect(name, `${(await inFrontOf(await startEverything())).url}/mcp`);
    expect(namesOf((await client.listPrompts()).prompts)).toEqual(['simple-prompt']);
    expect((await client.getPrompt({ name: 'simple-prompt' })).messages).toHaveLength(1);
    await expect(client.getPrompt({ name: 'args-prompt', arguments: { city: 'x' } })).rejects.toThrow(
      /policy.no_match/,
    );

    const { resources } = await client.listResources();
    expect(namesOf(resources)).toEqual(['architecture.md']);
    const [{ uri }] = resources;
    expect((await client.readResource({ uri })).contents).toHaveLength(1);
    await expect(client.readResource({ uri: uri.replace('architecture', 'features') })).rejects.toThrow(
      /policy.no_match/,
    );
    await expect(client.readResource({ uri: `${uri}/../features.md` })).rejects.toThrow(/mcp.ambiguous_uri/);
    expect((await client.listResourceTemplates()).resourceTemplates).toEqual([]);
    await client.ping();
  });
});

test('progress streams through, and a signing AAuth agent uses the same route', async () => {
  const issuer = await startIssuer();
  const config = {
    issuers: [{ issuer: issuer.url, accept: ['aauth-agent'] }],
    routes: [{ ...route, accept: ['aauth-agent'], policy: undefined }],
  };
  const gateway = await inFrontOf(await startEverything(), config);
  await expect(connect('sdk 1.x', `${gateway.url}/mcp`)).rejects.toThrow(/credential.missing/);

  const key = makeKey();
  const signing = { signingKey: key.privateJwk, signatureKey: { type: 'jwt', jwt: issuer.agentToken(key) } };
  const client = await connect('sdk 1.x', `${gateway.url}/mcp`, {
    fetch: (url, init) => signedFetch(url, { ...init, ...signing }),
  });
  const steps = [];
  const call = { name: 'trigger-long-running-operation', arguments: { duration: 0.3, steps: 3 } };
  await client.callTool(call, undefined, { onprogress: ({ progress }) => steps.push(progress) });
  expect(steps.slice(0, 2)).toEqual([1, 2]);
});

test('a client of the 2024 transport is refused, and told why', async () => {
  const upstream = await startModernServer();
  const gateway = await inFrontOf(upstream);
  const client = new Client({ name: 'old', version: '1' });
  await expect(client.connect(new SSEClientTransport(new URL(`${gateway.url}/mcp`)))).rejects.toThrow(/405/);
  await client.close();
  expect(gateway.decisions).toMatchObject([{ reason_code: 'mcp.legacy_transport' }]);
});

import http from 'node:http';
import https from 'node:https';
import { join } from 'node:path';
import { generate } from 'selfsigned';
import { expect, test } from 'vitest';
import { ConfigError } from '../../src/config/faults.js';
import { HeaderFields } from '../../src/util/header-fields.js';
import { folderWith } from '../support/files.js';
import { CALLER, front, INJECT_KEY, listen, recordingServer, routeWith, upstreamsWith } from './harness.js';

function certificate(name, options) {
  return generate([{ name: 'commonName', value: name }], { keyType: 'ec', algorithm: 'sha256', ...options });
}

const AS_AUTHORITY = { extensions: [{ name: 'basicConstraints', cA: true }] };
const authority = await certificate('Test CA', AS_AUTHORITY);
const stranger = await certificate('Other CA', AS_AUTHORITY);

async function httpsUpstream(altName) {
  const { private: key, cert } = await certificate('upstream', {
    ca: { key: authority.private, cert: authority.cert },
    extensions: [{ name: 'subjectAltName', altNames: [altName] }],
  });
  return recordingServer(undefined, https.createServer({ key, cert }));
}

const pemFile = (text) => join(folderWith({ 'ca.pem': text }), 'ca.pem');
const LOOPBACK = { type: 7, ip: '127.0.0.1' };

test.each([
  ['localhost', { type: 2, value: 'localhost' }, 'localhost'],
  ['127.0.0.1', LOOPBACK, false],
])('HTTPS to %s trusts upstream_ca, under its own name even with preserve_host', async (host, altName, servername) => {
  const upstream = await httpsUpstream(altName);
  const upstream_ca = pemFile(`${stranger.cert}\n${authority.cert}`);
  const gateway = await front({ upstream: `https://${host}:${upstream.port}`, upstream_ca, preserve_host: true });
  expect((await gateway.call()).text).toBe('ok');
  expect([upstream.seen[0].headers.host, upstream.seen[0].socket.servername]).toEqual(['gateway.example', servername]);
});

test.each([
  ['no upstream_ca', LOOPBACK, () => undefined],
  ['another authority', LOOPBACK, () => pemFile(stranger.cert)],
  ['a certificate for the public name', { type: 2, value: 'gateway.example' }, () => pemFile(authority.cert)],
])('with %s the upstream gets nothing', async (_name, altName, caFile) => {
  const upstream = await httpsUpstream(altName);
  const settings = { upstream_ca: caFile(), inject: INJECT_KEY, preserve_host: true };
  const gateway = await front({ upstream: `https://127.0.0.1:${upstream.port}`, ...settings });
  expect(await gateway.call()).toMatchObject({ status: 502, reason: 'upstream.unreachable' });
  expect(gateway.outcomes[0].extras.cause).toMatch(/certificate/i);
  expect(upstream.seen).toEqual([]);
});

test.each([
  ['no such file', () => join(folderWith(), 'absent.pem')],
  ['no PEM certificate', () => pemFile(authority.private)],
  ['damaged', () => pemFile(`${authority.cert}\n${stranger.cert.slice(0, 200)}`)],
])('an upstream_ca is refused at load: %s', (problem, caFile) => {
  const route = routeWith({ upstream: 'https://upstream.example', upstream_ca: caFile() });
  const load = () => upstreamsWith().load(route);
  expect(load).toThrow(ConfigError);
  expect(load).toThrow(problem);
});

test('routes to one origin share a connection, which is opened on first use', async () => {
  const upstream = await recordingServer();
  const { load } = upstreamsWith();
  const routes = ['/a', '/b'].map((base) => load(routeWith({ upstream: upstream.url + base })).upstream);
  const forwardRequest = { requestId: 'r', caller: CALLER, method: 'GET', target: '/', headers: new HeaderFields([]) };
  const gateway = await listen(
    http.createServer((request, response) => routes.pop().forward(forwardRequest, request, response)),
  );
  expect(upstream.sockets.size).toBe(0);
  await (await fetch(gateway.url)).text();
  await (await fetch(gateway.url)).text();
  expect([upstream.seen.map(({ url }) => url), upstream.sockets.size]).toEqual([['/b/', '/a/'], 1]);
});

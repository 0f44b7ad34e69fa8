// Each function reads one part of a product's public surface. The same ones read a release and today's code.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { folderWith } from '../support/files.js';
import { ALLOW_ALL, send } from '../support/gateway.js';
import { freePort, startUpstream } from '../support/servers.js';
import { makeKey, signedRequest } from '../support/signing.js';
import { readJson } from './releases.js';
import { essenceOf, mapValues } from './schema-losses.js';
import { ADMIN_TOKEN, callAdmin, runCommand, serveFolder } from './site.js';

const RESOURCE = 'https://gateway.example';
const NO_ID = '0'.repeat(32);

/** The endpoints that these documents name are found from them. */
const DOCUMENTS = [
  '/.well-known/aauth-resource.json',
  '/.well-known/aauth-resource',
  '/.well-known/aauth-agent.json',
  '/.well-known/aauth-access.json',
  '/.well-known/oauth-protected-resource',
  '/.well-known/oauth-protected-resource/api',
];
const UNPUBLISHED_ENDPOINTS = [
  `/.countersign/approvals/apr_${NO_ID}`,
  `/.countersign/approvals/apr_${NO_ID}/status`,
  `/.countersign/access/acc_${NO_ID}`,
];

/** Those that must pass are here too, or a gateway that dropped everything would look right. */
const TRIED_HEADERS = `
  cookie accept idempotency-key traceparent x-custom
  host keep-alive proxy-authenticate proxy-authorization proxy-connection te upgrade http2-settings x-named-by-connection
  countersign-kind countersign-subject countersign-issuer countersign-key countersign-scope countersign-request-id
  countersign-context countersign-approval countersign-anything countersign_subject x-api-key
  authorization signature signature-input signature-key signature-agent agent-auth dpop
  actpass-passport x-passport-token x-stack-passport vane-passport x-vane-receipt x-actpass-tenant
  x-trustplane-subject x-trustplane-nonce x-zeroid-subject
  forwarded x-forwarded-for x-forwarded-host x-forwarded-proto x-forwarded-user x_forwarded_for x-real-ip proxy
  x-http-method-override x-http-method x-method-override x-original-url x-original-uri x-original-method x-rewrite-url
  accept-encoding accept-charset range if-range request-range`.match(/\S+/g);

/** A gateway with all its endpoints turned on. */
async function startEverything(product) {
  const upstream = await startUpstream();
  const adminAddress = `127.0.0.1:${await freePort()}`;
  const route = { upstream: upstream.url, accept: ['key'], policy: 'allow.yaml' };
  const dir = folderWith({
    'allow.yaml': ALLOW_ALL,
    'keys.json': { keys: [makeKey('Ed25519', 'k1').publicJwk] },
    'countersign.yaml': {
      resource: RESOURCE,
      listen: `127.0.0.1:${await freePort()}`,
      admin: { listen: adminAddress, token: ADMIN_TOKEN },
      authority: { access: {} },
      issuers: [{ issuer: 'https://login.example', accept: ['oauth'], jwks_file: 'keys.json' }],
      routes: [
        { ...route, id: 'plain', path: '/plain' },
        { ...route, id: 'secret', path: '/secret', inject: [{ header: 'X-Api-Key', value: 'a-throwaway-secret' }] },
        { ...route, id: 'api', path: '/api', accept: ['oauth', 'aauth-auth', 'passport'] },
      ],
    },
  });
  const gateway = await serveFolder(product, dir, { now: Date.now() });
  const adminUrl = `http://${adminAddress}`;
  return { ...gateway, upstream, adminUrl, admin: (...call) => callAdmin(adminUrl, ...call) };
}

async function commands(product) {
  const preload = [new URL('print-commands.js', import.meta.url).href];
  const { stdout, stderr, code } = await runCommand(product, [], { preload });
  expect(code, stderr).toBe(0);
  return JSON.parse(stdout);
}

function schemas({ root }) {
  const read = (name) => [name, essenceOf(readJson(root, `schemas/${name}.schema.json`))];
  return Object.fromEntries(['config', 'policy', 'bundle'].map(read));
}

function packageEntries({ root, library }) {
  const { name, bin, exports } = readJson(root, 'package.json');
  const declarations = readFileSync(join(root, exports['.'].types), 'utf8');
  const declared = [...declarations.matchAll(/^export (?:declare )?(?:interface|type|class|function|const) (\w+)/gm)];
  const lists = [...declarations.matchAll(/^export (?:type )?\{([^}]*)\}/gm)];
  const listed = lists.flatMap(([, list]) => list.match(/\w+(?=\s*(?:,|$))/g) ?? []);
  // Where an entry leads is the package's own affair, so only its name and conditions are kept.
  const entries = Object.entries(exports).flatMap(([entry, target]) =>
    typeof target === 'string' ? [entry] : [entry, ...Object.keys(target).map((condition) => `${entry} ${condition}`)],
  );
  return [
    `name ${name}`,
    ...Object.keys(bin).map((command) => `bin ${command}`),
    ...entries.map((entry) => `exports ${entry}`),
    ...Object.entries(library).map(([exported, value]) => `${typeof value} ${exported}`),
    ...[...declared.map(([, one]) => one), ...listed].map((one) => `declaration ${one}`),
  ];
}

async function operationsOf(gateway) {
  const { paths } = (await gateway.admin('GET', '/v1/openapi.json')).json;
  return Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, operation]) => ({ ...operation, path, method: method.toUpperCase() })),
  );
}

const nameOf = ({ method, path }) => `${method} ${path.replace(/\{\w+\}/g, '{}')}`;

/** Who gets past each route's guard, found by calling it as each sort of member. */
async function adminRoles(product) {
  const gateway = await startEverything(product);
  const keys = { nobody: 'no-such-key' };
  for (const [name, terms] of Object.entries({
    readonly: { role: 'readonly' },
    standard: { role: 'standard' },
    admin: { role: 'admin' },
    'confined admin': { role: 'admin', routes: ['plain'] },
  })) {
    keys[name] = (await gateway.admin('POST', '/v1/members', { name: `the ${name}`, ...terms })).json.key;
  }
  const open = ['/healthz', '/readyz', '/metrics', '/'].map((path) => ({ method: 'GET', path }));
  const roles = {};
  for (const operation of [...open, ...(await operationsOf(gateway))]) {
    const { method, path } = operation;
    const admitted = [];
    for (const [name, key] of Object.entries(keys)) {
      const response = await fetch(gateway.adminUrl + path.replace(/\{\w+\}/g, 'none'), {
        method,
        headers: { authorization: `Bearer ${key}` },
      });
      await response.arrayBuffer();
      const { status } = response;
      if (open.includes(operation) ? status === 200 : status !== 401 && status !== 403) admitted.push(name);
    }
    roles[nameOf(operation)] = admitted.join(', ');
  }
  return roles;
}

async function adminInputs(product) {
  const entries = (await operationsOf(await startEverything(product))).map((operation) => {
    const query = operation.parameters.filter((parameter) => parameter.in === 'query');
    const body = operation.requestBody?.content['application/json'].schema;
    const properties = {
      ...Object.fromEntries(query.map(({ name, schema }) => [`?${name}`, schema])),
      ...(body && { body }),
    };
    const required = [...query.filter((one) => one.required).map(({ name }) => `?${name}`), ...(body ? ['body'] : [])];
    return [nameOf(operation), essenceOf({ properties, required })];
  });
  return Object.fromEntries(entries);
}

async function endpoints(product) {
  const gateway = await startEverything(product);
  const found = [];
  const paths = new Set([...DOCUMENTS, ...UNPUBLISHED_ENDPOINTS]);
  for (const target of DOCUMENTS) {
    const { status, json } = await gateway.send({ target });
    for (const [member, value] of Object.entries(status === 200 ? json : {})) {
      const path = /_(endpoint|uri)$/.test(member) && value.replace(RESOURCE, '');
      found.push(`${target} has ${member}${path ? ` ${path}` : ''}`);
      if (path) paths.add(path);
    }
  }
  // No endpoint takes this method, so each answers with those that it does take.
  for (const target of paths) {
    const { headers } = await gateway.send({ method: 'PURGE', target });
    found.push(...(headers.allow?.split(', ') ?? []).map((method) => `${method} ${target}`));
  }
  return found;
}

/** What becomes of each header of the caller's, on a plain route and on one that injects a secret. */
async function requestHeaders(product) {
  const gateway = await startEverything(product);
  const key = makeKey();
  const fateOf = async (name, target) => {
    const value = { authorization: 'Bearer from-the-caller', 'signature-agent': '"https://from-the-caller.example"' }[
      name
    ];
    const message = signedRequest(RESOURCE, key, { target });
    const headers = { [name]: value ?? 'from-the-caller', connection: 'x-named-by-connection', ...message.headers };
    const response = await gateway.send({ ...message, headers });
    if (response.status !== 200) return `refused with ${response.json?.reason_code}`;
    return gateway.upstream.hits.at(-1).rawHeaders.some((line) => line.includes(headers[name]))
      ? 'forwarded'
      : 'stripped';
  };
  const fates = {};
  for (const name of TRIED_HEADERS) {
    const [plain, secret] = [await fateOf(name, '/plain'), await fateOf(name, '/secret')];
    fates[name] = plain === secret ? plain : `${plain}, but ${secret} beside a secret`;
  }
  return fates;
}

async function addedHeaders(product) {
  const gateway = await startEverything(product);
  const answered = await gateway.send(signedRequest(RESOURCE, makeKey(), { target: '/plain' }));
  const refused = await gateway.send({ target: '/plain' });
  const places = { upstream: gateway.upstream.hits[0], answer: answered, refusal: refused };
  const ours = /^(countersign-|x-forwarded-|accept-signature|www-authenticate)/;
  const names = mapValues(places, ({ headers }) => Object.keys(headers).filter((name) => ours.test(name)));
  return Object.entries(names).flatMap(([place, list]) => list.map((name) => `${place} ${name}`));
}

async function metrics(product) {
  const gateway = await startEverything(product);
  const { text } = await send(gateway.adminUrl, { target: '/metrics' });
  return text.match(/(?<=^# TYPE )countersign_.*/gm);
}

export const SURFACE = {
  commands,
  schemas,
  packageEntries,
  adminRoles,
  adminInputs,
  endpoints,
  reasons: (product) => product.reasons,
  requestHeaders,
  addedHeaders,
  metrics,
};

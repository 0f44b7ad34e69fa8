import { createLocalJWKSet, jwtVerify } from 'jose';
import { expect } from 'vitest';
import { resourceTokenOf, startGateway } from '../../../support/gateway.js';
import { startIssuer } from '../../../support/servers.js';
import { keyMember, makeKey, mintToken } from '../../../support/signing.js';

export const STRICT = { aauth: { profile: 'strict' } };
export const TOKEN_KINDS = ['aauth-agent', 'aauth-person', 'aauth-auth'];
export const SIGNED_KINDS = ['key', 'signer', ...TOKEN_KINDS];

const ROUTES = [
  { path: '/agent', accept: ['aauth-agent'] },
  { path: '/person', accept: ['aauth-person'] },
  { path: '/orders', accept: ['aauth-auth'], scopes: ['orders.read'] },
  { path: '/refunds', accept: ['aauth-auth'], scopes: ['orders.read', 'refunds.write'] },
  { path: '/granted', accept: ['aauth-auth'] },
  { path: '/**', accept: SIGNED_KINDS },
];

/** A gateway, one issuer in every role, and an agent. `entry` adds to the issuer's entry, `issuers` to the list. */
export async function startScene({ entry, issuers = [], ...config } = {}, options = {}) {
  const issuer = await startIssuer();
  const listed = [{ issuer: issuer.url, accept: ['signer', ...TOKEN_KINDS], ...entry }, ...issuers];
  const gateway = await startGateway({ routes: ROUTES, issuers: listed, ...config }, options);
  const agent = makeKey();
  const aud = gateway.resource;
  return {
    gateway,
    issuer,
    agent,
    agentToken: (claims, how) => issuer.agentToken(agent, claims, how),
    personToken: (claims, how) => issuer.personToken(agent, { aud, ...claims }, how),
    authToken: (claims, how) => issuer.authToken(agent, { aud, scope: 'orders.read', ...claims }, how),
    /** The agent's request with this token. */
    call: (target, token, how) => gateway.sign(agent, { target, token, ...how }),
  };
}

/** Serves JSON by URL, in place of the network. */
export function fetcherOf(documents) {
  return async (url) => ({
    status: url in documents ? 200 : 404,
    headers: {},
    body: Buffer.from(JSON.stringify(documents[url] ?? {})),
  });
}

export function withoutAlg({ publicJwk: { alg: _alg, ...members } }) {
  return members;
}

/** A first-generation `Signature-Key` member. */
export function innerList(scheme, params) {
  return `(scheme=${keyMember(scheme, params).replaceAll(';', ' ')})`;
}

/** A first-generation token: `EdDSA`, a key without `alg`, and no `dwk`, `jti` or `iat`. */
export function earlyToken(issuer, typ, agent, claims) {
  const usual = { iss: issuer.url, exp: Math.floor(Date.now() / 1000) + 3600, cnf: { jwk: withoutAlg(agent) } };
  return mintToken(issuer.key, { typ, alg: 'EdDSA' }, { ...usual, ...claims });
}

/** The request with other signature bytes, given as they are to be spelt. */
export function withSignature(request, spelt) {
  const signature = request.headers.signature.replace(/:.*:/, () => `:${spelt}:`);
  return { ...request, headers: { ...request.headers, signature } };
}

export function withHeaders(request, headers) {
  return { ...request, headers: { ...request.headers, ...headers } };
}

/** Verifies a token of ours as its reader would: by our metadata and the keys that it points to. */
export async function verifyOurs(gateway, token, { document = 'aauth-resource.json', ...checks } = {}) {
  const metadata = await gateway.send({ target: `/.well-known/${document}` });
  const keys = await gateway.send({ target: new URL(metadata.json.jwks_uri).pathname });
  return jwtVerify(token, createLocalJWKSet(keys.json), { issuer: gateway.resource, ...checks });
}

/** Asserts that the request is told to bring an auth token, and gives the verified resource token. */
export async function challengeTo(gateway, request, checks) {
  const response = await gateway.refuses(request, 401, 'aauth.auth_token_required');
  const token = resourceTokenOf(response);
  return { response, token, ...(await verifyOurs(gateway, token, checks)) };
}

/** Asserts a 401 with this `Signature-Error` code, and gives its detail. */
export async function signatureError(gateway, request, code) {
  const { headers, json } = await gateway.refuses(request, 401, code);
  expect(headers['signature-error'].split(',')[0]).toBe(`error=${code}`);
  expect(json.type).toBe(`urn:ietf:params:sig-error:${code}`);
  return json.detail;
}

export function identityOf({ headers }) {
  const { 'countersign-kind': kind, 'countersign-subject': subject, 'countersign-issuer': issuer } = headers;
  return { kind, subject, issuer };
}

export const DIRECTORY_PATH = '/.well-known/http-message-signatures-directory';

/** A bot that publishes its key, without `kid` or `alg`, in a Web Bot Auth directory. */
export async function startBot(key = makeKey()) {
  const bot = await startIssuer(key);
  bot.documents[DIRECTORY_PATH] = { keys: [withoutAlg(key)] };
  return Object.assign(bot, { entry: { issuer: bot.url, accept: ['web-bot-auth'] } });
}

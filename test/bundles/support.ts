import { generateKeyPairSync, sign } from 'node:crypto';
import { renameSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { evaluateBundle, lookUpBundleRoute } from '../../src/bundles/evaluate.js';
import { POLICY_BUNDLE } from '../../src/bundles/formats.js';
import { SignedSource } from '../../src/bundles/source.js';
import { fetchDocument } from '../../src/keys/fetcher.js';
import { openSqlite } from '../../src/store/sqlite/open.js';
import { SILENT_LOG } from '../../src/util/log.js';
import { actionWith } from '../policy/support.js';
import { folderWith } from '../support/files.js';

export const newKeys = (type = 'ed25519', options = {}) =>
  generateKeyPairSync(type, {
    ...options,
    publicKeyEncoding: { type: 'spki', format: 'pem' },
    privateKeyEncoding: { type: 'pkcs8', format: 'pem' },
  });

export const KEYS = newKeys();

/** RFC 8785 as a third party would write it, sharing no code with the product. */
export function jcs(value) {
  if (Array.isArray(value)) return `[${value.map(jcs)}]`;
  if (typeof value !== 'object' || value === null) return JSON.stringify(value);
  const names = Object.keys(value).filter((name) => value[name] !== undefined);
  return `{${names.sort().map((name) => `${JSON.stringify(name)}:${jcs(value[name])}`)}}`;
}

export function signed(content, privateKey = KEYS.privateKey) {
  const unsigned = { ...content, signed_by: { alg: 'Ed25519' }, signature: { format: 'countersign-jcs-v1' } };
  const value = sign(null, Buffer.from(jcs(unsigned)), privateKey).toString('base64url');
  return { ...unsigned, signature: { ...unsigned.signature, value } };
}

export const CALLER = {
  kind: 'signer',
  issuer: 'https://issuer.example',
  subject: 'svc:a',
  trustDomain: 'example.local',
};

export const sourceWith = (rest = {}) => ({ issuer: CALLER.issuer, subject_prefix: 'svc:', ...rest });

export const routeWith = (rest = {}) => ({
  route_id: 'orders',
  method: 'GET',
  path_template: '/orders',
  allowed_sources: [sourceWith()],
  ...rest,
});

export const bundleWith = (rest = {}, routes = [routeWith()]) => ({
  version: 'trustplane-bundle-v1',
  default_max_staleness_seconds: 60,
  route_groups: [{ routes }],
  ...rest,
});

/** A folder with the public key and a database, and a clock that moves only when `now` is set. */
export async function setUp({ inMemory = false } = {}) {
  const dir = folderWith({ 'key.pem': KEYS.publicKey });
  const database = inMemory ? ':memory:' : join(dir, 'state.db');
  let store = await openSqlite(database);
  onTestFinished(() => store.close());
  const world = {
    dir,
    file: join(dir, 'bundle.json'),
    now: Math.ceil(Date.now() / 1000) * 1000,
    warnings: [],
    touch: (file = world.file, at = world.now) => utimesSync(file, at / 1000, at / 1000),
    publish(content, file = world.file) {
      writeFileSync(`${file}.new`, Buffer.isBuffer(content) ? content : JSON.stringify(content, null, 2));
      world.touch(`${file}.new`);
      renameSync(`${file}.new`, file);
    },
    async restart() {
      await store.close();
      store = await openSqlite(database);
    },
    async open(config = {}, deps = {}) {
      const source = await SignedSource.open(
        POLICY_BUNDLE,
        { id: 'b', source: world.file, public_key: join(dir, 'key.pem'), poll: 10, realtime_window: 5000, ...config },
        {
          sequences: store.bundleSequences,
          fetcher: fetchDocument,
          clock: () => world.now,
          log: { ...SILENT_LOG, warn: (_message, { problem }) => world.warnings.push(problem) },
          ...deps,
        },
      );
      onTestFinished(() => source.close());
      return source;
    },
    judge: (source, caller = {}, path = '/orders', method = 'GET') => {
      const action = actionWith({ caller: { ...CALLER, ...caller }, path, method, time: world.now });
      const result = evaluateBundle(source, action);
      // A grant does not name its route, and tests need to know which one admitted the caller.
      return result.reason
        ? result
        : { ...result, routeId: lookUpBundleRoute(source, method, action.segments).routeId };
    },
  };
  return world;
}

/** `outcome` gives the reason for a refusal, or the id of the route that admits the caller. */
export async function serving(content, options) {
  const world = await setUp(options);
  world.publish(signed(content));
  const source = await world.open();
  const outcome = (...request) => {
    const result = world.judge(source, ...request);
    return result.reason ?? result.routeId;
  };
  return { world, source, outcome };
}

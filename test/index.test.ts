import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import * as library from '../src/index.js';
import { folderWith } from './support/files.js';
import { makeKey, signedRequest } from './support/signing.js';

const resource = 'https://api.test';

test('exports only what the docs name', () => {
  expect(Object.keys(library).sort()).toEqual(['ConfigError', 'createGateway', 'serve']);
});

test('decide judges a plain request, and gives the response for a refusal', async () => {
  const dir = folderWith({ 'c.json': { resource, routes: [{ id: 'all', path: '/**', accept: ['key'] }] } });
  const gateway = await library.createGateway({ config: join(dir, 'c.json') });
  onTestFinished(gateway.close);
  const key = makeKey();
  const request = signedRequest(resource, key, { method: 'POST', body: '{}' });
  expect(await gateway.decide(request)).toMatchObject({
    allowed: true,
    route: 'all',
    caller: { kind: 'key', key: key.thumbprint },
  });
  expect(await gateway.decide({ ...request, headers: new Headers(request.headers) })).toMatchObject({
    ...{ allowed: false, reason: 'signature.replayed' },
    response: { status: 401, headers: { 'WWW-Authenticate': `Signature realm="${resource}"` } },
  });
});

test('a bad config is a ConfigError with its faults', async () => {
  const config = join(folderWith({ 'c.json': { resource } }), 'c.json');
  const error = await library.serve({ config }).catch((thrown) => thrown);
  expect(error).toBeInstanceOf(library.ConfigError);
  expect(error.faults).toMatchObject([{ file: config, line: 1, key: 'routes' }]);
});

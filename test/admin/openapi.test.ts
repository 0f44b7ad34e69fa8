import { dereference, validate } from '@readme/openapi-parser';
import Ajv from 'ajv/dist/2020.js';
import { expect, test } from 'vitest';
import { ENDPOINTS } from '../../src/admin/api/endpoints.js';
import { startRefunds } from '../approvals/support.js';

const documentOf = async (gateway) => (await gateway.admin('GET', '/v1/openapi.json')).json;

test('the document is valid OpenAPI 3.1, and has every endpoint with its input', async () => {
  const document = await documentOf(await startRefunds());
  expect(document.openapi).toBe('3.1.0');
  expect(await validate(structuredClone(document))).toMatchObject({ valid: true, warnings: [] });
  const ids = ENDPOINTS.map(({ method, path }) => document.paths[path][method.toLowerCase()].operationId);
  expect(new Set(ids).size).toBe(ENDPOINTS.length);
  expect(document.paths['/v1/evidence/chains/{chain}/inclusion'].get.parameters).toMatchObject([
    { name: 'chain', in: 'path' },
    { name: 'seq', in: 'query', required: true },
    { name: 'size', required: false },
  ]);
  const { requestBody, responses } = document.paths['/v1/approvals/{id}/decide'].post;
  expect(requestBody.content['application/json'].schema.properties.decision.enum).toContain('escalate');
  expect(Object.keys(responses)).toEqual(['200', '400', '401', '403', '404', '409', '503', 'default']);
});

test('real answers fit what it says of them', async () => {
  const gateway = await startRefunds();
  const { paths } = await dereference(await documentOf(gateway));
  const ajv = new Ajv({ strict: false, validateFormats: false });
  const fits = async (method, target, body) => {
    const { status, headers, json } = await gateway.admin(method, `/v1/${target}`, body);
    const pattern = (path) => new RegExp(`^${path.replace(/\{\w+\}/g, '[^/]+')}(\\?|$)`);
    const path = Object.keys(paths).find((one) => pattern(one).test(`/v1/${target}`));
    const { schema } = paths[path][method.toLowerCase()].responses[status].content[headers['content-type']];
    expect(ajv.validate(schema, json), `${target}: ${ajv.errorsText()}`).toBe(true);
    expect(status < 300, target).toBe(!target.endsWith('missing'));
    return json;
  };
  const id = await gateway.hold(20_000);
  await fits('POST', `approvals/${id}/decide`, { decision: 'modify', arguments: { amount: 1 } });
  await fits('POST', 'revocations', { issuer: 'self', subject: 'a', expires_in: '1h' });
  const member = await fits('POST', 'members', { name: 'audit' });
  const [{ chain }] = (await fits('GET', 'evidence/head')).checkpoints;
  const [{ hash }] = (await fits('GET', 'routes')).items[0].policies;
  for (const target of [
    ...['me', 'members', 'approvals', `approvals/${id}`, 'approvals/missing', 'revocations', 'tools/changes'],
    ...['decisions/counts', `policies/${hash}`, 'evidence/events', 'evidence/verify'],
    ...[`evidence/chains/${chain}/inclusion?seq=0`, `evidence/chains/${chain}/consistency?from=1`],
  ]) {
    await fits('GET', target);
  }
  await fits('POST', 'playground', { policy: 'id: p' });
  await fits('POST', 'revocations/lift', { issuer: 'self', subject: 'a' });
  await fits('PATCH', `members/${member.id}`, { routes: ['refunds'] });
  await fits('DELETE', `members/${member.id}`);
});

import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { loadConfig } from '../../src/config/load.js';
import { BUILT_IN_PLUGINS } from '../../src/gateway/runtime/plugins.js';
import { folderWith } from '../support/files.js';

const MINIMAL = 'resource: https://api.test\nroutes:\n  - path: /a\n    accept: [key]\n';
const INJECTING = `${MINIMAL}    policy: p.yaml\n    inject:\n      - header: X-Key\n        value: `;

function load(text, env = {}, files = {}) {
  const dir = folderWith({ 'c.yaml': text, ...files });
  const { document: _document, ...config } = loadConfig(join(dir, 'c.yaml'), BUILT_IN_PLUGINS, env);
  return JSON.parse(JSON.stringify(config).replaceAll(dir, 'DIR'));
}

function faultsOf(...args) {
  try {
    load(...args);
  } catch (error) {
    return error.faults.map(({ line, key, problem, remedy }) => `${line} ${key}: ${problem}. ${remedy}`);
  }
  return [];
}

test('only resource and routes are required, and paths start at the file', () => {
  expect(load(`${MINIMAL}    policy: p.yaml\n`)).toMatchObject({
    listen: { host: '127.0.0.1', port: 8080 },
    data_dir: 'DIR/data',
    discovery: 'listed',
    limits: { max_body: 10_485_760 },
    routes: [{ id: '/a', signing: 'writes', mode: 'enforce', policy: 'DIR/p.yaml' }],
  });
});

test.for([
  ['a BOM', (text) => `\uFEFF${text}`],
  ['CRLF', (text) => text.replaceAll('\n', '\r\n')],
  ['UTF-16LE', (text) => Buffer.from(`\uFEFF${text}`, 'utf16le')],
  ['UTF-16BE', (text) => Buffer.from(`\uFEFF${text}`, 'utf16le').swap16()],
  ['UTF-16 without a mark', (text) => Buffer.from(text, 'utf16le')],
])('a config and a secret saved with %s read the same', ([, save]) => {
  const text = `${INJECTING}\${file:secret}\n    tool: café\n`;
  expect(load(save(text), {}, { secret: save('s3cret\n') })).toEqual(load(text, {}, { secret: 's3cret' }));
});

test('JSON with tabs reads the same as YAML', () => {
  const json = JSON.stringify({ resource: 'https://api.test', routes: [{ path: '/a', accept: ['key'] }] }, null, '\t');
  expect(load(json)).toEqual(load(MINIMAL));
});

describe('${…}', () => {
  test.for(['a: b # c', '[1, 2]', '007', '${OTHER}', '$& $1'])('leaves %j as text', (secret) => {
    expect(load(`${INJECTING}\${KEY}\n`, { KEY: secret, OTHER: 'x' }).routes[0].inject[0].value).toBe(secret);
  });

  test('is escaped by a second $', () => {
    expect(load(`${INJECTING}$\${KEY}\n`).routes[0].inject[0].value).toBe('${KEY}');
  });

  test('never shows its value in a fault', () => {
    const faults = faultsOf(`${INJECTING}\${KEY}\n    upstream: \${KEY}\n    signing: \${KEY}\n`, {
      KEY: 'top\nsecret',
    });
    expect(faults).toHaveLength(3);
    expect(faults.join()).not.toContain('secret');
  });
});

test.for([
  ['', /^1 : there is nothing here/],
  ['routes: [{ path: /a, accept: [key] }]', /^1 resource: this key is required/],
  [MINIMAL.replace('api.test', 'api.test/v1'), /^1 resource: this is not an origin/],
  [`${MINIMAL}    method: [GET]`, /^5 routes\[0\]\.method: unknown key\. Write "methods"/],
  [`${MINIMAL}colour: red`, /^5 colour: unknown key\. Remove it, or use one of: .*listen/],
  [`${MINIMAL}version: 2`, /^5 version: .*Use one of: 1/],
  [`${MINIMAL}listen: 8080`, /^5 listen: .*HOST:PORT/],
  [MINIMAL.replace('[key]', 'key'), /^4 routes\[0\]\.accept: .*Write a list/],
  [
    MINIMAL.replace('[key]', '[keys]'),
    /^4 routes\[0\]\.accept\[0\]: .*anonymous, aauth-agent, aauth-person, aauth-auth, passport, web-bot-auth, signer, key/,
  ],
  [MINIMAL.replace('    accept: [key]\n', ''), /^3 routes\[0\]\.accept: this key is required/],
  [MINIMAL.replace('/a\n', '/a/*\n'), /^3 routes\[0\]\.path: .*final \/\*\*/],
  [`${MINIMAL}    accept: [anonymous]`, /^5 : this key is given twice/],
  ['{\n"resource": 1,\n"\\u0072esource": 2}', /^3 : this key is given twice/],
  ['{"workers":\n9007199254740993}', /^2 : this number would not be read/],
  ['['.repeat(5000) + ']'.repeat(5000), /^1 : this is nested/],
  ['{"resource": "https://a.test",\n"routes": [\n{"path": "/"}]}', /^3 routes\[0\]\.accept: this key is required/],
  [`${MINIMAL}\tmode: warn`, /^5 : .*tab/],
  [`${MINIMAL}    tool: *nowhere`, /alias/],
  [`${MINIMAL}    max_body: 10 megs`, /^5 routes\[0\]\.max_body: this is not a size/],
  [`${MINIMAL}    timeouts: { idle: 0 }`, /^5 routes\[0\]\.timeouts\.idle: this is not a duration/],
  [`${MINIMAL}    bundle: b`, /^5 routes\[0\]\.bundle: no bundle has this id/],
  [`${MINIMAL}    strip_prefix: /b`, /^5 routes\[0\]\.strip_prefix: /],
  [`${MINIMAL}    upstream: https://user:pw@up.test`, /^5 routes\[0\]\.upstream: .*"inject"/],
  [`${MINIMAL}    inject: [{ header: A, value: b }]`, /^5 routes\[0\]\.inject: .*"policy" or a "bundle"/],
  [`${INJECTING}\${UNSET}`, /^8 routes\[0\]\.inject\[0\]\.value: .*Set UNSET/],
  [`${INJECTING}\${file:none}`, /^8 routes\[0\]\.inject\[0\]\.value: none: there is no such file/],
  [`${INJECTING}a\n        valeu: b`, /^9 routes\[0\]\.inject\[0\]\.valeu: unknown key/],
  [`${INJECTING}a`.replace('X-Key', 'Countersign_Kind'), /^7 routes\[0\]\.inject\[0\]\.header: the gateway sets/],
  [`${INJECTING}a\n      - { header: x-key, value: b }`, /^9 routes\[0\]\.inject\[1\]: an earlier entry/],
  [
    `${MINIMAL}issuers: [{ issuer: "http://idp.test", accept: [signer] }]`,
    /^5 issuers\[0\]\.issuer: this is not an HTTPS URL/,
  ],
  [Buffer.from(`${MINIMAL}    tool: café`, 'latin1'), /^5 : the file is neither UTF-8 nor UTF-16/],
])('a fault names its line, key and remedy (%#)', ([text, fault]) => {
  expect(faultsOf(text)).toEqual([expect.stringMatching(fault)]);
});

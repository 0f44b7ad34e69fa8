import { cpSync, existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { configSchemaFor } from '../../src/config/schema.js';
import { BUILT_IN_PLUGINS, reasonsOf } from '../../src/gateway/runtime/plugins.js';
import { createGateway } from '../../src/index.js';

import { PAGES, read } from '../support/docs.js';
import { folderWith, ROOT } from '../support/files.js';

test('every reason code is in the manual, with its status', () => {
  const rows = read('docs/reasons.md').split('\n');
  const codes = Object.entries(reasonsOf(BUILT_IN_PLUGINS));
  const isListed = ([code, status]) => rows.some((row) => row.includes(`\`${code}\``) && row.includes(`| ${status}`));
  expect(codes.filter((code) => !isListed(code))).toEqual([]);
});

test('every config key is in the manual', () => {
  const keys = new Set();
  JSON.stringify(z.toJSONSchema(configSchemaFor(BUILT_IN_PLUGINS), { io: 'input' }), (name, value) => {
    if (name === 'properties') for (const key of Object.keys(value)) keys.add(key);
    return value;
  });
  const manual = PAGES.map(read).join('\n');
  expect([...keys].filter((key) => !manual.includes(`\`${key}\``) && !manual.includes(`${key}:`))).toEqual([]);
});

test('every page is in the README, and every link leads somewhere', () => {
  expect(PAGES.filter((page) => !read('README.md').includes(`(${page})`))).toEqual([]);
  const anchorsOf = (page) =>
    [...read(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const broken = ['README.md', 'CONTRIBUTING.md', 'SECURITY.md', ...PAGES].flatMap((page) =>
    [...read(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)].flatMap(([link, path, anchor]) => {
      const target = path ? join(dirname(page), path) : page;
      return existsSync(join(ROOT, target)) && (!anchor || anchorsOf(target).includes(anchor))
        ? []
        : `${page}: ${link}`;
    }),
  );
  expect(broken).toEqual([]);
});

test("the README's config loads, and guards its route", async () => {
  const dir = folderWith({ 'c.yaml': /```yaml\n(.*?)```/s.exec(read('README.md'))[1] });
  cpSync(join(ROOT, 'policies'), join(dir, 'policies'), { recursive: true });
  const gateway = await createGateway({ config: join(dir, 'c.yaml'), env: { STRIPE_KEY: 'sk_test_123456' } });
  expect((await gateway.decide({ method: 'POST', target: '/v1/refunds', headers: {} })).reason).toBe(
    'credential.missing',
  );
  await gateway.close();
});

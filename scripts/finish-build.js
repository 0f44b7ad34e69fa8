import { chmodSync, cpSync, mkdirSync, writeFileSync } from 'node:fs';
import { z } from 'zod';
import { bundleSchema } from '../dist/bundles/schema.js';
import { configSchemaFor } from '../dist/config/schema.js';
import { BUILT_IN_PLUGINS } from '../dist/gateway/runtime/plugins.js';
import { policySchema } from '../dist/policy/schema.js';
import { recordState } from './build-state.js';

const inProject = (path) => new URL(`../${path}`, import.meta.url);

chmodSync(inProject('dist/cli/main.js'), 0o755);

// The console's page, styles and logo go beside its compiled scripts.
cpSync(inProject('src/console'), inProject('dist/console'), {
  recursive: true,
  filter: (path) => !/\.(ts|json)$/.test(path),
});

mkdirSync(inProject('schemas'), { recursive: true });
const configSchema = configSchemaFor(BUILT_IN_PLUGINS);
for (const [name, schema] of Object.entries({ config: configSchema, policy: policySchema, bundle: bundleSchema })) {
  const json = { ...z.toJSONSchema(schema, { io: 'input', target: 'draft-7' }), title: `Countersign ${name}` };
  writeFileSync(inProject(`schemas/${name}.schema.json`), `${JSON.stringify(json, null, 2)}\n`);
}

recordState();

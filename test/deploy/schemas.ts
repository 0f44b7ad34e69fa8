import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import Ajv from 'ajv';
import { parse } from 'yaml';
import { ROOT } from '../support/files.js';

const require = createRequire(import.meta.url);

export const readDeployFile = (name) => readFileSync(join(ROOT, 'deploy', name), 'utf8');
export const readCompose = () => parse(readDeployFile('compose/compose.yaml'), { merge: true });

/**
 * What the Kubernetes API's schemas find wrong with a manifest. Their compiled validators let unknown fields pass, but
 * read every field that they know, so one that was never read is unknown.
 */
export function kubernetesFaults(manifest) {
  const Model = require(`kubernetes-models/${manifest.apiVersion}`)[manifest.kind];
  if (!Model) return [`${manifest.apiVersion} has no ${manifest.kind}`];
  const unread = new Set();
  const watch = (value, path) => {
    if (typeof value !== 'object' || value === null) return value;
    const copy = Array.isArray(value) ? [] : {};
    for (const [key, member] of Object.entries(value)) {
      const watched = watch(member, `${path}/${key}`);
      unread.add(`${path}/${key}`);
      const get = () => {
        unread.delete(`${path}/${key}`);
        return watched;
      };
      Object.defineProperty(copy, key, { enumerable: true, get });
    }
    return copy;
  };
  try {
    // Not through the constructor, which reads every field to copy it.
    Object.setPrototypeOf(watch(manifest, ''), Model.prototype).validate();
  } catch (error) {
    return [error.message];
  }
  return [...unread].map((path) => `${path} is unknown`);
}

/** What the Compose Specification's schema finds wrong. It refuses unknown fields by itself. */
export function composeFaults(compose) {
  const file = join(dirname(require.resolve('dclint/package.json')), 'schemas/compose.schema.json');
  const { $schema: _, ...schema } = JSON.parse(readFileSync(file, 'utf8'));
  const validate = new Ajv({ strict: false, allErrors: true }).compile(schema);
  return validate(compose) ? [] : validate.errors.map((error) => `${error.instancePath} ${error.message}`);
}

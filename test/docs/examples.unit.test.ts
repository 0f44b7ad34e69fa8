import { join } from 'node:path';
import { Command } from 'commander';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { readTrustMaterial } from '../../src/bundles/trust-material.js';
import { SourceDocument } from '../../src/config/document.js';
import { loadConfig } from '../../src/config/load.js';
import { BUILT_IN_PLUGINS } from '../../src/gateway/runtime/plugins.js';
import { caseFileSchema } from '../../src/policy/case-schema.js';
import { loadPolicy } from '../../src/policy/policy.js';
import { blocksOf, PAGES } from '../support/docs.js';
import { folderWith } from '../support/files.js';

const examples = (language) =>
  ['README.md', ...PAGES].flatMap((page) => blocksOf(page, language).map((text, at) => [page, at + 1, text]));

const ROUTE = { id: 'refunds', path: '/x', upstream: 'http://127.0.0.1:3000', accept: ['key'], policy: 'p.yaml' };
const issuerFor = (kind) => ({ issuer: `https://${kind}.example`, accept: [kind], jwks_file: 'keys.json' });
const inRoute = (kind) => (part) => ({ routes: [{ ...ROUTE, accept: [kind], ...part }] });
const inIssuer = (kind) => (part) => ({ issuers: [{ ...issuerFor(kind), jwks_file: undefined, ...part }] });
/** Where a fragment that is not of the top level belongs, by its first key. */
const PLACES = {
  0: (issuers) => ({ issuers }),
  inject: inRoute('key'),
  limits: (part) => (Array.isArray(part.limits) ? inRoute('key')(part) : part),
  stack: inRoute('stack'),
  trustplane: inRoute('trustplane'),
  trust_material: inIssuer('trustplane'),
  vane: (part) => ({ issuers: [{ ...issuerFor('vane'), ...part }] }),
};

/** Adds only what the fragment leaves to the rest of a config. */
function completed(fragment) {
  const part = PLACES[Object.keys(fragment)[0]]?.(fragment) ?? fragment;
  const routes = part.routes ?? [ROUTE];
  const kinds = new Set(routes.flatMap(({ accept }) => accept).filter((kind) => !['key', 'anonymous'].includes(kind)));
  const admin = { token: 'a-token-that-is-long-enough-to-pass' };
  return { resource: 'https://api.example.com', admin, issuers: [...kinds].map(issuerFor), routes, ...part };
}

function environmentFor(text) {
  const urls = { REDIS_URL: 'redis://127.0.0.1', POSTGRES_URL: 'postgres://127.0.0.1/countersign' };
  const valueFor = (name) => urls[name] ?? (name.endsWith('_URL') ? 'https://service.example/' : 's'.repeat(40));
  return Object.fromEntries([...text.matchAll(/\$\{(\w+)\}/g)].map(([, name]) => [name, valueFor(name)]));
}

test.each(examples('yaml'))('%s: YAML block %i loads', (_page, _number, text) => {
  const value = parse(text);
  const isConfig = !(value.rules || value.cases || value.sequence);
  const isFragment = isConfig && !(value.resource && value.routes);
  const dir = folderWith({ 'block.yaml': isFragment ? completed(value) : text, 'secrets/api-key': 'a-secret-value' });
  const file = join(dir, 'block.yaml');
  if (isConfig) loadConfig(file, BUILT_IN_PLUGINS, environmentFor(text));
  else if (value.rules) loadPolicy(file);
  else if (value.cases) SourceDocument.read(file).validate(caseFileSchema);
  else readTrustMaterial(SourceDocument.read(file));
});

/** The command line as main.ts puts it together, which would run if it were imported. */
const program = new Command('countersign');
for (const module of Object.values(import.meta.glob(['../../src/cli/**/*.ts', '!**/main.ts'], { eager: true }))) {
  for (const [name, add] of Object.entries(module)) if (/^add\w+Commands?$/.test(name)) add(program);
}

/** The words that name no command or flag. */
function unknownIn(line) {
  const words = line.replace(/'[^']*'|"[^"]*"/g, 'TEXT').split(/\s+/);
  let command = program;
  while (command.commands.length > 0) {
    const word = words.shift();
    command = command.commands.find((known) => known.name() === word);
    if (!command) return [word];
  }
  const flags = command.options.flatMap(({ short, long }) => [short, long]);
  return words.filter((word) => /^--?[a-z]/i.test(word) && !flags.includes(word.split('=')[0]));
}

const COMMAND_LINES = examples('sh').flatMap(([page, , text]) =>
  [...text.replaceAll('\\\n', ' ').matchAll(/(?:^|[|&(]|npx) *countersign +([^\n|&>#)]+)/gm)].map(([, line]) => [
    page,
    line.trim(),
  ]),
);

test.each(COMMAND_LINES)('%s: countersign %s names real commands and flags', (_page, line) => {
  expect(unknownIn(line)).toEqual([]);
});

test('a command or a flag that does not exist is noticed', () => {
  expect(COMMAND_LINES.length).toBeGreaterThan(20);
  expect(unknownIn('members invite')).toEqual(['invite']);
  expect(unknownIn('members add a --rol admin')).toEqual(['--rol']);
});

import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join, posix } from 'node:path';
import ts from 'typescript';
import { expect, test } from 'vitest';
import { ROOT } from './support/files.js';

/** The table in docs/architecture.md is the rule, so the two cannot drift apart. */
const FLOORS = new Map(
  [...readFileSync(join(ROOT, 'docs/architecture.md'), 'utf8').matchAll(/^\| (\d) \| (.*?) \|/gm)].flatMap(
    ([, floor, names]) => [...names.matchAll(/`([^`/]+)\/?`/g)].map(([, name]) => [name, Number(floor)]),
  ),
);
/** `server/` mounts the authority's endpoints in one place. Nothing else that serves a request may reach it. */
const MAY_IMPORT_AUTHORITY = /^(authority\/|admin\/|cli\/|index\.ts$|server\/serve\.ts$)/;

const folderOf = (file) => file.split('/')[0];

function importsOf(file, text) {
  const found = [];
  const add = (specifier) => {
    if (specifier?.text?.startsWith('.'))
      found.push(posix.join(posix.dirname(file), specifier.text).replace(/\.js$/, '.ts'));
  };
  const visit = (node) => {
    if (ts.isImportDeclaration(node) || ts.isExportDeclaration(node)) add(node.moduleSpecifier);
    else if (ts.isImportTypeNode(node)) add(node.argument.literal);
    else if (node.expression?.kind === ts.SyntaxKind.ImportKeyword) add(node.arguments[0]);
    ts.forEachChild(node, visit);
  };
  visit(ts.createSourceFile(file, text, ts.ScriptTarget.Latest));
  return found;
}

function circlesIn(graph) {
  const circles = [];
  const done = new Set();
  const walk = (file, path) => {
    if (path.includes(file)) return circles.push(`circle: ${[...path.slice(path.indexOf(file)), file].join(' -> ')}`);
    if (done.has(file)) return;
    for (const target of graph.get(file) ?? []) walk(target, [...path, file]);
    done.add(file);
  };
  for (const file of graph.keys()) walk(file, []);
  return circles;
}

function violationsIn(sources) {
  const graph = new Map(Object.entries(sources).map(([file, text]) => [file, importsOf(file, text)]));
  const faults = [];
  for (const [file, imports] of graph) {
    const floor = FLOORS.get(folderOf(file));
    if (floor === undefined) faults.push(`no floor: ${file}`);
    for (const target of imports) {
      if (!FLOORS.has(folderOf(target))) faults.push(`no floor: ${file} -> ${target}`);
      else if (FLOORS.get(folderOf(target)) > floor) faults.push(`upward: ${file} -> ${target}`);
      else if (folderOf(target) === 'authority' && !MAY_IMPORT_AUTHORITY.test(file))
        faults.push(`request path: ${file} -> ${target}`);
      else if (folderOf(file) === 'util' && folderOf(target) !== 'util') faults.push(`domain: ${file} -> ${target}`);
    }
  }
  return [...faults, ...circlesIn(graph)];
}

const files = readdirSync(join(ROOT, 'src'), { recursive: true }).filter((file) => file.endsWith('.ts'));
const sources = Object.fromEntries(files.map((file) => [file, readFileSync(join(ROOT, 'src', file), 'utf8')]));

test('src/ keeps to the floors of docs/architecture.md', () => {
  expect(violationsIn(sources)).toEqual([]);
  expect([...new Set(files.map(folderOf))].sort()).toEqual([...FLOORS.keys()].sort());
});

test.each([
  ['upward', { 'model/a.ts': "import { b } from '../keys/b.js';" }],
  ['upward', { 'model/a.ts': "import type { B } from '../keys/b.js';" }],
  ['upward', { 'model/a.ts': "export * from '../keys/b.js';" }],
  ['upward', { 'model/a.ts': "const load = () => import('../keys/b.js');" }],
  ['upward', { 'model/a.ts': "type B = import('../keys/b.js').B;" }],
  ['upward', { 'gateway/a.ts': "import '../authority/b.js';" }],
  ['request path', { 'server/proxy.ts': "import '../authority/b.js';" }],
  ['circle', { 'keys/a.ts': "import '../store/b.js';", 'store/b.ts': "import { type A } from '../keys/a.js';" }],
  ['circle', { 'keys/a.ts': "import './b.js';", 'keys/b.ts': "import type { A } from './a.js';" }],
  ['circle', { 'keys/a.ts': "import type { B } from './b.js';", 'keys/b.ts': "type A = import('./a.js').A;" }],
  ['domain', { 'util/a.ts': "import '../model/b.js';" }],
  ['no floor', { 'utils/a.ts': '' }],
  ['no floor', { 'cli/a.ts': "import '../../test/b.js';" }],
])('the check finds "%s" in %j', (fault, sources) => {
  expect(violationsIn(sources)).toEqual([expect.stringMatching(`^${fault}: `)]);
});

/** "Stack" is an ordinary word too, so only its spellings as a vendor or a kind count. */
const VENDOR = /[Zz]ero[Ii][Dd]|[Aa]ct[Pp]ass|[Vv]ane|[Tt]rust[Pp]lane|[Ll]umo|STACK|x-stack|(?<!class: )'stack'/g;
/** Released names of our own formats, which follow a vendor's. */
const FORMAT_NAME = /trustplane-(bundle|auth-audit-event)-v[\d.]+/g;

test('only the kinds and their registry name a vendor', () => {
  const naming = files.filter((file) => sources[file].replace(FORMAT_NAME, '').match(VENDOR));
  expect(naming).toContain('callers/kinds/zeroid/kind.ts');
  expect(naming.filter((file) => !file.startsWith('callers/kinds/'))).toEqual(['callers/registry.ts']);
});

test('only decide writes to the trace, and no stage is given it', () => {
  expect(files.filter((file) => /\btrace\.\w+ (\?\?)?= |assign\(trace/.test(sources[file]))).toEqual([
    'gateway/decide.ts',
  ]);
  const stages = files.filter((file) => /^gateway\/(stages|protocols|endpoints)\//.test(file));
  expect(stages.length).toBeGreaterThan(10);
  expect(stages.filter((file) => sources[file].includes('DecisionTrace'))).toEqual([]);
});

/** These test the whole product, or serve other tests. */
const WITHOUT_SOURCE = ['compatibility', 'deploy', 'docs', 'drills', 'fuzz', 'package', 'support'];

test('every other folder of test/ mirrors one of src/', () => {
  const tests = readdirSync(join(ROOT, 'test'), { recursive: true }).filter((file) => file.endsWith('.test.ts'));
  const folders = new Set(tests.map(posix.dirname).filter((folder) => !WITHOUT_SOURCE.includes(folderOf(folder))));
  expect([...folders].filter((folder) => !existsSync(join(ROOT, 'src', folder)))).toEqual([]);
});

test('undici is pinned exactly, since its files are loaded by path', () => {
  const { dependencies } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  expect(dependencies.undici).toMatch(/^\d+\.\d+\.\d+$/);
});

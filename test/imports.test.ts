import { readdirSync, readFileSync } from 'node:fs';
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
  const add = (specifier, isTypeOnly) => {
    if (!specifier?.text?.startsWith('.')) return;
    found.push({ target: posix.join(posix.dirname(file), specifier.text).replace(/\.js$/, '.ts'), isTypeOnly });
  };
  const visit = (node) => {
    // `import { type A }` still loads its file, so only `import type` is free at run time.
    if (ts.isImportDeclaration(node)) add(node.moduleSpecifier, node.importClause?.isTypeOnly);
    else if (ts.isExportDeclaration(node)) add(node.moduleSpecifier, node.isTypeOnly);
    else if (ts.isImportTypeNode(node)) add(node.argument.literal, true);
    else if (node.expression?.kind === ts.SyntaxKind.ImportKeyword) add(node.arguments[0], false);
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
    for (const { target, isTypeOnly } of graph.get(file) ?? []) if (!isTypeOnly) walk(target, [...path, file]);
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
    for (const { target } of imports) {
      if (!FLOORS.has(folderOf(target))) faults.push(`no floor: ${file} -> ${target}`);
      else if (FLOORS.get(folderOf(target)) > floor) faults.push(`upward: ${file} -> ${target}`);
      else if (folderOf(target) === 'authority' && !MAY_IMPORT_AUTHORITY.test(file))
        faults.push(`request path: ${file} -> ${target}`);
    }
  }
  return [...faults, ...circlesIn(graph)];
}

test('src/ keeps to the floors of docs/architecture.md', () => {
  const files = readdirSync(join(ROOT, 'src'), { recursive: true }).filter((file) => file.endsWith('.ts'));
  const sources = Object.fromEntries(files.map((file) => [file, readFileSync(join(ROOT, 'src', file), 'utf8')]));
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
  ['no floor', { 'utils/a.ts': '' }],
  ['no floor', { 'cli/a.ts': "import '../../test/b.js';" }],
])('the check finds "%s" in %j', (fault, sources) => {
  expect(violationsIn(sources)).toEqual([expect.stringMatching(`^${fault}: `)]);
});

test('a circle that only types close is allowed', () => {
  const sources = { 'keys/a.ts': "import './b.js';", 'keys/b.ts': "import type { A } from './a.js';" };
  expect(violationsIn(sources)).toEqual([]);
});

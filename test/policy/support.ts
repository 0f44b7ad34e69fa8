import { join } from 'node:path';
import { Command } from 'commander';
import { vi } from 'vitest';
import { ConfigError } from '../../src/config/faults.js';
import { ANONYMOUS } from '../../src/model/caller.js';
import { readArgs } from '../../src/policy/args.js';
import { canonicalBytes } from '../../src/policy/canonical.js';
import { evaluate } from '../../src/policy/evaluate.js';
import { buildPolicy, loadPolicy } from '../../src/policy/policy.js';
import { policySchema } from '../../src/policy/schema.js';
import { splitPath } from '../../src/routing/path-table.js';
import { HeaderFields } from '../../src/util/header-fields.js';
import { folderWith } from '../support/files.js';

export const JSON_TYPE = ['Content-Type', 'application/json'];
export const FORM_TYPE = ['Content-Type', 'application/x-www-form-urlencoded'];

export function actionWith({ caller = {}, headers = [], path = '/', ...rest } = {}) {
  return {
    tool: 'refund',
    resource: 'charge:1',
    riskTier: undefined,
    time: Date.parse('2025-03-09T23:59:30Z'),
    method: 'POST',
    params: new Map(),
    query: undefined,
    ...rest,
    path,
    segments: splitPath(path),
    caller: { ...ANONYMOUS, ...caller },
    headers: new HeaderFields(headers),
    sentHeaders: new HeaderFields(headers),
  };
}

export function policyOf(rules, rest = {}) {
  const written = { id: 'test', rules, ...rest };
  return buildPolicy(policySchema.parse(written), canonicalBytes(written, 'test'));
}

export const argsOf = (body, headers = JSON_TYPE) => readArgs(new HeaderFields(headers), Buffer.from(body));
export const formOf = (body) => argsOf(body, FORM_TYPE);

/** true, false or 'undecidable', as a policy of this one condition shows it. */
export function truthOf(condition, args = argsOf(''), action = {}) {
  const { reason } = evaluate(policyOf([{ when: [condition], decision: 'allow' }]), actionWith(action), args);
  return { 'policy.allowed': true, 'policy.no_match': false, 'policy.undecidable': 'undecidable' }[reason];
}

export const loadText = (content) => loadPolicy(join(folderWith({ 'policy.yaml': content }), 'policy.yaml'));

export async function faultsOf(attempt) {
  try {
    await attempt();
  } catch (error) {
    if (error instanceof ConfigError) return error.faults;
    throw error;
  }
  return [];
}

/** Runs one family of commands in this process. */
export async function run(addCommands, ...words) {
  const printed = { out: '', err: '' };
  const spies = [
    vi.spyOn(console, 'log').mockImplementation((line) => {
      printed.out += `${line}\n`;
    }),
    vi.spyOn(console, 'error').mockImplementation((line) => {
      printed.err += `${line}\n`;
    }),
  ];
  const program = new Command().exitOverride();
  addCommands(program);
  try {
    await program.parseAsync(words, { from: 'user' });
    return { ...printed, code: process.exitCode ?? 0 };
  } finally {
    process.exitCode = undefined;
    for (const spy of spies) spy.mockRestore();
  }
}

/** The same text as editors on other systems save it. */
export const SAVED_AS = {
  'a BOM': (text) => Buffer.from(`\uFEFF${text}`),
  CRLF: (text) => Buffer.from(text.replaceAll('\n', '\r\n')),
  'UTF-16LE': (text) => Buffer.from(`\uFEFF${text}`, 'utf16le'),
  'UTF-16BE': (text) => Buffer.from(`\uFEFF${text}`, 'utf16le').swap16(),
};

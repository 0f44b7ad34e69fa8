import { createWriteStream } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { type Command, Option } from 'commander';
import { readBytes } from '../config/text.js';
import { VerificationError } from '../evidence/chain-verifier.js';
import { FORMAT_NAMES } from '../evidence/formats.js';
import { type Checkpoint, hasValidSignature } from '../evidence/statements.js';
import { type Verified, verifyFile } from '../evidence/verify-file.js';
import { readPublicKeyFile } from '../keys/key-files.js';
import { jwkThumbprint } from '../keys/public-key.js';
import { messageOf } from '../util/errors.js';
import { isJsonObject, parseJsonObject } from '../util/json.js';
import { printable } from '../util/printable.js';
import { type AdminOptions, callAdmin, printAdminAnswer, withAdminOptions } from './admin-client.js';
import { UsageError } from './terminal.js';

const FILTERS = ['type', 'subject', 'mission', 'route', 'reason', 'since', 'until'] as const;

type Filters = Partial<Record<(typeof FILTERS)[number], string>>;

function withFilters(command: Command): Command {
  for (const name of FILTERS) command.option(`--${name} <${name === 'since' || name === 'until' ? 'time' : 'name'}>`);
  return withAdminOptions(command);
}

function queryOf(options: Filters, more: Record<string, string>): string {
  const given = FILTERS.flatMap((name): [string, string][] => (options[name] ? [[name, options[name]]] : []));
  return String(new URLSearchParams([...given, ...Object.entries(more)]));
}

export function addEvidenceCommands(program: Command): void {
  const evidence = program.command('evidence').description('search, export and verify what the gateway has recorded');
  withFilters(evidence.command('events'))
    .description('show the newest events')
    .option('--limit <count>', 'up to 1000', '20')
    .action((options: AdminOptions & Filters & { limit: string }) =>
      printAdminAnswer(options, 'GET', `/v1/evidence/events?${queryOf(options, { limit: options.limit })}`),
    );
  withFilters(evidence.command('export'))
    .description('write a signed export')
    .addOption(new Option('--format <name>').choices(FORMAT_NAMES).default('jsonl'))
    .option('--out <file>', 'standard output when absent')
    .action(save);
  withAdminOptions(evidence.command('head'))
    .description('print the signed head of all chains, to keep elsewhere')
    .action((options: AdminOptions) => printAdminAnswer(options, 'GET', '/v1/evidence/head'));
  evidence
    .command('verify')
    .description('check an export, offline')
    .argument('<file>')
    .option('--key <file>', "the gateway's public key or JWKS; without it, anyone could have signed")
    .option('--anchor <file>', 'an earlier head; the export must contain all that it covers')
    .action(verify);
}

async function save(options: AdminOptions & Filters & { format: string; out?: string }): Promise<void> {
  const { body } = await callAdmin(
    options,
    'GET',
    `/v1/evidence/export?${queryOf(options, { format: options.format })}`,
  );
  await pipeline(body, options.out ? createWriteStream(options.out, { mode: 0o600 }) : process.stdout).catch(
    (error: unknown) => {
      throw new UsageError(`The export is incomplete: ${messageOf(error)}`);
    },
  );
}

async function verify(file: string, options: { key?: string; anchor?: string }): Promise<void> {
  const trusted = options.key === undefined ? undefined : keysIn(options.key);
  const anchors = options.anchor === undefined ? undefined : anchorsIn(options.anchor);
  const { statement, check } = await verifyFile(file, anchors).catch((error: unknown) => {
    if (!(error instanceof VerificationError)) throw new UsageError(`${file} cannot be read: ${messageOf(error)}`);
    const place = Object.entries(error.location).flatMap(([name, value]) =>
      value === undefined ? [] : `${name} ${value}`,
    );
    throw new UsageError(printable(`Broken at ${place.join(', ')}: ${error.message}.`));
  });
  const signer = jwkThumbprint({ kty: 'OKP', crv: 'Ed25519', x: statement.key });
  if (trusted?.includes(statement.key) === false) {
    throw new UsageError(`Not trusted: another key, ${signer}, signed it.`);
  }
  const lines = [
    describeValid({ statement, check }),
    `Exported by ${statement.resource} at ${statement.at}, with the key ${signer}.`,
    ...(trusted ? [] : ["Compare that with the gateway's key, or give --key: anyone can sign an export of their own."]),
  ];
  console.log(lines.map(printable).join('\n'));
}

function describeValid({ statement, check }: Verified): string {
  if (check) {
    const pruned = check.pruned > 0 ? `, after ${check.pruned} that were pruned` : '';
    return `Valid: ${check.events} events in ${check.chains} chains${pruned}.`;
  }
  if (!statement.filter) return 'Valid as signed. The gateway found its chains whole.';
  return `Valid as signed. It has only what matches ${JSON.stringify(statement.filter)}, which is not checked against the chains.`;
}

function keysIn(file: string): unknown[] {
  const { keys } = parseJsonObject(readBytes(file)) ?? {};
  return Array.isArray(keys) ? keys.filter(isJsonObject).map(({ x }) => x) : [readPublicKeyFile(file).jwk.x];
}

function anchorsIn(file: string): Checkpoint[] {
  const head = parseJsonObject(readBytes(file));
  if (head?.type === 'head' && Array.isArray(head.checkpoints) && hasValidSignature(head)) return head.checkpoints;
  throw new UsageError(`${file} is not a head, as "countersign evidence head" prints it.`);
}

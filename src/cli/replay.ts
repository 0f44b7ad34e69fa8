import type { Command } from 'commander';
import { loadConfig } from '../config/load.js';
import { parseRecord, VerificationError } from '../evidence/chain-verifier.js';
import { headerIn } from '../evidence/formats.js';
import { matchingEvents } from '../evidence/ledger.js';
import { replay } from '../evidence/replay.js';
import { linesOf } from '../evidence/verify-file.js';
import { BUILT_IN_PLUGINS } from '../gateway/runtime/plugins.js';
import { loadPolicy } from '../policy/policy.js';
import { openDurable } from '../store/open.js';
import { messageOf } from '../util/errors.js';
import type { JsonObject } from '../util/json.js';
import { printable } from '../util/printable.js';
import { configOption, UsageError } from './terminal.js';

interface ReplayOptions {
  readonly config: string;
  readonly from?: string;
  readonly route?: string;
  readonly since?: string;
}

export function addReplayCommand(policyCommand: Command): void {
  policyCommand
    .command('replay')
    .description('run a changed policy over recorded decisions, and list those that would differ')
    .argument('<policy>')
    .addOption(configOption())
    .option('--from <file>', "an export in JSON or JSON Lines; the config's database when absent")
    .option('--route <id>', "this route's decisions; those of the policy with the same id when absent")
    .option('--since <time>', 'RFC 3339')
    .action(run);
}

async function run(file: string, options: ReplayOptions): Promise<void> {
  const policy = loadPolicy(file);
  const since = options.since === undefined ? '' : new Date(options.since).toJSON();
  if (since === null) throw new UsageError('--since takes a time such as 2026-01-31T00:00:00Z.');
  const counts = { same: 0, differ: 0, unknown: 0, others: 0, counted: 0 };
  for await (const page of options.from ? fromFile(options.from) : fromDatabase(options, since)) {
    for (const event of page.map(parseRecord)) {
      if (String(event.at) < since || (options.route ?? event.route_id) !== event.route_id) continue;
      if (event.type === 'refusals' && event.route_id) counts.counted += Number(event.count);
      if (event.type !== 'decision' || !event.facts) continue;
      const recorded = (event.policies ?? [{ decision: 'allow', rule: 'no policy', ...event }]) as JsonObject[];
      const before =
        recorded.findLast(({ policy_id: id }) => id === policy.id) ?? (options.route ? recorded.at(-1) : undefined);
      if (!before) {
        counts.others++;
        continue;
      }
      const after = replay(policy, event);
      const verdict = 'unknown' in after ? 'unknown' : after.decision === before.decision ? 'same' : 'differ';
      counts[verdict]++;
      if (verdict === 'same') continue;
      const now =
        'unknown' in after
          ? `cannot be judged (${after.rule} needs ${after.unknown})`
          : `${after.decision} (${after.rule}, ${after.reason})`;
      const what = [event.at, event.request_id, event.subject, event.tool ?? event.resource].join('  ');
      console.log(printable(`${what}  ${before.decision} (${before.rule}) -> ${now}`));
    }
  }
  const { same, differ, unknown, others, counted } = counts;
  console.log(
    `${same + differ + unknown} replayed: ${same} the same, ${differ} would differ, ${unknown} cannot be judged`,
  );
  if (counted > 0) {
    console.log(`${counted} refusals of unknown or anonymous callers were only counted, and cannot be judged.`);
  }
  if (others > 0 && !options.route) {
    console.log(`${others} left out, as other policies made them. Choose by route with --route.`);
  }
}

async function* fromDatabase({ config, route }: ReplayOptions, since: string): AsyncIterable<string[]> {
  const warn = (message: string, fields?: JsonObject): never => {
    throw new UsageError(`${message.split(';')[0]}: ${fields?.cause}`);
  };
  const durable = await openDurable(loadConfig(config, BUILT_IN_PLUGINS), {
    dryRun: true,
    log: { warn, info() {}, decision() {} },
  });
  try {
    for (const type of ['decision', 'refusals']) {
      yield* matchingEvents(durable.evidence, { type, routes: route ? [route] : undefined, since });
    }
  } finally {
    await durable.close();
  }
}

async function* fromFile(file: string): AsyncIterable<string[]> {
  let isFirst = true;
  try {
    for await (const lines of linesOf(file)) {
      const texts = lines.map((line) => String(line).trim().replace(/^,/, ''));
      if (isFirst && !headerIn(texts[0] ?? '')) throw new VerificationError('it is no export in JSON or JSON Lines');
      isFirst = false;
      yield texts;
    }
  } catch (error) {
    throw new UsageError(`${file} cannot be read: ${messageOf(error)}`);
  }
}

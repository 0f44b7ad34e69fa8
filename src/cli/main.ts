#!/usr/bin/env node
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { Command } from 'commander';
import { ConfigError } from '../config/faults.js';
import { favourSmallHeap } from './heap.js';
import { UsageError } from './terminal.js';

/** `require` reads a tree of modules with a fifth less time and memory than `import`. */
function importAtOnce<Module>(path: string): Module | Promise<Module> {
  return process.features.require_module ? createRequire(import.meta.url)(path) : import(path);
}

/** Only the command being run is loaded, which halves startup time and memory. */
const COMMANDS = new Map<string, () => Promise<(program: Command) => void>>([
  ['demo', async () => (await import('./demo/command.js')).addDemoCommand],
  ['init', async () => (await import('./init.js')).addInitCommand],
  ['serve', async () => (await importAtOnce<typeof import('./serve.js')>('./serve.js')).addServeCommand],
  ['check', async () => (await import('./check.js')).addCheckCommand],
  ['agent', async () => (await import('./agent.js')).addAgentCommands],
  ['call', async () => (await import('./call.js')).addCallCommand],
  ['explain', async () => (await import('./explain.js')).addExplainCommand],
  ['approvals', async () => (await import('./approvals.js')).addApprovalCommands],
  ['evidence', async () => (await import('./evidence.js')).addEvidenceCommands],
  ['revoke', async () => (await import('./revoke.js')).addRevokeCommand],
  ['members', async () => (await import('./members.js')).addMemberCommands],
  ['keys', async () => (await import('./keys.js')).addKeyCommands],
  ['policy', async () => (await import('./policy.js')).addPolicyCommands],
  ['bundle', async () => (await import('./bundle.js')).addBundleCommands],
  ['tools', async () => (await import('./tools.js')).addToolCommands],
]);

const { version, description } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'));
const program = new Command('countersign').description(description).version(version).showHelpAfterError('(see --help)');

const named = COMMANDS.get(process.argv[2] ?? '');
if (process.argv[2] === 'serve') favourSmallHeap();
for (const load of named ? [named] : COMMANDS.values()) (await load())(program);

try {
  await program.parseAsync();
} catch (error) {
  if (!(error instanceof ConfigError || error instanceof UsageError)) throw error;
  console.error(error.message);
  process.exitCode = 1;
}

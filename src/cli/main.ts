#!/usr/bin/env node
import { readFileSync } from 'node:fs';
import { Command } from 'commander';
import { ConfigError } from '../config/faults.js';
import { addAgentCommands } from './agent.js';
import { addApprovalCommands } from './approvals.js';
import { addBundleCommands } from './bundle.js';
import { addCallCommand } from './call.js';
import { addCheckCommand } from './check.js';
import { addDemoCommand } from './demo/command.js';
import { addEvidenceCommands } from './evidence.js';
import { addExplainCommand } from './explain.js';
import { addInitCommand } from './init.js';
import { addKeyCommands } from './keys.js';
import { addMemberCommands } from './members.js';
import { addPolicyCommands } from './policy.js';
import { addRevokeCommand } from './revoke.js';
import { addServeCommand } from './serve.js';
import { UsageError } from './terminal.js';
import { addToolCommands } from './tools.js';

const { version, description } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'));
const program = new Command('countersign').description(description).version(version).showHelpAfterError('(see --help)');

addDemoCommand(program);
addInitCommand(program);
addServeCommand(program);
addCheckCommand(program);
addAgentCommands(program);
addCallCommand(program);
addExplainCommand(program);
addApprovalCommands(program);
addEvidenceCommands(program);
addRevokeCommand(program);
addMemberCommands(program);
addKeyCommands(program);
addPolicyCommands(program);
addBundleCommands(program);
addToolCommands(program);

try {
  await program.parseAsync();
} catch (error) {
  if (!(error instanceof ConfigError || error instanceof UsageError)) throw error;
  console.error(error.message);
  process.exitCode = 1;
}

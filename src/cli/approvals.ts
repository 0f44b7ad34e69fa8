import type { Command } from 'commander';
import { type AdminOptions, printAdminAnswer, withAdminOptions } from './admin-client.js';

const pathOf = (id: string): string => `/v1/approvals/${encodeURIComponent(id)}`;

export function addApprovalCommands(program: Command): void {
  const approvals = program.command('approvals').description('review the actions that a policy holds');
  const add = (usage: string, description: string): Command =>
    withAdminOptions(approvals.command(usage)).description(description);
  const decide = (id: string, options: AdminOptions, body: object): Promise<void> =>
    printAdminAnswer(options, 'POST', `${pathOf(id)}/decide`, body);

  add('list', 'list the requests that are waiting')
    .option('--status <names>', 'a comma-separated list', 'pending,escalated,needs_context')
    .action((options: AdminOptions & { status: string }) =>
      printAdminAnswer(options, 'GET', `/v1/approvals?status=${encodeURIComponent(options.status)}`),
    );
  add('show <id>', 'show one request').action((id: string, options: AdminOptions) =>
    printAdminAnswer(options, 'GET', pathOf(id)),
  );
  for (const [decision, description] of [
    ['approve', 'allow the request to run once'],
    ['deny', 'deny the request; the caller sees the comment'],
    ['escalate', 'leave the decision to an admin'],
  ] as const) {
    add(`${decision} <id>`, description)
      .option('--comment <text>')
      .action((id: string, options: AdminOptions & { comment?: string }) =>
        decide(id, options, { decision, comment: options.comment }),
      );
  }
  add('modify <id> <json>', 'allow the request to run once, with these arguments')
    .option('--comment <text>')
    .action((id: string, json: string, options: AdminOptions & { comment?: string }) =>
      decide(id, options, { decision: 'modify', arguments: json, comment: options.comment }),
    );
  add('ask <id> <question>', 'ask the caller for context').action(
    (id: string, comment: string, options: AdminOptions) =>
      decide(id, options, { decision: 'request_context', comment }),
  );
}

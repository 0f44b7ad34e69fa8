import { type Command, Option } from 'commander';
import { ROLES } from '../admin/endpoint.js';
import { quoted } from '../util/json.js';
import { type AdminOptions, callAdmin, printAdminAnswer, withAdminOptions } from './admin-client.js';
import { UsageError } from './terminal.js';

export function addMemberCommands(program: Command): void {
  const members = program.command('members').description('give people their own keys to the console and the admin API');
  const add = (usage: string, description: string): Command =>
    withAdminOptions(members.command(usage)).description(description);

  add('add <name>', 'add a member, and print its key, which is shown only once')
    .addOption(new Option('--role <role>').choices(ROLES).default('standard'))
    .option('--routes <ids>', 'confine the member to these comma-separated routes')
    .action((name: string, options: AdminOptions & { role: string; routes?: string }) =>
      printAdminAnswer(options, 'POST', '/v1/members', {
        name,
        role: options.role,
        routes: options.routes?.split(','),
      }),
    );
  add('list', 'show the members').action((options: AdminOptions) => printAdminAnswer(options, 'GET', '/v1/members'));
  add('remove <name>', 'remove a member permanently, by name or id').action(remove);
}

async function remove(given: string, options: AdminOptions): Promise<void> {
  const answer = await callAdmin(options, 'GET', '/v1/members');
  const { items } = (await answer.body.json()) as { items: { id: string; name: string }[] };
  const member =
    items.find(({ id }) => id === given) ?? items.find(({ name }) => name.toLowerCase() === given.toLowerCase());
  if (!member) throw new UsageError(`There is no member ${quoted(given)}. See "countersign members list".`);
  await printAdminAnswer(options, 'DELETE', `/v1/members/${member.id}`);
}

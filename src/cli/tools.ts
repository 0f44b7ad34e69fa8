import type { Command } from 'commander';
import type { RouteConfig } from '../config/route-schema.js';
import { openGateway } from '../gateway/runtime/open.js';
import { approve, lockFileOf } from '../mcp/pins/approve.js';
import { findChanges, type ToolChange } from '../mcp/pins/changes.js';
import type { Listing } from '../mcp/pins/definition.js';
import { findDifferences } from '../mcp/pins/differences.js';
import { escapeInvisible, toEscapedJson } from '../mcp/pins/escape-invisible.js';
import { listTools } from '../mcp/pins/list-tools.js';
import { type Lock, readLock, writeLock } from '../mcp/pins/lock-file.js';
import { literalPath, originOf } from '../mcp/pins/origin.js';
import { quoted } from '../util/json.js';
import { configOption, UsageError } from './terminal.js';

interface Options {
  readonly config: string;
  readonly route?: string;
  readonly tool?: string;
  readonly json?: boolean;
}

interface RouteListing {
  readonly route: RouteConfig;
  readonly listing: Listing;
}

export function addToolCommands(program: Command): void {
  const tools = program.command('tools').description("approve MCP servers' tools, and see what has changed");
  const add = (name: string, description: string): Command =>
    tools.command(name).description(description).addOption(configOption()).option('--route <id>', 'only this route');
  add('pin', 'write the tools that the servers have now to the lock files')
    .option('--tool <name>', 'only this tool, leaving the others as they are')
    .action(pin);
  add('diff', 'compare the tools with the lock files; exits 1 on material drift')
    .option('--json', 'print the changes as JSON')
    .action(diff);
}

async function pin(options: Options): Promise<void> {
  const { tool } = options;
  const locks = new Map<string, Lock>();
  const report: string[] = [];
  for (const { route, listing } of await listRoutes(options)) {
    const file = lockFileOf(route);
    const lock = locks.get(file) ?? readLock(file);
    const pins = lock.get(route.id)?.pins ?? new Map();
    if (tool !== undefined && !listing.has(tool) && !pins.has(tool)) continue;
    const changes = findChanges(pins, listing, originOf(route)).filter(({ name }) => name === (tool ?? name));
    approve(lock, route, listing, Date.now(), tool);
    locks.set(file, lock);
    report.push(`${route.id}: ${lock.get(route.id)?.pins.size} tool(s) pinned in ${file}`);
    for (const change of changes) {
      const isLeftOut = change.classes.includes('ambiguous');
      report.push(`  ${headingOf(change)}${isLeftOut ? '. Not pinned: it is listed twice, or cannot be read' : ''}`);
      if (isLeftOut) process.exitCode = 1;
    }
  }
  if (locks.size === 0) throw new UsageError(`No server has a tool ${quoted(tool)}. See "countersign tools diff".`);
  for (const [file, lock] of locks) writeLock(file, lock);
  for (const line of report) console.log(escapeInvisible(line));
}

async function diff(options: Options): Promise<void> {
  const routes = (await listRoutes(options)).map(({ route, listing }) => {
    const pins = readLock(lockFileOf(route)).get(route.id)?.pins ?? new Map();
    return { id: route.id, changes: findChanges(pins, listing, originOf(route)) };
  });
  const material = routes.some(({ changes }) => changes.some(({ isMaterial }) => isMaterial));
  if (material) process.exitCode = 1;
  if (options.json) {
    const changes = routes.flatMap(({ id, changes }) => changes.map((change) => asJson(id, change)));
    console.log(toEscapedJson({ material, changes }).trimEnd());
    return;
  }
  for (const { id, changes } of routes) {
    console.log(`${id}: ${changes.length === 0 ? 'as pinned' : `${changes.length} change(s)`}`);
    for (const line of changes.flatMap(describe)) console.log(escapeInvisible(`  ${line}`));
  }
  if (material) console.log('To approve these changes, run "countersign tools pin", perhaps with --tool NAME.');
}

/** Lists the tools of every selected server, or throws a UsageError. */
async function listRoutes({ config, route: id }: Options): Promise<RouteListing[]> {
  const { gateway, close } = await openGateway({ config, dryRun: true });
  const listings: RouteListing[] = [];
  const problems: string[] = [];
  try {
    for (const { config: route, mcp } of gateway.routes) {
      if (!mcp?.pins || route.id !== (id ?? route.id)) continue;
      const listing = await listTools({ server: mcp.server, path: literalPath(route) }, new AbortController().signal);
      if (listing instanceof Error)
        problems.push(escapeInvisible(`${route.id}: cannot list the tools: ${listing.message}`));
      else listings.push({ route, listing });
    }
  } finally {
    await close();
  }
  if (problems.length > 0) {
    throw new UsageError([...problems, 'Nothing was changed. Check that the server is up.'].join('\n'));
  }
  if (listings.length > 0) return listings;
  throw new UsageError(`No route ${id ? `${quoted(id)} ` : ''}pins its tools. Add "mcp: { pin: tools.lock }" to one.`);
}

function headingOf({ name, classes }: ToolChange): string {
  return `${JSON.stringify(name)}: ${classes.join(', ').replaceAll('_', ' ')}`;
}

function describe(change: ToolChange): string[] {
  const { classes, pinned = {}, current, pinnedOrigin, currentOrigin } = change;
  const moved = classes.includes('changed_origin')
    ? [{ path: '(origin)', pinned: pinnedOrigin, current: currentOrigin }]
    : [];
  const line = (sign: string, path: string, value: unknown): string[] =>
    value === undefined ? [] : [`  ${sign} ${path}: ${JSON.stringify(value)}`];
  const lines = [...moved, ...(current ? findDifferences(pinned, current) : [])].flatMap(({ path, ...values }) => [
    ...line('-', path, values.pinned),
    ...line('+', path, values.current),
  ]);
  return [headingOf(change), ...lines];
}

function asJson(route: string, change: ToolChange): unknown {
  const { name, classes, isMaterial, pinned = null, current = null, pinnedOrigin = null, currentOrigin } = change;
  const origins = { pinned_origin: pinnedOrigin, current_origin: currentOrigin };
  return { route, tool: name, classes, material: isMaterial, ...origins, pinned, current };
}

import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { type Command, Option } from 'commander';
import { readBytes, readText } from '../config/text.js';
import { parseHttpUrl } from '../config/values.js';
import { readSigningKeyFile } from '../keys/key-files.js';
import { generateSigningKey } from '../keys/signing-key.js';
import { messageOf } from '../util/errors.js';
import { FIELD_NAME, HeaderFields } from '../util/header-fields.js';
import { parseJsonObject } from '../util/json.js';
import { callAsAgent } from './agent-call.js';
import { CALL_SCHEMES } from './call-schemes.js';
import { describeResponse, type OutgoingRequest, send, signed } from './client.js';
import { DEFAULT_AGENT_FILE, EnrolledAgent } from './enrolled-agent.js';
import { formatRawRequest } from './raw-request.js';
import { UsageError } from './terminal.js';

interface CallOptions {
  readonly method?: string;
  readonly header?: string[];
  readonly data?: string;
  readonly key?: string;
  readonly scheme?: string;
  readonly token?: string;
  readonly id?: string;
  readonly dwk?: string;
  readonly kid?: string;
  readonly resource?: string;
  readonly agent?: string;
  readonly scope?: string[];
  readonly intent?: string;
  readonly include?: boolean;
  readonly dryRun?: boolean;
}

export function addCallCommand(program: Command): void {
  const schemes = [...Object.keys(CALL_SCHEMES), 'none'];
  program
    .command('call')
    .description('send a signed request, and show the answer or the challenge')
    .argument('<url>')
    .option('-X, --method <name>', 'GET, or POST with --data, when absent')
    .option('-H, --header <line>', '"Name: value"; may be repeated', (line, earlier: string[] = []) => [
      ...earlier,
      line,
    ])
    .option('-d, --data <text>', 'the body, or @FILE; JSON if it starts with { or [, else a form')
    .option('--key <file>', 'a private JWK or PEM key; a new one for this call when absent')
    .addOption(new Option('--scheme <name>', 'jwt with --token, else hwk, when absent').choices(schemes))
    .option('--token <jwt>', 'an agent, person or auth token, or @FILE')
    .option('--id <url>', "the signer's URL, for jwks_uri, jwks, self-jwt and web-bot-auth")
    .option('--dwk <name>', "the signer's metadata document (default: aauth-agent.json)")
    .option('--kid <name>', "the key's name, if not the one in its file")
    .option('--resource <origin>', "sign for this origin, not the URL's")
    .option(
      '--agent <file>',
      `call as an enrolled agent; ${DEFAULT_AGENT_FILE}, if that is for this gateway, when absent`,
    )
    .option('--scope <names...>', "scopes for the agent's passport, besides those that the route asks for")
    .option('--intent <text>', 'a summary, or a JSON object; it begins a new mission')
    .option('-i, --include', 'show all response headers')
    .option('--dry-run', 'print the request, as "explain" reads it, and send nothing')
    .action(call);
}

async function call(address: string, options: CallOptions): Promise<void> {
  const agent = agentFor(parseUrl(address), options);
  const request = prepare(address, agent ? { ...options, scheme: 'none' } : options);
  if (options.dryRun) {
    process.stdout.write(formatRawRequest(agent ? await signedAs(agent, request) : request));
    return;
  }
  const response = await (agent
    ? callAsAgent(agent, request, { scopes: options.scope ?? [], intent: intentOf(options) })
    : send(request));
  console.error(describeResponse(response, options.include === true));
  try {
    for await (const chunk of response.body) {
      if (!process.stdout.write(chunk)) await once(process.stdout, 'drain');
    }
  } catch (error) {
    throw new UsageError(`The answer broke off: ${messageOf(error)}`);
  }
  if (process.stdout.isTTY) console.log();
  if (response.statusCode >= 400) process.exitCode = 1;
}

function agentFor({ origin }: URL, { agent: file, key, token, scheme }: CallOptions): EnrolledAgent | undefined {
  const hasOwnIdentity = (key ?? token ?? scheme) !== undefined;
  if (file === undefined && (hasOwnIdentity || !existsSync(DEFAULT_AGENT_FILE))) return undefined;
  const agent = EnrolledAgent.read(file ?? DEFAULT_AGENT_FILE);
  if (agent.state.url === origin) return agent;
  if (file === undefined) return undefined;
  throw new UsageError(`${file} is an agent of ${agent.state.url}, not of ${origin}.`);
}

async function signedAs(agent: EnrolledAgent, request: OutgoingRequest): Promise<OutgoingRequest> {
  const token = agent.cachedPassport([]) ?? (await agent.agentToken());
  return signed(request, 'jwt', { key: agent.key, token }, agent.state.resource);
}

function intentOf({ intent }: CallOptions): unknown {
  return intent?.startsWith('{') ? (parseJsonObject(Buffer.from(intent)) ?? intent) : intent;
}

function readData(data: string): Buffer {
  return data.startsWith('@') ? readBytes(data.slice(1)) : Buffer.from(data);
}

function prepare(address: string, options: CallOptions): OutgoingRequest {
  const { data, token, scheme = token ? 'jwt' : 'hwk' } = options;
  const body = data === undefined ? undefined : readData(data);
  const headers = (options.header ?? []).flatMap(parseHeader);
  if (body && !new HeaderFields(headers).has('content-type')) {
    const isJson = /^\s*[{[]/.test(body.toString('utf8', 0, 100));
    headers.push('Content-Type', isJson ? 'application/json' : 'application/x-www-form-urlencoded');
  }
  const method = options.method?.toUpperCase() ?? (body ? 'POST' : 'GET');
  const request = { method, url: parseUrl(address), headers, body };
  if (scheme === 'none') return request;

  if (options.key === undefined && scheme !== 'hwk' && scheme !== 'jkt-jwt') {
    throw new UsageError(`The scheme ${scheme} needs --key.`);
  }
  const identity = {
    ...options,
    key: options.key === undefined ? generateSigningKey() : readSigningKeyFile(options.key),
    token: token?.startsWith('@') ? readText(token.slice(1)).trim() : token,
  };
  return signed(request, scheme, identity, options.resource && parseUrl(options.resource).origin);
}

function parseUrl(address: string): URL {
  const url = parseHttpUrl(address);
  if (!url) throw new UsageError(`${address} is not an HTTP or HTTPS URL without a user or fragment.`);
  return url;
}

function parseHeader(line: string): string[] {
  const [, name = '', value = ''] = /^([^:]*):(.*)$/.exec(line) ?? [];
  if (!FIELD_NAME.test(name)) throw new UsageError('Write a header as "Name: value".');
  return [name, Buffer.from(value.trim()).toString('latin1')];
}

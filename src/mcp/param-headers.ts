import { type Refusal, refuse } from '../model/refusal.js';
import { JsonNumber } from '../policy/decimal.js';
import { FIELD_NAME, type HeaderFields } from '../util/header-fields.js';
import { isJsonObject, type JsonObject } from '../util/json.js';
import { type McpMessage, memberAt } from './message.js';

export const FIRST_STATELESS_REVISION = '2026-07-28';
const NAMED_METHODS = /^(tools\/call|prompts\/get|resources\/read|tasks\/(get|update|cancel))$/;
const MAX_PARAM_HEADERS = 64;

/** An argument that clients repeat in `Mcp-Param-{name}`. */
export interface ParamHeader {
  readonly header: string;
  readonly path: readonly string[];
}

export function isStateless(headers: HeaderFields, message: McpMessage | undefined): boolean {
  return (message?.version ?? headers.get('mcp-protocol-version') ?? '') >= FIRST_STATELESS_REVISION;
}

export function paramHeadersOf({ inputSchema }: JsonObject): ParamHeader[] {
  const paramHeaders: ParamHeader[] = [];
  const search = (schema: unknown, path: readonly string[]): void => {
    if (!isJsonObject(schema) || path.length > 16 || paramHeaders.length >= MAX_PARAM_HEADERS) return;
    const name = schema['x-mcp-header'];
    if (typeof name === 'string' && FIELD_NAME.test(name)) {
      paramHeaders.push({ header: `mcp-param-${name.toLowerCase()}`, path });
    }
    for (const [key, child] of Object.entries(isJsonObject(schema.properties) ? schema.properties : {})) {
      search(child, [...path, key]);
    }
  };
  search(inputSchema, []);
  return paramHeaders;
}

/**
 * Checks the headers that repeat parts of the body. The stateless revision requires them on requests. In any revision,
 * a header that is sent must match the body, since a server behind the gateway may route on it.
 */
export function checkHeadersMatchBody(
  headers: HeaderFields,
  message: McpMessage,
  name: string | undefined,
  paramHeaders: readonly ParamHeader[],
): Refusal | undefined {
  const { id, method, version, params } = message;
  const areRequired = id !== undefined && method !== undefined && isStateless(headers, message);
  const expected: [header: string, value: unknown][] = [];
  if (version !== undefined) expected.push(['mcp-protocol-version', version]);
  expected.push(['mcp-method', method]);
  if (NAMED_METHODS.test(method ?? '')) expected.push(['mcp-name', name]);
  for (const { header, path } of paramHeaders) expected.push([header, memberAt(params, 'arguments', ...path)]);
  for (const [header, value] of expected) {
    const sent = headers.all(header);
    const isScalar = typeof value === 'string' || typeof value === 'boolean' || value instanceof JsonNumber;
    if (!sent && areRequired && isScalar) return refuse('mcp.header_mismatch', `The ${header} header is missing.`);
    if (sent && (sent.length > 1 || !matchesBody(header, sent[0] as string, value))) {
      return refuse('mcp.header_mismatch', `The ${header} header does not agree with the body.`);
    }
  }
  return undefined;
}

function matchesBody(header: string, sent: string, value: unknown): boolean {
  const text = header === 'mcp-name' || header.startsWith('mcp-param-') ? decodeHeaderValue(sent) : sent;
  if (value instanceof JsonNumber) return /^-?\d+(\.\d+)?$/.test(text ?? '') && Number(text) === Number(value.text);
  return (typeof value === 'string' || typeof value === 'boolean') && text === String(value);
}

/** A value that a header cannot carry is sent as `=?base64?…?=`. Returns undefined for a malformed value. */
function decodeHeaderValue(sent: string): string | undefined {
  const encoded = /^=\?base64\?(.*)\?=$/.exec(sent)?.[1];
  if (encoded === undefined) return /^[\t -~]*$/.test(sent) ? sent : undefined;
  const text = Buffer.from(encoded, 'base64').toString();
  return Buffer.from(text).toString('base64') === encoded ? text : undefined;
}

import { type Refusal, refuse } from '../model/refusal.js';
import { JsonNumber } from '../policy/decimal.js';
import { FIELD_NAME, type Fields } from '../util/header-fields.js';
import { isJsonObject, type JsonObject } from '../util/json.js';
import { type McpMessage, memberAt } from './message.js';

export const FIRST_STATELESS_REVISION = '2026-07-28';
const NAMED_METHODS = /^(tools\/call|prompts\/get|resources\/read|tasks\/(get|update|cancel))$/;
const MAX_MIRRORS = 64;

/** An argument that clients repeat in `Mcp-Param-{name}`. */
export interface Mirror {
  readonly header: string;
  readonly path: readonly string[];
}

export function isStateless(headers: Fields, message: McpMessage | undefined): boolean {
  return (message?.version ?? headers.get('mcp-protocol-version') ?? '') >= FIRST_STATELESS_REVISION;
}

export function mirrorsOf({ inputSchema }: JsonObject): Mirror[] {
  const mirrors: Mirror[] = [];
  const search = (schema: unknown, path: readonly string[]): void => {
    if (!isJsonObject(schema) || path.length > 16 || mirrors.length >= MAX_MIRRORS) return;
    const name = schema['x-mcp-header'];
    if (typeof name === 'string' && FIELD_NAME.test(name))
      mirrors.push({ header: `mcp-param-${name.toLowerCase()}`, path });
    for (const [key, child] of Object.entries(isJsonObject(schema.properties) ? schema.properties : {})) {
      search(child, [...path, key]);
    }
  };
  search(inputSchema, []);
  return mirrors;
}

/**
 * Holds the headers that repeat parts of the body to the body. The stateless revision requires them on requests. In any
 * revision, one that is sent has to agree, since something behind us may route on it.
 */
export function checkMirroredHeaders(
  headers: Fields,
  message: McpMessage,
  name: string | undefined,
  mirrors: readonly Mirror[],
): Refusal | undefined {
  const { id, method, version, params } = message;
  const areRequired = id !== undefined && method !== undefined && isStateless(headers, message);
  const expected: (readonly [header: string, value: unknown])[] = [
    ...(version === undefined ? [] : [['mcp-protocol-version', version] as const]),
    ['mcp-method', method],
    ...(NAMED_METHODS.test(method ?? '') ? [['mcp-name', name] as const] : []),
    ...mirrors.map(({ header, path }) => [header, memberAt(params, 'arguments', ...path)] as const),
  ];
  for (const [header, value] of expected) {
    const sent = headers.all(header);
    const isDue =
      areRequired && (typeof value === 'string' || typeof value === 'boolean' || value instanceof JsonNumber);
    if (!sent && isDue) return refuse('mcp.header_mismatch', `The ${header} header is missing.`);
    if (sent && (sent.length > 1 || !agrees(header, sent[0] as string, value))) {
      return refuse('mcp.header_mismatch', `The ${header} header does not agree with the body.`);
    }
  }
  return undefined;
}

function agrees(header: string, sent: string, value: unknown): boolean {
  const text = header === 'mcp-name' || header.startsWith('mcp-param-') ? unwrap(sent) : sent;
  if (value instanceof JsonNumber) return /^-?\d+(\.\d+)?$/.test(text ?? '') && Number(text) === Number(value.text);
  return (typeof value === 'string' || typeof value === 'boolean') && text === String(value);
}

/** A value that a header cannot carry travels as `=?base64?…?=`. Undefined if that is malformed. */
function unwrap(sent: string): string | undefined {
  const encoded = /^=\?base64\?(.*)\?=$/.exec(sent)?.[1];
  if (encoded === undefined) return /^[\t -~]*$/.test(sent) ? sent : undefined;
  const text = Buffer.from(encoded, 'base64').toString();
  return Buffer.from(text).toString('base64') === encoded ? text : undefined;
}

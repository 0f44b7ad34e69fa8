import canonicalize from 'canonicalize';
import { foldName, MAX_DEPTH } from '../../policy/arg-object.js';
import { sha256Hex } from '../../policy/canonical.js';
import { isJsonObject, type JsonObject } from '../../util/json.js';
import { rewriteDescriptions } from './descriptions.js';

const MAX_DEFINITION_BYTES = 256 * 1024;

/** A tool's definition, in a form that can be compared and pinned. */
export interface Definition {
  readonly name: string;
  /** The definition, with its keys in canonical order. */
  readonly value: JsonObject;
  /** Lower-case hex SHA-256 of its RFC 8785 form. */
  readonly sha256: string;
  /** A hash that ignores differences of whitespace in titles and descriptions. */
  readonly normalizedHash: string;
  readonly bytes: number;
}

/** What a server listed under one tool name. */
export interface ListedTool {
  /** One definition, or two if the server describes the tool differently to legacy and modern clients. */
  readonly definitions: readonly Definition[];
  /** The tool was listed twice, or in a form that `readDefinition` refuses. */
  readonly isAmbiguous: boolean;
}

/** A server's tools, by name. */
export type Listing = ReadonlyMap<string, ListedTool>;

/** Returns undefined if the tool has no name, has lookalike keys, is too large or deep, or has no RFC 8785 form. */
export function readDefinition(tool: JsonObject): Definition | undefined {
  const { name } = tool;
  if (typeof name !== 'string' || hasLookalikeKeys(tool) || isDeeperThan(MAX_DEPTH, tool)) return undefined;
  let text: string;
  try {
    text = canonicalText(tool);
  } catch {
    return undefined;
  }
  const bytes = Buffer.from(text);
  if (bytes.length > MAX_DEFINITION_BYTES) return undefined;
  const normalizedHash = sha256Hex(Buffer.from(canonicalText(withPlainSpacing(tool))));
  return { name, value: JSON.parse(text), sha256: sha256Hex(bytes), normalizedHash, bytes: bytes.length };
}

export function toListedTool(tool: JsonObject): ListedTool {
  const definition = readDefinition(tool);
  return { definitions: definition ? [definition] : [], isAmbiguous: !definition };
}

/** Collapses only space, tab, CR and LF, because `\s` and `trim` would also remove some invisible characters. */
export function withPlainSpacing(tool: JsonObject): JsonObject {
  return rewriteDescriptions(tool, (text) => text.replace(/[ \t\r\n]+/g, ' ').replace(/^ | $/g, ''));
}

export function canonicalText(value: unknown): string {
  return canonicalize(value) ?? '';
}

/** Whether two keys differ only in letter case. A client that ignores case could read either of them. */
export function hasLookalikeKeys(object: JsonObject): boolean {
  const keys = Object.keys(object);
  return new Set(keys.map(foldName)).size < keys.length;
}

function isDeeperThan(depth: number, value: unknown): boolean {
  if (!isJsonObject(value) && !Array.isArray(value)) return false;
  return depth === 0 || Object.values(value).some((member) => isDeeperThan(depth - 1, member));
}

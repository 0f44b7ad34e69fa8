import { findNodeAtLocation, parseTree } from 'jsonc-parser';
import { Refusal, refuse } from '../model/refusal.js';
import { ArgObject } from '../policy/arg-object.js';
import { readArgs } from '../policy/args.js';
import { JsonNumber } from '../policy/decimal.js';
import { readJson } from '../policy/json-body.js';
import { HeaderFields } from '../util/header-fields.js';
import type { HeldRequest } from './approval.js';

const isForm = (headers: HeaderFields): boolean => /form-urlencoded/i.test(headers.get('content-type') ?? '');

/** Serialises a parsed JSON value, keeping the order of members and the exact text of numbers. */
export function exactJson(value: unknown): string {
  if (value instanceof JsonNumber) return value.text;
  if (Array.isArray(value)) return `[${value.map(exactJson).join(',')}]`;
  if (!(value instanceof ArgObject)) return JSON.stringify(value) ?? 'null';
  const members = [...value.entries].map(([name, member]) => `${JSON.stringify(name)}:${exactJson(member)}`);
  return `{${members.join(',')}}`;
}

function argumentsNode(text: string): { offset: number; length: number } | undefined {
  const tree = parseTree(text);
  return tree && findNodeAtLocation(tree, ['params', 'arguments']);
}

/** The arguments as JSON, if the body has a form in which a reviewer could change them. */
export function argumentsOf({ headers: raw, body, mcpMethod }: HeldRequest): string | undefined {
  const headers = new HeaderFields(raw);
  const bytes = Buffer.from(body ?? '', 'base64');
  const args = readArgs(headers, bytes);
  if (args instanceof Refusal || !(args.value instanceof ArgObject)) return undefined;
  const text = bytes.toString();
  if (mcpMethod !== undefined) {
    const node = argumentsNode(text);
    return node && text.slice(node.offset, node.offset + node.length);
  }
  if (!isForm(headers)) return text;
  const fields = [...new URLSearchParams(text)];
  const hasRepeatedName = new Set(fields.map(([name]) => name)).size < fields.length;
  return hasRepeatedName ? undefined : JSON.stringify(Object.fromEntries(fields));
}

/** Returns the body with its arguments replaced by `json`, which must be a JSON object. */
export function withArguments(
  headers: HeaderFields,
  body: Uint8Array,
  isMcp: boolean,
  json: string,
): Uint8Array | Refusal {
  const value = readJson(json);
  if (!(value instanceof ArgObject)) {
    return refuse('admin.invalid', 'The arguments are not a JSON object with each key once.');
  }
  if (isMcp) {
    const text = Buffer.from(body).toString();
    const node = argumentsNode(text);
    if (!node) return refuse('admin.conflict', 'This message has no arguments.');
    return Buffer.from(text.slice(0, node.offset) + exactJson(value) + text.slice(node.offset + node.length));
  }
  if (!isForm(headers)) return Buffer.from(exactJson(value));
  const form = new URLSearchParams();
  for (const [name, member] of value.entries) {
    if (member instanceof ArgObject || Array.isArray(member) || member === null) {
      return refuse('admin.invalid', 'The body is a form, whose values can only be texts and numbers.');
    }
    form.append(name, typeof member === 'string' ? member : exactJson(member));
  }
  return Buffer.from(String(form));
}

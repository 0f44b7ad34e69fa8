import type { Parameters } from 'structured-headers';
import { Refusal, refuseSignature } from '../model/refusal.js';
import { splitTarget } from '../model/request.js';
import { FIELD_NAME, type HeaderFields } from '../util/header-fields.js';
import { strictField, strictMembers } from './structured.js';

/** A request as its signer addressed it. */
export interface HttpMessage {
  readonly method: string;
  /** In lower case and without a default port, as `URL.origin` gives it. */
  readonly origin: string;
  /** The path and query. */
  readonly target: string;
  /** The request line's target, where that was an absolute URL. */
  readonly absoluteTarget?: string | undefined;
  readonly headers: HeaderFields;
}

/** One thing that a signature covers. */
export interface Component {
  readonly name: string;
  readonly params: Parameters;
  /** The identifier as it appears in the signature base, such as `"accept";sf`. */
  readonly id: string;
}

const DERIVED: ReadonlyMap<string, (message: HttpMessage) => string> = new Map([
  ['@method', ({ method }) => method],
  ['@target-uri', ({ origin, target }) => origin + target],
  ['@authority', ({ origin }) => origin.slice(origin.indexOf('//') + 2)],
  ['@scheme', ({ origin }) => origin.slice(0, origin.indexOf(':'))],
  ['@request-target', ({ target, absoluteTarget }) => absoluteTarget ?? target],
  ['@path', ({ target }) => splitTarget(target).path],
  ['@query', ({ target }: HttpMessage) => `?${splitTarget(target).query ?? ''}`],
]);

/** The component's value in the signature base (RFC 9421, section 2). */
export function componentValue(message: HttpMessage, component: Component): string | Refusal {
  const { name, params } = component;
  if (name === '@query-param') return queryParamValue(message, component);
  if (!name.startsWith('@')) return fieldValue(message, component);
  const derive = DERIVED.get(name);
  if (!derive) return unusable(component, 'is not a component of a request');
  return params.size > 0 ? unusable(component, 'takes no parameter') : derive(message);
}

function unusable(component: Component, why: string): Refusal {
  return refuseSignature('invalid_signature', `The signature covers ${component.id}, which ${why}.`);
}

function queryParamValue(message: HttpMessage, component: Component): string | Refusal {
  const name = component.params.get('name');
  if (typeof name !== 'string' || component.params.size > 1) return unusable(component, 'takes just a "name" string');
  const [first, second] = parseOnce(message, '@query', () => queryParams(message)).get(name) ?? [];
  if (first === undefined) return unusable(component, 'is not in the query');
  return second ? unusable(component, 'is in the query more than once') : encodeQueryPart(first);
}

/** The form encoding of the URL standard, but with `%20` for a space. */
function encodeQueryPart(text: string): string {
  return encodeURIComponent(text).replace(/[!'()~]/g, (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`);
}

/** The first two values of each parameter, by its encoded name. */
function queryParams({ target }: HttpMessage): ReadonlyMap<string, readonly string[]> {
  const params = new Map<string, readonly string[]>();
  for (const [key, value] of new URLSearchParams(`?${splitTarget(target).query ?? ''}`)) {
    const name = encodeQueryPart(key);
    params.set(name, [...(params.get(name) ?? []), value].slice(0, 2));
  }
  return params;
}

const parsedParts = new WeakMap<HttpMessage, Map<string, unknown>>();

/**
 * Parses each part of a message only once. The base is built before any key is checked, so an unauthenticated caller
 * could otherwise have a long field parsed again for each component.
 */
function parseOnce<T>(message: HttpMessage, part: string, parse: () => T): T {
  const parts = parsedParts.get(message) ?? new Map<string, unknown>();
  parsedParts.set(message, parts);
  if (!parts.has(part)) parts.set(part, parse());
  return parts.get(part) as T;
}

function fieldValue(message: HttpMessage, component: Component): string | Refusal {
  const { headers } = message;
  const { name, params } = component;
  if (!FIELD_NAME.test(name) || name !== name.toLowerCase()) return unusable(component, 'is no lower-case field name');
  for (const [param, value] of params) {
    if (param === 'tr') return unusable(component, 'is a trailer; trailers are neither read nor forwarded');
    const isKnown = param === 'key' ? typeof value === 'string' : (param === 'sf' || param === 'bs') && value === true;
    if (!isKnown) return unusable(component, `has a "${param}" parameter that does not apply to a request's field`);
  }
  const lines = headers.all(name);
  if (!lines) return unusable(component, 'is missing from the request');
  if (params.has('bs')) {
    if (params.size > 1) return unusable(component, 'cannot have "bs" along with "sf" or "key"');
    return lines.map((line) => `:${Buffer.from(line, 'latin1').toString('base64')}:`).join(', ');
  }
  const value = params.size === 0 ? (headers.get(name) as string) : structuredValue(message, component);
  if (value instanceof Refusal || /^[\t\x20-\x7e]*$/.test(value)) return value;
  return unusable(component, 'is not ASCII and so needs the "bs" parameter');
}

function structuredValue(message: HttpMessage, component: Component): string | Refusal {
  const { name, params } = component;
  const text = message.headers.get(name) as string;
  const key = params.get('key');
  if (typeof key === 'string') {
    const memberByKey = parseOnce(message, `${name};key`, () => strictMembers(text));
    return memberByKey(key) ?? unusable(component, 'is no member of a dictionary');
  }
  const field = parseOnce(message, `${name};sf`, () => strictField(text));
  return field ?? unusable(component, 'is not a structured field with one reading');
}

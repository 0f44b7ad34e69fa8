import { Refusal } from '../model/refusal.js';
import type { HeaderFields } from '../util/header-fields.js';
import { readForm } from './form.js';
import { readJson } from './json-body.js';
import { Undecidable } from './truth.js';

/** What `args` stands for in a policy. */
export interface Args {
  /** Undefined when there is no body. The value, or any part of it, may be Undecidable. */
  readonly value: unknown;
}

function unreadable(why: string): Args {
  return { value: new Undecidable(why) };
}

/** Used when no policy reads the body. A rule that reads it anyway is undecidable, and so denies. */
export const UNREAD_ARGS: Args = unreadable('the body was not read');

/** This decoder keeps a byte-order mark so that we can detect it: servers disagree about how to read one. */
const UTF8 = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });

const JSON_TYPE = /^application\/(?:[\w.!#$&^+-]+\+)?json$/;
const FORM_TYPE = 'application/x-www-form-urlencoded';
const PARAMETER = /^[\w.+-]+=(?:[\w.+-]+|"[^"\\,]*")$/;
const UTF8_CHARSET = /^charset=("?)utf-?8\1$/;

/** Reads a JSON or form body. `body` is undefined where a proxy withholds it, and empty where there is none. */
export function readArgs(headers: HeaderFields, body: Uint8Array | undefined): Args | Refusal {
  if (body === undefined) return unreadable('the proxy in front does not pass the body on');
  if (body.length === 0) return { value: undefined };
  const format = formatOf(headers);
  if (format instanceof Undecidable) return { value: format };
  let text: string;
  try {
    text = UTF8.decode(body);
  } catch {
    return unreadable('the body is not UTF-8');
  }
  if (text.startsWith('\uFEFF')) return unreadable('the body starts with a byte-order mark');
  if (format === 'json') {
    const value = readJson(text);
    return value instanceof Refusal ? value : { value };
  }
  // Many servers parse JSON whatever its label, and one text can be valid as both.
  if (/^\s*[{[]/.test(text)) return unreadable('the body looks like JSON, but its Content-Type says it is a form');
  return { value: readForm(text) };
}

function formatOf(headers: HeaderFields): 'json' | 'form' | Undecidable {
  if ((headers.get('content-encoding') ?? 'identity').toLowerCase() !== 'identity') {
    return new Undecidable('the body has a Content-Encoding');
  }
  // Repeated Content-Type lines are joined by a comma, so they match none of the patterns below.
  const [type = '', ...rest] = (headers.get('content-type') ?? '').split(';').map((part) => part.trim().toLowerCase());
  const parameters = rest.filter((parameter) => parameter !== '');
  const isKnownType = type === FORM_TYPE || JSON_TYPE.test(type);
  if (!isKnownType || !parameters.every((parameter) => PARAMETER.test(parameter))) {
    return new Undecidable(`the body needs one Content-Type, either application/json or ${FORM_TYPE}`);
  }
  if (parameters.some((parameter) => parameter.includes('charset') && !UTF8_CHARSET.test(parameter))) {
    return new Undecidable('the charset of the body is not UTF-8');
  }
  return type === FORM_TYPE ? 'form' : 'json';
}

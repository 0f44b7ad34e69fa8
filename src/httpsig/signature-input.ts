import {
  type Dictionary,
  type InnerList,
  type Item,
  isInnerList,
  serializeItem,
  serializeParameters,
} from 'structured-headers';
import { Refusal, refuseSignature } from '../model/refusal.js';
import type { Component } from './components.js';
import { type FastParsedMember, tryFastParse } from './fast-parse.js';
import { tryParseDictionary } from './structured.js';

const MAX_SIGNATURES = 8;
const MAX_COMPONENTS = 64;

/** One member of `Signature-Input`: what a signature covers, and its parameters. */
export interface SignatureInput {
  readonly components: readonly Component[];
  /** The value of `@signature-params`. */
  readonly serialised: string;
  /** Seconds since the Unix epoch. */
  readonly created: number | undefined;
  readonly expires: number | undefined;
  readonly nonce: string | undefined;
  readonly alg: string | undefined;
  readonly keyid: string | undefined;
  readonly tag: string | undefined;
}

function malformed(detail: string): Refusal {
  return refuseSignature('invalid_signature', detail);
}

/** Parses one of the headers that hold a member for each signature's label. */
export function parseSignatureHeader(header: string, text: string | undefined): Dictionary | Refusal {
  if (!text) return malformed(`The ${header} header is missing.`);
  const members = tryFastParse(text) ?? tryParseDictionary(text);
  if (!members) return malformed(`The ${header} header is not a structured dictionary (RFC 9651).`);
  if (members.size > MAX_SIGNATURES) return malformed(`A request may have ${MAX_SIGNATURES} signatures at most.`);
  return members;
}

export function readSignatureInput(member: Item | InnerList): SignatureInput | Refusal {
  if (!isInnerList(member)) return malformed('A member of Signature-Input is a list of components in parentheses.');
  const [items, params, plainText] = member as InnerList | FastParsedMember;
  const components = componentCache.get(items) ?? readComponents(items);
  if (components instanceof Refusal) return components;
  for (const name of ['created', 'expires']) {
    if (params.has(name) && !Number.isInteger(params.get(name))) return malformed(`"${name}" is a whole number.`);
  }
  for (const name of ['nonce', 'alg', 'keyid', 'tag']) {
    if (params.has(name) && typeof params.get(name) !== 'string') return malformed(`"${name}" is a quoted string.`);
  }
  return {
    components,
    serialised: plainText ?? `(${components.map(({ id }) => id).join(' ')})${serializeParameters(params)}`,
    created: params.get('created') as number | undefined,
    expires: params.get('expires') as number | undefined,
    nonce: params.get('nonce') as string | undefined,
    alg: params.get('alg') as string | undefined,
    keyid: params.get('keyid') as string | undefined,
    tag: params.get('tag') as string | undefined,
  };
}

const componentCache = new WeakMap<Item[], readonly Component[]>();

function readComponents(items: Item[]): readonly Component[] | Refusal {
  if (items.length > MAX_COMPONENTS) return malformed(`A signature may cover ${MAX_COMPONENTS} components at most.`);
  const components: Component[] = [];
  const seen = new Set<string>();
  for (const item of items) {
    const [name, itemParams] = item;
    if (typeof name !== 'string') return malformed('Each covered component is a quoted string.');
    const id = serializeItem(item);
    // The order of a component's parameters does not make it another component.
    const identity = itemParams.size < 2 ? id : serializeItem([name, new Map([...itemParams].sort())]);
    if (seen.has(identity)) return malformed(`The signature covers ${id} twice.`);
    seen.add(identity);
    components.push({ name, params: itemParams, id });
  }
  componentCache.set(items, components);
  return components;
}

export function readSignatureValue(signatures: Dictionary, label: string): Buffer | Refusal {
  const value = signatures.get(label)?.[0];
  if (Buffer.isBuffer(value)) return value;
  if (value instanceof ArrayBuffer) return Buffer.from(value);
  return malformed(`The Signature header has no byte sequence labelled "${label}".`);
}

import { LRUCache } from 'lru-cache';
import { Token } from 'structured-headers';
import { parseSignatureHeader } from '../../httpsig/signature-input.js';
import { Refusal } from '../../model/refusal.js';
import { type KeyMember, readInnerListKey, unpackDotnetHwk } from '../dialects/signature-key.js';

export type KeyMembers = ReadonlyMap<string, KeyMember>;

/** Matches the most common header, which then needs neither the parser nor a cache entry. */
const PLAIN_JWT = /^([a-z][a-z0-9_-]*)=jwt;jwt="([\w.-]+)"$/;

/** A signer sends the same header on each request, and parsing it costs a third of a verification. */
const parsedHeaders = new LRUCache<string, KeyMembers>({
  max: 20_000,
  maxSize: 4 * 1024 * 1024,
  sizeCalculation: (_members, header) => header.length + 1,
});

/** The members of a `Signature-Key` header, by label. */
export function readSignatureKey(header: string): KeyMembers | Refusal {
  const [, label, jwt] = PLAIN_JWT.exec(header) ?? [];
  if (label !== undefined) return new Map([[label, { scheme: 'jwt', params: { jwt } }]]);
  const known = parsedHeaders.get(header);
  if (known) return known;
  const early = readInnerListKey(header);
  const members = early ? new Map([early]) : readDictionary(header);
  if (!(members instanceof Refusal)) parsedHeaders.set(header, members);
  return members;
}

function readDictionary(header: string): KeyMembers | Refusal {
  const dictionary = parseSignatureHeader('Signature-Key', header);
  if (dictionary instanceof Refusal) return dictionary;
  const members = new Map<string, KeyMember>();
  for (const [label, [scheme, params]] of dictionary) {
    // The parser builds a string a character at a time; the copy keeps one flat string in place of that chain.
    const member = {
      scheme: scheme instanceof Token ? String(scheme) : '',
      params: structuredClone(Object.fromEntries(params)),
    };
    members.set(label, unpackDotnetHwk(member));
  }
  return members;
}

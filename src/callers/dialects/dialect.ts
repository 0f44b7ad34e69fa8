import type { SignatureError } from '../../model/reasons.js';
import { type Refusal, refuseSignature } from '../../model/refusal.js';

/** The generations of AAuth on the wire, oldest first. */
const GENERATIONS = ['aauth-early', 'aauth-dotnet', 'aauth-02', 'aauth-10', 'aauth-11'] as const;

type Generation = (typeof GENERATIONS)[number];

export type Leniency =
  | 'inner-list-key'
  | 'early-token-type'
  | 'early-metadata'
  | 'dotnet-hwk'
  | 'eddsa'
  | 'key-without-alg'
  | 'base64url-signature'
  | 'der-ecdsa'
  | 'query-without-mark'
  | 'pss-salt-length'
  | 'whole-signature-agent'
  | 'auth-token-without-person';

/** For each deviation from the current drafts: the generation that makes it, and the strict profile's refusal. */
const LENIENCIES: Readonly<Record<Leniency, readonly [Generation, SignatureError, string]>> = {
  'inner-list-key': ['aauth-early', 'invalid_key', 'Write Signature-Key as label=scheme;name="value".'],
  'early-token-type': ['aauth-early', 'invalid_jwt', 'The token\'s "typ" must start with "aa-".'],
  'early-metadata': ['aauth-early', 'issuer_missing', 'Publish the metadata under a name that ends in ".json".'],
  'dotnet-hwk': ['aauth-dotnet', 'invalid_key', 'Give hwk the members of the key as parameters, not a "jwk".'],
  eddsa: ['aauth-02', 'unsupported_algorithm', 'Name the algorithm "Ed25519", not "EdDSA".'],
  'key-without-alg': ['aauth-02', 'unsupported_algorithm', 'Give every key an "alg".'],
  'base64url-signature': ['aauth-02', 'invalid_signature', 'Encode the signature in base64, not base64url.'],
  'der-ecdsa': ['aauth-02', 'invalid_signature', 'Send an ECDSA signature as r and s side by side, not in DER.'],
  'query-without-mark': ['aauth-10', 'invalid_signature', 'Sign @query with its leading "?".'],
  'auth-token-without-person': ['aauth-10', 'invalid_jwt', 'An auth token needs the claims "ps" and "sub".'],
  // These two come from libraries outside AAuth, and so mark no older generation.
  'pss-salt-length': ['aauth-11', 'invalid_signature', 'Make the RSA-PSS salt as long as the hash.'],
  'whole-signature-agent': ['aauth-11', 'invalid_signature', 'With "key", sign only that member of Signature-Agent.'],
};

/** The protocol that a caller uses, and its deviations from the current drafts. */
export class Dialect {
  /** Such as `aauth`, `rfc9421` or `bearer`. Undefined until a credential is seen. */
  protocol: string | undefined;
  /** Set where the protocol is not `aauth`, but its callers read the challenges and tokens of one AAuth generation. */
  readsLike: Generation | undefined;
  readonly leniencies = new Set<Leniency>();

  note(leniencies: Iterable<Leniency>): void {
    for (const leniency of leniencies) this.leniencies.add(leniency);
  }

  /** AAuth has no version field, so a caller's generation is the oldest one that any of its leniencies marks. */
  get generation(): Generation | undefined {
    if (this.protocol !== 'aauth') return this.readsLike;
    let oldest = GENERATIONS.length - 1;
    for (const leniency of this.leniencies) oldest = Math.min(oldest, GENERATIONS.indexOf(LENIENCIES[leniency][0]));
    return GENERATIONS[oldest];
  }

  /** The dialect's name in the log. */
  get name(): string | undefined {
    return this.protocol === 'aauth' ? this.generation : this.protocol;
  }

  /** The strict profile's answer to the first leniency that the caller needs. */
  strictRefusal(): Refusal | undefined {
    const [first] = this.leniencies;
    if (first === undefined) return undefined;
    const [, code, remedy] = LENIENCIES[first];
    return refuseSignature(code, `${remedy} This gateway follows the current drafts strictly.`);
  }
}

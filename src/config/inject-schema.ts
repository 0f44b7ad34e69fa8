import { z } from 'zod';
import { foldFieldName, HOP_BY_HOP } from '../util/header-fields.js';
import { advice } from './schema-errors.js';
import { duration, headerName, origin, scope, secureUrl, text } from './values.js';

/** No token that the gateway signs lives longer, so a retired key need not be published for longer. */
export const MAX_TOKEN_LIFETIME_MS = 3_600_000;

const injectedHeader = headerName.refine(
  (name) => {
    const folded = foldFieldName(name.toLowerCase());
    return !HOP_BY_HOP.has(folded) && !/^(host|content-length|expect|countersign-.*)$/.test(folded);
  },
  advice('the gateway sets this header itself', 'Choose another header'),
);

const secret = z.boolean().describe('False for a value that need not be redacted from responses');

/** Masking the value of one of these would spoil every response that happens to hold the same text. */
const ORDINARY_HEADER = /^(accept(-.*)?|content-type|user-agent|.*-version)$/i;

const anyEntry = {
  credential_ref: text.optional().describe('Adds this only for a STACK passport that names it'),
};

export const injectSchema = z.union([
  z
    .strictObject({
      ...anyEntry,
      header: injectedHeader,
      value: text.regex(
        /^[\x21-\x7e](?:[\t\x20-\x7e]*[\x21-\x7e])?$/,
        advice('a header cannot carry this value', 'Remove line breaks, outer spaces and non-ASCII characters'),
      ),
      secret: secret.optional(),
    })
    .transform((entry) => ({ ...entry, secret: entry.secret ?? !ORDINARY_HEADER.test(entry.header) })),
  z.strictObject({ ...anyEntry, query: text, value: text, secret: secret.default(true) }),
  z.strictObject({
    ...anyEntry,
    basic: z.strictObject({
      username: z.string().regex(/^[^:]*$/, advice('Basic auth allows no colon in a user name', 'Remove it')),
      password: z.string().default(''),
    }),
  }),
  z.strictObject({
    ...anyEntry,
    client_credentials: z.strictObject({
      token_url: secureUrl,
      client_id: text,
      client_secret: text,
      client_auth: z.enum(['basic', 'post']).default('basic'),
      scopes: z.array(scope).default([]),
      audience: text.optional(),
      resource: text.optional(),
    }),
  }),
  z.strictObject({
    ...anyEntry,
    jwt: z.strictObject({
      audience: text.optional().describe("The upstream's origin when absent"),
      header: injectedHeader.default('Authorization'),
      lifetime: duration
        .refine((ms) => ms >= 10_000 && ms <= MAX_TOKEN_LIFETIME_MS, advice('this is out of range', 'Use 10s to 1h'))
        .prefault('5m'),
    }),
  }),
  z.strictObject({
    ...anyEntry,
    signature: z.strictObject({
      resource: origin.optional().describe("The origin to sign for, where it is not the upstream's"),
    }),
  }),
]);

export type InjectConfig = z.output<typeof injectSchema>;

import ipaddr from 'ipaddr.js';
import { z } from 'zod';
import { advice } from './schema-errors.js';
import { duration, listenAddress, text } from './values.js';

export const FRONT_PROXIES = ['nginx', 'ingress-nginx', 'caddy', 'traefik', 'envoy'] as const;

const tls = z.strictObject({
  cert: text.describe('A PEM file with the certificate and its chain'),
  key: text.describe('A PEM file with the private key'),
});

const addressRange = z
  .string()
  .refine(
    (range) => /[.:]/.test(range) && (ipaddr.isValid(range) || ipaddr.isValidCIDR(range)),
    advice('this is not an address or a range', 'Write it like 10.0.0.7 or 10.0.0.0/24'),
  );

function storeUrl(schemes: RegExp, example: string) {
  return z.string().regex(schemes, advice('this is not a URL of that store', `Write it like ${example}`));
}

/** The keys that say how the gateway is run, as opposed to what it decides. */
export const deploymentShape = {
  listen: listenAddress.prefault('127.0.0.1:8080'),
  tls: tls.optional().describe('Serve the proxy over HTTPS'),
  forward_auth: z
    .strictObject({
      listen: listenAddress.prefault('127.0.0.1:8081'),
      proxy: z.enum(FRONT_PROXIES).describe('Whose headers are read'),
      trusted: z.array(addressRange).min(1).default(['127.0.0.0/8', '::1']).describe('The addresses that may ask'),
      tls: tls.optional(),
    })
    .optional(),
  admin: z
    .strictObject({
      listen: listenAddress.prefault('127.0.0.1:9090'),
      token: text.optional().describe('The Bearer token for /v1/*'),
      tls: tls.optional(),
    })
    .optional(),
  data_dir: text.default('data').describe('Our keys, the embedded database and the replay journal'),
  signing_keys: text.optional().describe('The file with our keys; signing-keys.json in data_dir when absent'),
  store: z
    .strictObject({
      redis: storeUrl(/^rediss?:\/\/\S+$/, 'redis://127.0.0.1:6379').optional(),
      postgres: storeUrl(/^postgres(ql)?:\/\/\S+$/, 'postgres://127.0.0.1/countersign').optional(),
    })
    .prefault({}),
  workers: z
    .union([z.int(), z.string().regex(/^\d+$/).transform(Number)], advice('this is not a number', 'Write 1 to 64'))
    .pipe(z.number().min(1).max(64))
    .default(1)
    .describe('How many processes serve requests'),
  shutdown: z
    .strictObject({
      delay: z
        .union([z.literal([0, '0', '0s']).transform(() => 0), duration])
        .optional()
        .describe('How long requests are still taken after SIGTERM; 2s if there is an admin listener, else 0'),
      timeout: duration.prefault('20s').describe('How long those under way then have to finish'),
    })
    .prefault({}),
};

export type TlsConfig = z.output<typeof tls>;

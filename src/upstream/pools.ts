import { X509Certificate } from 'node:crypto';
import { createSecureContext, type SecureContext } from 'node:tls';
import type { Dispatcher } from 'undici';
import { fileError } from '../config/faults.js';
import type { RouteConfig } from '../config/route-schema.js';
import { readText } from '../config/text.js';
import { buildConnector, Pool } from '../util/undici.js';

const MAX_RESPONSE_HEADER_BYTES = 64 * 1024;

/** Connection pools for upstreams. Routes with the same origin, CA file and connect timeout share a pool. */
export class Pools {
  readonly #authorities = new Map<string, SecureContext>();
  readonly #open = new Map<string, Dispatcher>();

  /** Returns a getter that creates the pool on demand, including after `release`. Throws a ConfigError. */
  forRoute({ upstream_ca: caFile, timeouts }: RouteConfig, origin: string): () => Dispatcher {
    const secureContext = caFile === undefined ? undefined : this.#trust(caFile);
    const name = JSON.stringify([origin, caFile, timeouts.connect]);
    return () => {
      let pool = this.#open.get(name);
      if (!pool) {
        pool = createPool(origin, timeouts.connect, secureContext);
        this.#open.set(name, pool);
      }
      return pool;
    };
  }

  /** Closes every connection now. */
  async release(): Promise<void> {
    const pools = [...this.#open.values()];
    this.#open.clear();
    await Promise.all(pools.map((pool) => pool.destroy()));
  }

  #trust(file: string): SecureContext {
    const context = this.#authorities.get(file) ?? createSecureContext({ ca: readCertificates(file) });
    this.#authorities.set(file, context);
    return context;
  }
}

function createPool(origin: string, timeout: number, secureContext: SecureContext | undefined): Dispatcher {
  // Set explicitly, so that NODE_TLS_REJECT_UNAUTHORIZED cannot send a credential to an unverified server.
  const connect = buildConnector({ timeout, secureContext, rejectUnauthorized: true });
  return new Pool(origin, {
    // undici would take the TLS name from the Host header, which may be the public one.
    connect: (options, callback) => connect({ ...options, servername: undefined }, callback),
    maxHeaderSize: MAX_RESPONSE_HEADER_BYTES,
    // Each exchange enforces its own timeouts.
    headersTimeout: 0,
    bodyTimeout: 0,
  });
}

/** Node ignores CA certificates that it cannot parse, so each one is checked here. */
function readCertificates(file: string): string[] {
  const remedy = 'Give "upstream_ca" a file of BEGIN CERTIFICATE blocks';
  const blocks = readText(file).match(/-----BEGIN CERTIFICATE-----[^-]*(?:-----END CERTIFICATE-----)?/g);
  if (!blocks) throw fileError(file, 'the file holds no PEM certificate', remedy);
  try {
    return blocks.map((block) => new X509Certificate(block).toString());
  } catch {
    throw fileError(file, 'a certificate in the file is damaged', remedy);
  }
}

import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ISSUER, RESOURCE } from './agents.js';
import { findProgram } from './machine.js';
import { freePort, startServer } from './processes.js';

async function startScript(file, name, { dir, core, nodeFlags = [], upstream: { url, authorization } }) {
  const port = await freePort();
  const settings = { port, authority: new URL(RESOURCE).host, upstream: url, authorization };
  const command = [process.execPath, ...nodeFlags, join(import.meta.dirname, 'peers', file), JSON.stringify(settings)];
  return { ...(await startServer({ core, command, port, dir })), name };
}

export const startBaseline = (rig) => startScript('httpsig-proxy.js', '`@hellocoop/httpsig` + `http-proxy`', rig);
export const startFloor = (rig) => startScript('undici-sodium.js', '`undici` + libsodium', rig);

/** It checks the algorithm, signature, issuer, audience and expiry, and injects the credential. */
export async function startHaproxy({ dir, core, upstream }, publicKey) {
  const port = await freePort();
  const [config, keyFile] = [join(dir, 'haproxy.cfg'), join(dir, 'issuer.pem')];
  writeFileSync(keyFile, publicKey.export({ type: 'spki', format: 'pem' }));
  writeFileSync(
    config,
    `global
  nbthread 1
  maxconn 1000
defaults
  mode http
  timeout connect 5s
  timeout client 60s
  timeout server 60s
  http-reuse always
listen bench
  bind 127.0.0.1:${port}
  http-request set-var(txn.token) http_auth_bearer
  http-request set-var(txn.now) date
  http-request deny deny_status 401 unless { var(txn.token),jwt_header_query('$.alg') -m str ES256 }
  http-request deny deny_status 401 unless { var(txn.token),jwt_verify(ES256,"${keyFile}") -m int 1 }
  http-request deny deny_status 401 unless { var(txn.token),jwt_payload_query('$.iss') -m str ${ISSUER} }
  http-request deny deny_status 401 unless { var(txn.token),jwt_payload_query('$.aud') -m str ${RESOURCE} }
  http-request deny deny_status 401 unless { var(txn.token),jwt_payload_query('$.exp','int'),sub(txn.now) -m int gt 0 }
  http-request set-header Authorization "${upstream.authorization}"
  server upstream ${new URL(upstream.url).host}
`,
  );
  const command = [findProgram('haproxy'), '-db', '-f', config];
  return { ...(await startServer({ core, command, port, dir })), name: 'HAProxy `jwt_verify`' };
}

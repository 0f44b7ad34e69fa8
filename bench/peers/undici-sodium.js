// The floor: a proxy that makes one Ed25519 verification of each request, and nothing else.
import { createServer } from 'node:http';
import sodium from 'sodium-native';
import { Pool } from 'undici';

const { port, authority, upstream, authorization } = JSON.parse(process.argv[2]);
const pool = new Pool(upstream);
const keys = new Map();

function keyIn(header) {
  if (!keys.has(header)) {
    const { cnf } = JSON.parse(Buffer.from(header.split('.')[1], 'base64url'));
    keys.set(header, Buffer.from(cnf.jwk.x, 'base64url'));
  }
  return keys.get(header);
}

createServer(({ method, url: path, headers }, response) => {
  const { 'signature-key': key, 'signature-input': input, signature } = headers;
  const base = `"@method": ${method}\n"@authority": ${authority}\n"@path": ${path}\n"signature-key": ${key}\n"@signature-params": ${input.slice(4)}`;
  if (
    !sodium.crypto_sign_verify_detached(Buffer.from(signature.slice(5, -1), 'base64'), Buffer.from(base), keyIn(key))
  ) {
    response.writeHead(401).end();
    return;
  }
  pool.dispatch(
    { method, path, headers: { authorization } },
    {
      onConnect() {},
      onHeaders: (status, raw) => Boolean(response.writeHead(status, raw.map(String))),
      onData: (chunk) => response.write(chunk) || true,
      onComplete: () => response.end(),
      onError: () => response.destroy(),
    },
  );
}).listen(port, '127.0.0.1');

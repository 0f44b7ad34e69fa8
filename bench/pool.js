import { closeSync, openSync, writeFileSync } from 'node:fs';

/** Writes `request(0)` to `request(count - 1)` as pool.lua reads them: a length in eight digits, then the bytes. */
export function writePool(file, count, request) {
  const descriptor = openSync(file, 'w');
  for (let index = 0; index < count; index += 1) {
    const { method, path, headers, body = '' } = request(index);
    const fields = Object.entries(headers).map(([name, value]) => `${name}: ${value}\r\n`);
    const message = `${method} ${path} HTTP/1.1\r\n${fields.join('')}\r\n${body}`;
    writeFileSync(descriptor, String(Buffer.byteLength(message)).padStart(8, '0') + message);
  }
  closeSync(descriptor);
}

import { fileError } from '../config/faults.js';
import { decodeText } from '../config/text.js';
import { plainRequest } from '../gateway/plain-request.js';
import type { Request } from '../model/request.js';
import { FIELD_NAME, HeaderFields } from '../util/header-fields.js';
import type { OutgoingRequest } from './client.js';

export function formatRawRequest({ method, url, headers, body }: OutgoingRequest): Buffer {
  const lines = [`${method} ${url.pathname}${url.search} HTTP/1.1`];
  if (!new HeaderFields(headers).has('host')) lines.push(`Host: ${url.host}`);
  for (let at = 0; at < headers.length; at += 2) lines.push(`${headers[at]}: ${headers[at + 1]}`);
  if (body) lines.push(`Content-Length: ${body.length}`);
  return Buffer.concat([Buffer.from(`${lines.join('\r\n')}\r\n\r\n`, 'latin1'), body ?? Buffer.alloc(0)]);
}

/** Reads a saved HTTP/1.1 request. Unlike a server, it puts up with what editors do to line ends and encodings. */
export function parseRawRequest(saved: Buffer, file: string): Request {
  const bytes = /^[A-Z]{2}/.test(saved.toString('latin1', 0, 2)) ? saved : Buffer.from(decodeText(saved, file));
  const text = bytes.toString('latin1');
  const gap = /\r?\n\r?\n/.exec(text);
  const [start = '', ...lines] = text.slice(0, gap?.index).trimEnd().split(/\r?\n/);
  const [, method, target] = /^([A-Z-]+) (\S+)(?: HTTP\/[\d.]+)?$/.exec(start) ?? [];
  if (!method || !target) throw fileError(file, 'this is not a request line', 'Start like "POST /path HTTP/1.1"');

  const headers = lines.flatMap((line, index) => {
    const [, name = '', value = ''] = /^([^:]*):(.*)$/.exec(line) ?? [];
    if (FIELD_NAME.test(name)) return [name, value.replace(/^[ \t]+|[ \t]+$/g, '')];
    throw fileError(file, 'this is not a header', 'Write "Name: value", and an empty line before the body', index + 2);
  });
  const fields = new HeaderFields(headers);
  const rest = gap ? bytes.subarray(gap.index + gap[0].length) : Buffer.alloc(0);
  const length = Number(fields.get('content-length') ?? (rest.toString().trim() === '' ? 0 : rest.length));
  if (fields.has('transfer-encoding') || !(length >= 0 && length <= rest.length)) {
    const remedy = 'Save the whole body, unchunked, with its Content-Length';
    throw fileError(file, 'the body is chunked, or shorter than Content-Length', remedy, lines.length + 3);
  }
  return plainRequest(method, target, headers, rest.subarray(0, length));
}

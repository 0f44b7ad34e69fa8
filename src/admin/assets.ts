import { readdirSync, readFileSync } from 'node:fs';
import { extname, join, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Answer } from '../gateway/responses/answers.js';

/** The path goes through the package root to `dist/`, since a browser can run only built files. */
const FOLDER = fileURLToPath(new URL('../../dist/console/', import.meta.url));

const TYPES: Readonly<Record<string, string>> = {
  '.html': 'text/html; charset=utf-8',
  '.css': 'text/css; charset=utf-8',
  '.js': 'text/javascript; charset=utf-8',
  '.svg': 'image/svg+xml',
};

/** With no Trusted Types policy allowed, no string can become markup or script. */
const CONTENT_SECURITY_POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
].join('; ');

const HEADERS = {
  'Content-Security-Policy': CONTENT_SECURITY_POLICY,
  'Cross-Origin-Opener-Policy': 'same-origin',
  'Cross-Origin-Resource-Policy': 'same-origin',
  'Referrer-Policy': 'no-referrer',
  'X-Content-Type-Options': 'nosniff',
  'Cache-Control': 'no-store',
};

let assets: ReadonlyMap<string, Answer> | undefined;

/**
 * Returns the console's file at this path. All files are read up front, so no part of a request is ever used as a file
 * name.
 */
export function consoleAsset(path: string): Answer | undefined {
  if (path !== '/' && !path.startsWith('/console/')) return undefined;
  assets ??= readAssets();
  return assets.get(path);
}

function readAssets(): Map<string, Answer> {
  const byPath = new Map<string, Answer>();
  for (const name of readdirSync(FOLDER, { recursive: true, encoding: 'utf8' })) {
    const type = TYPES[extname(name)];
    if (!type) continue;
    const body = readFileSync(join(FOLDER, name), 'utf8');
    const path = name === 'index.html' ? '/' : `/console/${name.replaceAll(sep, '/')}`;
    byPath.set(path, { status: 200, headers: { ...HEADERS, 'Content-Type': type }, body });
  }
  return byPath;
}

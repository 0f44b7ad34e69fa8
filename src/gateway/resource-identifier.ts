export const OAUTH_METADATA_PATH = '/.well-known/oauth-protected-resource';

/** The public URL of a path, which is its RFC 9728 resource identifier. */
export function resourceIdentifier(origin: string, rawSegments: readonly string[]): string {
  const path = rawSegments.length > 0 ? `/${rawSegments.join('/')}` : '';
  // A quotation mark is the only character of a path that could end a quoted string in a challenge.
  return origin + path.replaceAll('"', '%22');
}

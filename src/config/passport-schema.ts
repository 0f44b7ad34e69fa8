import { advice } from './issues.js';
import { secureUrl, text } from './values.js';

/** Whether the issuer has a name, such as `getstack.run` or a SPIFFE ID, in place of a URL. */
export function isBareName(issuer: string): boolean {
  return /^[!-~]{1,512}$/.test(issuer) && !/^https?:/i.test(issuer);
}

export const issuerName = text.refine(
  (name) => isBareName(name) || secureUrl.safeParse(name).success,
  advice('this is not an HTTPS URL', 'Use https://, or http:// on a loopback address'),
);

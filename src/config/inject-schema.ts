import { z } from 'zod';
import { foldFieldName, HOP_BY_HOP } from '../util/header-fields.js';
import { advice } from './schema-errors.js';
import { headerName, text } from './values.js';

/** No token that the gateway signs lives longer, so a retired key need not be published for longer. */
export const MAX_TOKEN_LIFETIME_MS = 3_600_000;

/** The name of a header that an `inject` entry may set. */
export const injectedHeader = headerName.refine(
  (name) => {
    const folded = foldFieldName(name.toLowerCase());
    return !HOP_BY_HOP.has(folded) && !/^(host|content-length|expect|countersign-.*)$/.test(folded);
  },
  advice('the gateway sets this header itself', 'Choose another header'),
);

export const secretFlag = z.boolean().describe('False for a value that need not be redacted from responses');

const commonKeys = {
  credential_ref: text.optional().describe('Adds this only for a caller whose token names it'),
};

/** What every `inject` entry has, whatever its kind. */
export interface InjectEntry {
  readonly credential_ref?: string | undefined;
}

/** The schema of an `inject` entry with these keys of its own. */
export function injectEntry<Shape extends z.ZodRawShape>(
  shape: Shape,
): z.ZodObject<typeof commonKeys & Shape, z.core.$strict> {
  return z.strictObject({ ...commonKeys, ...shape });
}

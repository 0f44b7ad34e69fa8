import canonicalize from 'canonicalize';

/** A NUL or half of a surrogate pair, as JSON spells them. PostgreSQL can read neither. */
const UNSTORABLE = /\\u(?:0000|d[89a-f])/;

/** The RFC 8785 form of a value, with U+FFFD for any character that a database could not hold. */
export function canonicalText(value: object): string {
  const text = JSON.stringify(value);
  const isStorable = !text.includes('\\') || !UNSTORABLE.test(text);
  if (isStorable) return isInOrder(value) ? text : (canonicalize(value) as string);
  const sanitized = text.replace(/\\(?:u(?:0000|d[89a-f]..)|.)/g, (sequence) =>
    UNSTORABLE.test(sequence) ? '\uFFFD' : sequence,
  );
  return canonicalize(JSON.parse(sanitized)) as string;
}

/** RFC 8785 is `JSON.stringify` with sorted keys, so a value whose keys are already sorted needs no more work. */
function isInOrder(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return true;
  if (Array.isArray(value)) return value.every(isInOrder);
  let previous = '';
  for (const key in value) {
    if (key < previous || !isInOrder((value as Record<string, unknown>)[key])) return false;
    previous = key;
  }
  return true;
}

import {
  type Dictionary,
  isInnerList,
  parseDictionary,
  parseList,
  serializeDictionary,
  serializeInnerList,
  serializeItem,
  serializeList,
} from 'structured-headers';

export function tryParseDictionary(text: string): Dictionary | undefined {
  return tryParse(() => parseDictionary(text));
}

export function tryParse<T>(parse: () => T): T | undefined {
  try {
    return parse();
  } catch {
    return undefined;
  }
}

/**
 * Returns the strict form of a field of unknown type, or undefined if it has none. If the field parses as both a
 * dictionary and a list, the two forms must agree, so the result is right whichever type it really has.
 */
export function strictField(text: string): string | undefined {
  const asDictionary = tryParse(() => unmask(serializeDictionary(parseDictionary(mask(text)))));
  const asList = tryParse(() => unmask(serializeList(parseList(mask(text)))));
  if (asDictionary !== undefined && asList !== undefined && asDictionary !== asList) return undefined;
  return asDictionary ?? asList;
}

/** Returns a function that looks up a dictionary member's strict form by key, or undefined for an absent member. */
export function strictMembers(text: string): (key: string) => string | undefined {
  const members = tryParse(() => parseDictionary(mask(text)));
  return (key) => {
    const member = members?.get(key);
    return member && tryParse(() => unmask(isInnerList(member) ? serializeInnerList(member) : serializeItem(member)));
  };
}

const STRING_OR_WHOLE_DECIMAL = /"(?:[^"\\]|\\.?)*"?|(?<=^|[=(,\s])(-?\d{1,12})\.0{1,3}(?=$|[;,)\s])/g;
const MARK = 'WholeDecimal:';

/** The library parses `1.0` and serialises it as `1`, so such decimals are disguised as tokens for the round trip. */
function mask(text: string): string {
  if (text.includes(MARK)) throw new Error('the mark is taken');
  return text.replace(STRING_OR_WHOLE_DECIMAL, (all, whole?: string) => (whole ? MARK + Number(whole) : all));
}

function unmask(text: string): string {
  return text.replace(/WholeDecimal:(-?\d+)/g, '$1.0');
}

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
 * The strict form of a field whose type nobody told us, or undefined if it has none. Where it reads both as a
 * dictionary and as a list the two forms must agree, so the result is right whichever the field really is.
 */
export function strictField(text: string): string | undefined {
  const asDictionary = tryParse(() => unmask(serializeDictionary(parseDictionary(mask(text)))));
  const asList = tryParse(() => unmask(serializeList(parseList(mask(text)))));
  if (asDictionary !== undefined && asList !== undefined && asDictionary !== asList) return undefined;
  return asDictionary ?? asList;
}

/** Gives the strict form of a dictionary's member by its key, or undefined if there is no such member. */
export function strictMembers(text: string): (key: string) => string | undefined {
  const members = tryParse(() => parseDictionary(mask(text)));
  return (key) => {
    const member = members?.get(key);
    return member && tryParse(() => unmask(isInnerList(member) ? serializeInnerList(member) : serializeItem(member)));
  };
}

const STRING_OR_WHOLE_DECIMAL = /"(?:[^"\\]|\\.?)*"?|(?<=^|[=(,\s])(-?\d{1,12})\.0{1,3}(?=$|[;,)\s])/g;
const MARK = 'WholeDecimal:';

/** The library reads `1.0` as a number and writes `1`, so such decimals make the trip as tokens. */
function mask(text: string): string {
  if (text.includes(MARK)) throw new Error('the mark is taken');
  return text.replace(STRING_OR_WHOLE_DECIMAL, (all, whole?: string) => (whole ? MARK + Number(whole) : all));
}

function unmask(text: string): string {
  return text.replace(/WholeDecimal:(-?\d+)/g, '$1.0');
}

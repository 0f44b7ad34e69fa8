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
  const asDictionary = reserialise(text, (input) => serializeDictionary(parseDictionary(input)));
  const asList = reserialise(text, (input) => serializeList(parseList(input)));
  if (asDictionary !== undefined && asList !== undefined && asDictionary !== asList) return undefined;
  return asDictionary ?? asList;
}

/** The strict form of one member of a dictionary, or undefined if there is no such member. */
export function strictMember(text: string, key: string): string | undefined {
  return reserialise(text, (input) => {
    const member = parseDictionary(input).get(key);
    return member && (isInnerList(member) ? serializeInnerList(member) : serializeItem(member));
  });
}

const STRING_OR_WHOLE_DECIMAL = /"(?:[^"\\]|\\.)*"|(?<=^|[=(,\s])(-?\d{1,12})\.0{1,3}(?=$|[;,)\s])/g;

/** The library reads `1.0` as a number and writes `1`, so such decimals make the trip as tokens. */
function reserialise(text: string, roundTrip: (input: string) => string | undefined): string | undefined {
  const mark = 'WholeDecimal:';
  if (text.includes(mark)) return undefined;
  const masked = text.replace(STRING_OR_WHOLE_DECIMAL, (all, whole?: string) => (whole ? mark + Number(whole) : all));
  return tryParse(() => roundTrip(masked))?.replace(/WholeDecimal:(-?\d+)/g, '$1.0');
}

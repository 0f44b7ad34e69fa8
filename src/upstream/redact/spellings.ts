const NAMED_ENTITIES: Readonly<Record<string, string>> = { '&': 'amp', '<': 'lt', '>': 'gt', '"': 'quot', "'": 'apos' };

const asciiSpellings = new Map<string, readonly string[]>();

/** The ways in which encoders write a character other than a letter or digit, one character for each octet. */
export function spellingsOf(character: string): readonly string[] {
  const spellings = asciiSpellings.get(character) ?? spell(character);
  if (character < '\x80') asciiSpellings.set(character, spellings);
  return spellings;
}

function spell(character: string): string[] {
  const octets = Buffer.from(character);
  const json = jsonSpellings(character);
  const percent = inBothCases(octets.toString('hex')).map((hex) => hex.replace(/../g, '%$&'));
  if (character === ' ') percent.push('+');
  const spellings = new Set([
    octets.toString('latin1'),
    ...(character <= '\xff' ? [character] : []),
    ...json,
    ...percent,
    ...entitySpellings(character),
    // Twice over: JSON inside a JSON string, and a URL inside a query parameter.
    ...json.map(escapeJson),
    ...(character === '/' ? ['\\\\\\/'] : []),
    ...percent.map(encodeURIComponent),
  ]);
  return [...spellings];
}

function jsonSpellings(character: string): string[] {
  const units = Buffer.from(character, 'utf16le').swap16().toString('hex');
  const spellings = inBothCases(units).map((hex) => hex.replace(/..../g, '\\u$&'));
  const short = character === '/' ? '\\/' : escapeJson(character);
  return short === character ? spellings : [...spellings, short];
}

function entitySpellings(character: string): string[] {
  const code = character.codePointAt(0) as number;
  const name = NAMED_ENTITIES[character];
  const numbers = [code, String(code).padStart(3, '0'), ...inBothCases(code.toString(16)).map((hex) => `x${hex}`)];
  return [...numbers.map((number) => `&#${number};`), ...(name ? [`&${name};`] : [])];
}

function escapeJson(text: string): string {
  return JSON.stringify(text).slice(1, -1);
}

function inBothCases(hex: string): string[] {
  return [hex, hex.toUpperCase()];
}

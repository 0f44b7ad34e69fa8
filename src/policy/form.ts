import { ArgObject, FOLDED_LENGTH, foldName, MAX_DEPTH, type NameVariants } from './arg-object.js';
import { Undecidable } from './truth.js';

/** PHP and Express drop fields beyond this count, so the policy would judge fields that they never see. */
const MAX_FORM_FIELDS = 1000;
const MAX_NAME_LENGTH = 4096;

const LONG_NAME = new Undecidable(`the name of a field has more than ${MAX_NAME_LENGTH} characters`);
const TOO_MANY = new Undecidable(`there are more than ${MAX_FORM_FIELDS} fields`);
const BAD_NAME = new Undecidable('the name of a field has a malformed escape or malformed brackets');
const BAD_VALUE = new Undecidable('it has a malformed escape');
const REPEATED = new Undecidable('it is given more than once, or in more than one shape');
const SEMICOLON = new Undecidable('some servers end a field at an unescaped ";"');
const UNNUMBERED = new Undecidable('servers group the fields after a "[]" differently');

const PLUS = 0x2b;
const SPACE = 0x20;

type FormNode = string | Undecidable | FormNode[] | Map<string, FormNode>;

/** PHP trims a name and reads its dots and spaces as underscores. Spring and ASP.NET read `a.b` as part of `a`. */
const formNameVariants: NameVariants = (name) => {
  const own = foldName(name.trimStart().slice(0, FOLDED_LENGTH).replace(/[ .]/g, '_'));
  return name.includes('.') ? [own, foldName(name.slice(0, name.indexOf('.')))] : [own];
};

/** Reads a form body or a query. `a[b]=1` is an object; `a[]=1` and `a[0]=1` are lists. */
export function readForm(text: string): ArgObject | Undecidable {
  if (text.split(/[&;]/, MAX_FORM_FIELDS + 1).length > MAX_FORM_FIELDS) return TOO_MANY;
  const root = new Map<string, FormNode>();
  for (const field of text.split('&')) {
    // Some servers split at ";". Mark the whole field and each piece as undecidable, so that no rule can be dodged.
    const hasSemicolon = field.includes(';');
    for (const piece of hasSemicolon ? [field, ...field.split(';')] : [field]) {
      if (piece === '') continue;
      const equals = piece.includes('=') ? piece.indexOf('=') : piece.length;
      if (equals > MAX_NAME_LENGTH) return LONG_NAME;
      const names = splitName(decode(piece.slice(0, equals)));
      if (!names) return BAD_NAME;
      const value = hasSemicolon ? SEMICOLON : (decode(piece.slice(equals + 1)) ?? BAD_VALUE);
      insertField(root, names, value);
    }
  }
  return toArgObject(root);
}

function decode(text: string): string | undefined {
  try {
    return decodeURIComponent(text.includes('+') ? withSpaces(text) : text);
  } catch {
    return undefined;
  }
}

/**
 * Replaces "+" with a space in a buffer. `replaceAll` uses forty times the text's size in memory when every character
 * matches.
 */
function withSpaces(text: string): string {
  const bytes = Buffer.from(text);
  for (let at = 0; at < bytes.length; at++) {
    if (bytes[at] === PLUS) bytes[at] = SPACE;
  }
  return bytes.toString();
}

/** Splits `items[0][price]` into items, 0 and price. Returns undefined for a malformed name. */
function splitName(name: string | undefined): string[] | undefined {
  const [first, ...rest] = name?.split('[', MAX_DEPTH + 1) ?? [];
  if (first === undefined || first.includes(']')) return undefined;
  if (rest.length === 0) return [first];
  if (first === '' || rest.length >= MAX_DEPTH || !rest.every((part) => /^[^\]]*\]$/.test(part))) return undefined;
  return [first, ...rest.map((part) => part.slice(0, -1))];
}

function insertField(parent: Map<string, FormNode>, [name = '', ...rest]: readonly string[], value: FormNode): void {
  const existing = parent.get(name);
  if (existing instanceof Undecidable) return;
  if (rest.length === 0) {
    parent.set(name, existing === undefined ? value : REPEATED);
  } else if (rest[0] !== '') {
    const child = existing ?? new Map<string, FormNode>();
    parent.set(name, child instanceof Map ? child : REPEATED);
    if (child instanceof Map) insertField(child, rest, value);
  } else if (rest.length > 1) {
    parent.set(name, UNNUMBERED);
  } else if (Array.isArray(existing)) {
    existing.push(value);
  } else {
    parent.set(name, existing === undefined ? [value] : REPEATED);
  }
}

function toArgObject(nodes: ReadonlyMap<string, FormNode>): ArgObject {
  return new ArgObject(new Map([...nodes].map(([name, node]) => [name, toArgValue(node)])), formNameVariants);
}

/** An object whose names are exactly 0, 1, 2… is a list. */
function toArgValue(node: FormNode): unknown {
  if (!(node instanceof Map)) return node;
  const items = Array.from({ length: node.size }, (_, index) => node.get(String(index)));
  return items.every((item) => item !== undefined) ? items.map(toArgValue) : toArgObject(node);
}

/** What shows as nothing, passes for a space, or changes the direction of what follows. */
const UNSEEN = /((?:(?![ \n\t])[\p{C}\p{Z}\p{Default_Ignorable_Code_Point}\u2800])+)/gu;
/** Beyond these they are still spelt out, but cost no element each. */
const MAX_MARKS = 200;

function spelt(run: string): string {
  return [...run].map((one) => `‹U+${one.codePointAt(0)?.toString(16).toUpperCase().padStart(4, '0')}›`).join('');
}

export function hasUnseen(text: string): boolean {
  return text.search(UNSEEN) >= 0;
}

/** Text with such characters spelt out and marked. */
export function revealed(text: string): (Node | string)[] {
  const parts = text.split(UNSEEN).map((part, index) => (index % 2 === 0 ? part : spelt(part)));
  const marked = parts.slice(0, 2 * MAX_MARKS).map((part, index) => {
    if (index % 2 === 0) return part;
    return Object.assign(document.createElement('mark'), { className: 'unseen', textContent: part });
  });
  return [...marked, parts.slice(2 * MAX_MARKS).join('')];
}

/** The same JSON with such characters as escapes, for a text box, which can mark nothing. */
export function escapedJson(json: string): string {
  const asEscape = (unit: string): string => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
  // In JSON a raw carriage return can only be white space.
  return json.replaceAll('\r', '').replace(UNSEEN, (run) => run.replace(/[\s\S]/g, asEscape));
}

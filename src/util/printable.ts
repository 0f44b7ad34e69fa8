/** One line, with what a terminal would obey or hide spelt out: controls, line breaks and changes of direction. */
export function printable(line: string): string {
  return line.replace(/[\p{C}\p{Zl}\p{Zp}]/gu, (character) => `\\u{${character.codePointAt(0)?.toString(16)}}`);
}

export function printableLines(text: string): string {
  return text.split('\n').map(printable).join('\n');
}

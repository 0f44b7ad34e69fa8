import { toJsonText } from '../../config/write-file.js';

/** Wider than `printable`: variation selectors, fillers and odd spaces can carry text that only a model reads. */
const INVISIBLE = /(?! )[\p{C}\p{Z}\p{Default_Ignorable_Code_Point}]/gu;

/** Escapes, as JSON does, every character in a line that a terminal would act on or a reviewer could miss. */
export function escapeInvisible(line: string): string {
  return line.replace(INVISIBLE, (character) =>
    character.replace(/[\s\S]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`),
  );
}

export function toEscapedJson(value: unknown): string {
  return toJsonText(value).split('\n').map(escapeInvisible).join('\n');
}

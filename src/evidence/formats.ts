import type { JsonObject } from '../util/json.js';
import { printable } from '../util/printable.js';
import { parseRecord } from './chain-check.js';

export const FORMAT_NAMES = ['jsonl', 'json', 'csv', 'markdown'] as const;

export type FormatName = (typeof FORMAT_NAMES)[number];

/** One record to a line, and the signature on the last, so that a file of any size is written and read as a stream. */
export interface Format {
  readonly mediaType: string;
  readonly extension: string;
  start(header: string): string;
  line(record: string, isFirst: boolean): string;
  end(signature: string): string;
  /** The signature, if this is such a last line. */
  signatureIn(line: string): string | undefined;
}

export const EXPORT_OPENING = '{"format":"countersign-evidence",';

const COLUMNS = [
  'at',
  'type',
  'chain',
  'seq',
  'outcome',
  'reason_code',
  'route_id',
  'method',
  'path',
  'tool',
  'issuer',
  'subject',
  'mission_id',
  'member',
];

/** The columns, and then all else as JSON. None for a checkpoint. */
function cellsOf(record: string): string[] | undefined {
  const rest: Record<string, unknown> = { ...parseRecord(record) };
  if (rest.type === 'checkpoint' || rest.type === 'base') return undefined;
  const cells = COLUMNS.map((name) => String(rest[name] ?? ''));
  for (const name of COLUMNS) delete rest[name];
  return [...cells, JSON.stringify(rest)].map(printable);
}

/**
 * A spreadsheet runs a cell that starts like a formula. One that expects semicolons starts a cell after each, whatever
 * the quotes.
 */
function csvRow(cells: readonly string[]): string {
  const inert = (cell: string): string => cell.replace(/(^|;)(?=[\s"]*[-=+@－＝＋＠])/g, "$1'");
  return `${cells.map((cell) => `"${inert(cell).replaceAll('"', '""')}"`).join(',')}\r\n`;
}

/** In a code span nothing is markup or a link. It can hold neither a backtick nor, in a table, a bar. */
function markdownRow(cells: readonly string[]): string {
  const inert = (cell: string): string => cell && `\`${cell.replaceAll('`', '\\u0060').replaceAll('|', '\\u007c')}\``;
  return `| ${cells.map(inert).join(' | ')} |\n`;
}

const asRow = (row: (cells: readonly string[]) => string) => (record: string) => {
  const cells = cellsOf(record);
  return cells ? row(cells) : '';
};

const encoded = (text: string): string => Buffer.from(text).toString('base64');
const decoded = (text: string | undefined): string | undefined => text && Buffer.from(text, 'base64').toString();

export const FORMATS: Readonly<Record<FormatName, Format>> = {
  jsonl: {
    mediaType: 'application/jsonl',
    extension: 'jsonl',
    start: (header) => `${header}\n`,
    line: (record) => `${record}\n`,
    end: (signature) => `{"signature":${signature}}\n`,
    signatureIn: (line) => /^\{"signature":(.*)\}$/.exec(line)?.[1],
  },
  json: {
    mediaType: 'application/json',
    extension: 'json',
    start: (header) => `${header.slice(0, -1)},"items":[\n`,
    line: (record, isFirst) => `${isFirst ? '' : ','}${record}\n`,
    end: (signature) => `],"signature":${signature}}\n`,
    signatureIn: (line) => /^\],"signature":(.*)\}$/.exec(line)?.[1],
  },
  csv: {
    mediaType: 'text/csv; charset=utf-8',
    extension: 'csv',
    start: () => csvRow([...COLUMNS, 'more']),
    line: asRow(csvRow),
    end: (signature) => csvRow([...COLUMNS.map((name) => (name === 'type' ? 'signature' : '')), encoded(signature)]),
    signatureIn: (line) => decoded(/^"","signature",(?:"",)+"([\w+/=]+)"\r$/.exec(line)?.[1]),
  },
  markdown: {
    mediaType: 'text/markdown; charset=utf-8',
    extension: 'md',
    start: () => `# Countersign evidence\n\n| ${COLUMNS.join(' | ')} | more |\n${'|---'.repeat(COLUMNS.length + 1)}|\n`,
    line: asRow(markdownRow),
    end: (signature) => `<!-- signature ${encoded(signature)} -->\n`,
    signatureIn: (line) => decoded(/^<!-- signature ([\w+/=]+) -->$/.exec(line)?.[1]),
  },
};

/** The header, if this is the first line of an export in JSON or JSON Lines. */
export function headerIn(line: string): JsonObject | undefined {
  return line.startsWith(EXPORT_OPENING) ? parseRecord(line.endsWith('[') ? `${line}]}` : line) : undefined;
}

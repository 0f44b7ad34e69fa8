import type { JsonObject } from '../util/json.js';
import { printable } from '../util/printable.js';
import { parseRecord } from './chain-verifier.js';

export const FORMAT_NAMES = ['jsonl', 'json', 'csv', 'markdown'] as const;

export type FormatName = (typeof FORMAT_NAMES)[number];

/**
 * An export format. Each record has its own line and the signature comes last, so a file of any size can be streamed.
 */
export interface Format {
  readonly mediaType: string;
  readonly extension: string;
  start(header: string): string;
  line(record: string, isFirst: boolean): string;
  end(signature: string): string;
  /** Returns the signature, if `line` is the last line of an export in this format. */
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

/** Returns the cells for `COLUMNS`, then the remaining members as JSON. A checkpoint has no row. */
function cellsOf(record: string): string[] | undefined {
  const rest: Record<string, unknown> = { ...parseRecord(record) };
  if (rest.type === 'checkpoint' || rest.type === 'base') return undefined;
  const cells = COLUMNS.map((name) => String(rest[name] ?? ''));
  for (const name of COLUMNS) delete rest[name];
  return [...cells, JSON.stringify(rest)].map(printable);
}

/**
 * Escapes cells that a spreadsheet would run as formulas. A spreadsheet that expects semicolons starts a new cell after
 * each semicolon, whatever the quotes, so those positions are escaped too.
 */
function csvRow(cells: readonly string[]): string {
  const inert = (cell: string): string => cell.replace(/(^|;)(?=[\s"]*[-=+@－＝＋＠])/g, "$1'");
  return `${cells.map((cell) => `"${inert(cell).replaceAll('"', '""')}"`).join(',')}\r\n`;
}

/**
 * Each cell is a code span, in which nothing is markup or a link. A span in a table cannot hold a backtick or a bar.
 */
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

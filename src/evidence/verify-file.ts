import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { isJsonObject, type JsonObject } from '../util/json.js';
import { canonicalText } from './canonical.js';
import { ChainVerifier, parseRecord, VerificationError } from './chain-verifier.js';
import { FORMATS, headerIn } from './formats.js';
import { type Checkpoint, hasValidSignature } from './statements.js';

const MAX_LINE_BYTES = 4 * 1024 * 1024;
const NEWLINE = 0x0a;

export interface Verified {
  /** The signed statement at the end of the file. */
  readonly statement: JsonObject;
  /** Undefined unless the file holds whole chains in their canonical form. */
  readonly check: ChainVerifier | undefined;
}

/** Yields the file's lines in batches, each line with its newline. Throws a VerificationError. */
export async function* linesOf(file: string): AsyncIterable<Buffer[]> {
  let rest: Buffer = Buffer.alloc(0);
  for await (const chunk of createReadStream(file) as AsyncIterable<Buffer>) {
    const bytes = Buffer.concat([rest, chunk]);
    const lines: Buffer[] = [];
    let start = 0;
    for (let end = bytes.indexOf(NEWLINE); end >= 0; end = bytes.indexOf(NEWLINE, start)) {
      lines.push(bytes.subarray(start, end + 1));
      start = end + 1;
    }
    rest = bytes.subarray(start);
    if (rest.length > MAX_LINE_BYTES) throw new VerificationError('a line is longer than any that an export has');
    yield lines;
  }
  if (rest.length > 0) throw new VerificationError('the file ends in the middle of a line');
}

/** Verifies an export offline. The caller must still decide whether to trust its signer. Throws a VerificationError. */
export async function verifyFile(file: string, anchors?: readonly Checkpoint[]): Promise<Verified> {
  const digest = createHash('sha256');
  let check: ChainVerifier | undefined;
  // Processing lags one line behind, since the last line is the signature.
  let previousLine: Buffer | undefined;
  let lineNumber = 0;
  const take = (line: Buffer): void => {
    digest.update(line);
    if (++lineNumber === 1) check = checkFor(headerIn(textOf(line)), anchors);
    else check?.take(textOf(line).replace(/^,/, ''));
  };
  try {
    for await (const lines of linesOf(file)) {
      for (const line of lines) {
        if (previousLine) take(previousLine);
        previousLine = line;
      }
    }
    lineNumber++;
    const statement = statementIn(previousLine ? textOf(previousLine) : '');
    check?.finish();
    if (statement.sha256 !== digest.digest('hex'))
      throw new VerificationError('the file was changed after it was signed');
    const { finding } = statement;
    if (isJsonObject(finding) && finding.valid !== true) {
      throw new VerificationError(`the gateway found a break: ${JSON.stringify(finding.first_break)}`);
    }
    if (anchors && !check)
      throw new VerificationError('only a whole export in JSON or JSON Lines can be held to an anchor');
    return { statement, check };
  } catch (error) {
    throw error instanceof VerificationError
      ? new VerificationError(error.message, { line: lineNumber, ...error.location })
      : error;
  }
}

function textOf(line: Buffer): string {
  return line.toString('utf8', 0, line.length - 1);
}

function checkFor(
  header: JsonObject | undefined,
  anchors: readonly Checkpoint[] | undefined,
): ChainVerifier | undefined {
  if (!header) return undefined;
  if (header.version !== 1) throw new VerificationError('a newer release wrote this export');
  if (header.filter) return undefined;
  return new ChainVerifier(Array.isArray(header.keys) ? header.keys : [], anchors);
}

function statementIn(line: string): JsonObject {
  for (const format of Object.values(FORMATS)) {
    const statement = parseRecord(format.signatureIn(line) ?? '');
    if (statement.type !== 'export') continue;
    if (statement.version !== 1) throw new VerificationError('a newer release wrote this export');
    // The line must match exactly, since the digest does not cover it. Check the signature first: a statement with no
    // canonical form fails that check, but would make `canonicalText` throw.
    if (hasValidSignature(statement) && format.end(canonicalText(statement)) === `${line}\n`) return statement;
    throw new VerificationError("the export's signature does not hold");
  }
  throw new VerificationError(
    'the file does not end with its signature: it was cut short or added to, or is no export',
  );
}

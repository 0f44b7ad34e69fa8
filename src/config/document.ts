import { type Document, isAlias, isMap, isNode, isScalar, isSeq, LineCounter, parseDocument, visit } from 'yaml';
import type { z } from 'zod';
import { messageOf } from '../model/refusal.js';
import { ConfigError, type Fault, fileError } from './faults.js';
import { describeIssues } from './issues.js';
import { decodeText, readBytes } from './text.js';

export type KeyPath = readonly PropertyKey[];

/** A parsed YAML or JSON file that remembers the line of each key. */
export class SourceDocument {
  readonly file: string;
  readonly value: unknown;
  readonly #tree: Document;
  readonly #lines = new LineCounter();

  static read(file: string): SourceDocument {
    return new SourceDocument(readBytes(file), file);
  }

  /** Throws a ConfigError unless the bytes are one well-formed document. */
  constructor(bytes: Uint8Array, file: string) {
    this.file = file;
    // Pretty errors quote the source, which may hold a secret.
    const options = { lineCounter: this.#lines, prettyErrors: false, merge: true, stringKeys: true };
    this.#tree = parseDocument(decodeText(bytes, file), { ...options, resolveKnownTags: false, logLevel: 'error' });
    const faults = [...this.#syntaxFaults(), ...this.#numberFaults()];
    if (faults.length > 0) throw new ConfigError(faults);
    try {
      this.value = this.#tree.toJS();
      JSON.stringify(this.value);
    } catch (error) {
      const problem = `an alias cannot be resolved (${messageOf(error).split(/[:\n]/)[0]})`;
      throw fileError(file, problem, 'Define each anchor before its alias, and quote text that starts with "*"');
    }
  }

  /** The value as the schema gives it back. Throws a ConfigError with every fault, `earlier` ones included. */
  validate<T>(schema: z.ZodType<T>, value: unknown = this.value, earlier: readonly Fault[] = []): T {
    const result = schema.safeParse(value);
    if (result.success && earlier.length === 0) return result.data;
    const faults = describeIssues(result.error?.issues ?? [], schema, value)
      .map(({ path, problem, remedy }) => this.fault(path, problem, remedy))
      .filter((fault) => !earlier.some(({ key }) => key === fault.key));
    throw new ConfigError([...earlier, ...faults].sort((a, b) => a.line - b.line));
  }

  fault(path: KeyPath, problem: string, remedy: string): Fault {
    const key = path.map((part) => (typeof part === 'number' ? `[${part}]` : `.${String(part)}`)).join('');
    return { file: this.file, line: this.#lineOf(path), key: key.replace(/^\./, ''), problem, remedy };
  }

  /** The line of the key, or of its nearest parent that is there. */
  #lineOf(path: KeyPath): number {
    let node: unknown = this.#tree.contents;
    let offset = 0;
    for (const part of path) {
      if (isAlias(node)) node = node.resolve(this.#tree);
      const pair = isMap(node) ? node.items.find(({ key }) => isScalar(key) && key.value === part) : undefined;
      const item = isSeq(node) && typeof part === 'number' ? node.items[part] : undefined;
      const start = pair?.key ?? item;
      if (!isNode(start)) break;
      offset = start.range?.[0] ?? offset;
      node = pair ? pair.value : item;
    }
    return this.#lines.linePos(offset).line;
  }

  #faultAt(offset: number, problem: string, remedy: string): Fault {
    return { file: this.file, line: Math.max(1, this.#lines.linePos(offset).line), key: '', problem, remedy };
  }

  #syntaxFaults(): Fault[] {
    // The first error derails the parser, so those after it are mostly noise.
    const first = this.#tree.errors[0] ?? this.#tree.warnings[0];
    if (!first) return [];
    const problem = SYNTAX_PROBLEMS[first.code] ?? `this is not valid YAML or JSON (${first.message.split(': ')[0]})`;
    const remedy = SYNTAX_REMEDIES[first.code] ?? 'Check the indentation and brackets, and quote text with symbols';
    return [this.#faultAt(first.pos[0], problem, remedy)];
  }

  #numberFaults(): Fault[] {
    const faults: Fault[] = [];
    visit(this.#tree, {
      Scalar: (_key, { value, source, range }) => {
        if (typeof value !== 'number' || survivesAsDouble(source ?? '', value)) return;
        faults.push(
          this.#faultAt(range?.[0] ?? 0, 'this number would not be read as it is written', 'Put it in quotes'),
        );
      },
    });
    return faults;
  }
}

const SYNTAX_PROBLEMS: Readonly<Record<string, string>> = {
  DUPLICATE_KEY: 'this key is given twice',
  MULTIPLE_DOCS: 'a second document starts here',
  TAB_AS_INDENT: 'this line is indented with a tab',
  TAG_RESOLVE_FAILED: 'a value that starts with "!" is a YAML tag',
};

const SYNTAX_REMEDIES: Readonly<Record<string, string>> = {
  DUPLICATE_KEY: 'Keep one of the two',
  MULTIPLE_DOCS: 'Remove the "---" line',
  TAB_AS_INDENT: 'Indent with spaces',
  TAG_RESOLVE_FAILED: 'Put the value in quotes, as in "!="',
};

/** False for a number that loses digits, and for one like 0123 or 0x1F that was probably meant as text. */
function survivesAsDouble(source: string, value: number): boolean {
  const digitsOf = (text: string): string => text.replace(/e.*|\D/gi, '').replace(/^0+|0+$/g, '');
  return Number.isFinite(value) && !/^[-+]?0[\dxo]/.test(source) && digitsOf(source) === digitsOf(String(value));
}

import { findNodeAtLocation, type JSONPath, type Node, parseTree, visit } from 'jsonc-parser';
import { INEXACT_NUMBER, REPEATED_KEY, type Syntax, type SyntaxFault, survivesAsDouble } from './syntax.js';

const MAX_DEPTH = 100;
const MAX_FAULTS = 20;

/**
 * Returns undefined unless the text is JSON. Any JSON is YAML too, but this is many times faster, and bundles can be
 * large.
 */
export function readJson(text: string): Syntax | undefined {
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch {
    return undefined;
  }
  const faults = findFaults(text);
  let tree: Node | undefined;
  return {
    value,
    faults,
    offsetOf(path) {
      tree ??= parseTree(text) as Node;
      for (let length = path.length; length > 0; length--) {
        const node = findNodeAtLocation(tree, path.slice(0, length) as JSONPath);
        if (node) return (node.parent?.type === 'property' ? node.parent : node).offset;
      }
      return 0;
    },
  };
}

function findFaults(text: string): SyntaxFault[] {
  const faults: SyntaxFault[] = [];
  const open: (Set<string> | undefined)[] = [];
  const stopVisiting = new Error();
  const report = (fault: SyntaxFault, isFatal = false): void => {
    if (faults.push(fault) >= MAX_FAULTS || isFatal) throw stopVisiting;
  };
  const begin = (keys: Set<string> | undefined, offset: number): undefined => {
    if (open.push(keys) <= MAX_DEPTH) return;
    report({ offset, problem: `this is nested more than ${MAX_DEPTH} deep`, remedy: 'Flatten it' }, true);
  };
  try {
    visit(text, {
      onObjectBegin: (offset) => begin(new Set(), offset),
      onArrayBegin: (offset) => begin(undefined, offset),
      onObjectEnd: () => void open.pop(),
      onArrayEnd: () => void open.pop(),
      onObjectProperty(key, offset) {
        if (open.at(-1)?.has(key)) report({ offset, ...REPEATED_KEY });
        open.at(-1)?.add(key);
      },
      onLiteralValue(value, offset, length) {
        if (typeof value !== 'number' || survivesAsDouble(text.slice(offset, offset + length), value)) return;
        report({ offset, ...INEXACT_NUMBER });
      },
    });
  } catch (error) {
    if (error !== stopVisiting) throw error;
  }
  return faults;
}

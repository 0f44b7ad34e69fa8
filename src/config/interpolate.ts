import { resolve } from 'node:path';
import { isJsonObject } from '../util/json.js';
import type { KeyPath, SourceDocument } from './document.js';
import { ConfigError, type Fault } from './faults.js';
import { readText } from './text.js';

export type Environment = Readonly<Record<string, string | undefined>>;

export interface Interpolated {
  readonly value: unknown;
  /** Every text that was read from the environment or a file. Any of them may be a secret. */
  readonly substitutions: readonly string[];
  /** The files that were read. */
  readonly files: readonly string[];
  readonly faults: readonly Fault[];
}

/** Fills in `${NAME}` and `${file:PATH}` after parsing, so that what they hold stays text. `$${` is a plain `${`. */
export function interpolate(document: SourceDocument, baseDir: string, env: Environment): Interpolated {
  const substitutions = new Set<string>();
  const files = new Set<string>();
  const faults: Fault[] = [];

  const fromFile = (name: string, path: KeyPath): string | undefined => {
    const file = resolve(baseDir, name);
    files.add(file);
    try {
      const text = readText(file).replace(/\n+$/, '');
      if (text !== '') return text;
      faults.push(document.fault(path, `${name} is empty`, 'Put the value in it'));
    } catch (error) {
      if (!(error instanceof ConfigError)) throw error;
      faults.push(...error.faults.map(({ problem, remedy }) => document.fault(path, `${name}: ${problem}`, remedy)));
    }
    return undefined;
  };

  const fromEnvironment = (name: string, path: KeyPath): string | undefined => {
    if (!/^[A-Za-z_]\w*$/.test(name)) {
      const remedy = 'Write ${NAME} or ${file:PATH}, or $${ for a plain ${';
      faults.push(document.fault(path, 'this ${…} is not a reference', remedy));
      return undefined;
    }
    if (Object.hasOwn(env, name) && env[name]) return env[name];
    faults.push(document.fault(path, `the environment variable ${name} is unset or empty`, `Set ${name}`));
    return undefined;
  };

  const fill = (value: unknown, path: KeyPath): unknown => {
    if (Array.isArray(value)) return value.map((item, index) => fill(item, [...path, index]));
    if (isJsonObject(value)) {
      return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, fill(item, [...path, key])]));
    }
    if (typeof value !== 'string') return value;
    return value.replace(/\$\$\{|\$\{(?:([^}]*)\})?/g, (whole, name = '') => {
      if (whole === '$${') return '${';
      const text = name.startsWith('file:') ? fromFile(name.slice(5), path) : fromEnvironment(name, path);
      if (text !== undefined) substitutions.add(text);
      return text ?? whole;
    });
  };

  const value = fill(document.value, []);
  return { value, substitutions: [...substitutions], files: [...files], faults };
}

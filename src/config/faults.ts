/** One thing wrong with a config, policy, bundle or key file, and what to do about it. */
export interface Fault {
  readonly file: string;
  readonly line: number;
  /** Such as `routes[0].accept`; empty when the fault is in the file as a whole. */
  readonly key: string;
  readonly problem: string;
  readonly remedy: string;
}

/** Files that cannot be used. The message has a line for each fault, and never quotes a secret. */
export class ConfigError extends Error {
  override readonly name = 'ConfigError';
  readonly faults: readonly Fault[];

  constructor(faults: readonly Fault[]) {
    super(faults.map(formatFault).join('\n'));
    this.faults = faults;
  }
}

export function formatFault({ file, line, key, problem, remedy }: Fault): string {
  return `${file}:${line}: ${key === '' ? '' : `${key}: `}${problem}. ${remedy}.`;
}

export function fileError(file: string, problem: string, remedy: string, line = 1): ConfigError {
  return new ConfigError([{ file, line, key: '', problem, remedy }]);
}

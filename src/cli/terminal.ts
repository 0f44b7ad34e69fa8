import { Option } from 'commander';

/** A user error that is not in a file. Its message says what to do. */
export class UsageError extends Error {}

export function configOption(): Option {
  return new Option('-c, --config <file>', 'the config file').default('countersign.yaml');
}

export function indent(text: string, by = '  '): string {
  return text.replace(/^/gm, by);
}

/** Resolves on the first SIGINT or SIGTERM. A second one ends the process at once. */
export function untilStopped(): Promise<void> {
  return new Promise((resolve) => {
    const stop = (): void => {
      process.off('SIGINT', stop).off('SIGTERM', stop);
      resolve();
    };
    process.on('SIGINT', stop).on('SIGTERM', stop);
  });
}

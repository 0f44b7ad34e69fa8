import { dirname, resolve } from 'node:path';
import { z } from 'zod';
import { findConflicts } from './conflicts.js';
import { SourceDocument } from './document.js';
import { type Environment, interpolate } from './interpolate.js';
import type { RouteConfig } from './route-schema.js';
import { configSchema, type Settings } from './schema.js';
import { parseHttpUrl } from './values.js';

/** A valid config file. Durations are milliseconds, sizes are bytes, and the files that it names are absolute paths. */
export interface Config extends Settings {
  readonly routes: RouteConfig[];
  readonly document: SourceDocument;
  /** What `${…}` stood for. */
  readonly substitutions: readonly string[];
}

/** Reads the config file alone, not the policies, bundles and keys that it names. Throws a ConfigError. */
export function loadConfig(file: string, env: Environment = process.env): Config {
  const document = SourceDocument.read(file);
  const baseDir = dirname(resolve(file));
  const { value, substitutions, faults } = interpolate(document, baseDir, env);
  const conflicts = findConflicts(value).map(({ path, problem, remedy }) => document.fault(path, problem, remedy));
  const settings = document.validate(configSchema, value, [...faults, ...conflicts]);
  const locate = (path: string | undefined): string | undefined => path && resolve(baseDir, path);
  return {
    ...settings,
    document,
    substitutions,
    data_dir: resolve(baseDir, settings.data_dir),
    issuers: settings.issuers.map((issuer) => ({ ...issuer, jwks_file: locate(issuer.jwks_file) })),
    bundles: settings.bundles.map((bundle) => ({
      ...bundle,
      source: parseHttpUrl(bundle.source) ? bundle.source : resolve(baseDir, bundle.source),
      public_key: resolve(baseDir, bundle.public_key),
    })),
    routes: settings.routes.map((route) => ({
      ...route,
      id: route.id ?? route.path,
      policy: locate(route.policy),
      upstream_ca: locate(route.upstream_ca),
    })),
  };
}

/** The config's `data_dir` alone, for commands that have no need of its secrets. Throws a ConfigError. */
export function loadDataDir(file: string, env: Environment = process.env): string {
  const document = SourceDocument.read(file);
  const baseDir = dirname(resolve(file));
  const { value, faults } = interpolate(document, baseDir, env);
  const schema = z.object({ data_dir: configSchema.shape.data_dir });
  const ownFaults = faults.filter(({ key }) => key === 'data_dir');
  return resolve(baseDir, document.validate(schema, value, ownFaults).data_dir);
}

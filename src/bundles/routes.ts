import type { KeyPath, SourceDocument } from '../config/document.js';
import { ConfigError, type Fault } from '../config/faults.js';
import { parseTemplate, type TemplatePart } from '../routing/path-table.js';
import { RouteTable } from '../routing/route-table.js';
import type { BundleDefinition, RouteDefinition } from './schema.js';

/** A route with its API's audience and the bundle's freshness defaults filled in. */
export interface BundleRoute extends RouteDefinition {
  readonly freshness_class: string;
  /** The route's position in the file. */
  readonly at: KeyPath;
}

export function listRoutes(bundle: BundleDefinition): BundleRoute[] {
  const audiences = new Map(bundle.apis?.map(({ api_id, audience }) => [api_id, audience]));
  return bundle.route_groups.flatMap(({ api_id, routes }, group) =>
    routes.map((route, index) => ({
      ...route,
      audience: route.audience ?? (api_id && audiences.get(api_id)),
      freshness_class: route.freshness_class ?? bundle.default_freshness_class,
      max_staleness_seconds: route.max_staleness_seconds ?? bundle.default_max_staleness_seconds,
      at: ['route_groups', group, 'routes', index],
    })),
  );
}

const PRECEDENCE: Readonly<Record<TemplatePart['type'], string>> = { literal: 'a', param: 'b', rest: 'c' };

/** Of two templates that match, the one with a literal where they first differ wins. Throws a ConfigError for a tie. */
export function indexRoutes(routes: readonly BundleRoute[], document: SourceDocument): RouteTable<BundleRoute> {
  const shapes = new Set<string>();
  const ties: Fault[] = [];
  const ranked = routes.map((route) => {
    // The schema has checked the template.
    const parts = parseTemplate(route.path_template) as TemplatePart[];
    const rank = parts.map(({ type }) => PRECEDENCE[type]).join('');
    const shape = JSON.stringify([route.method, rank, parts.filter(({ type }) => type === 'literal')]);
    if (shapes.has(shape)) {
      const problem = 'an earlier route matches exactly the same requests';
      ties.push(document.fault([...route.at, 'path_template'], problem, 'Merge their allowed_sources'));
    }
    shapes.add(shape);
    return { route, parts, rank };
  });
  if (ties.length > 0) throw new ConfigError(ties);
  const table = new RouteTable<BundleRoute>();
  ranked.sort((a, b) => Number(a.rank > b.rank) - Number(a.rank < b.rank));
  for (const { parts, route } of ranked) table.add(parts, [route.method], route);
  return table;
}

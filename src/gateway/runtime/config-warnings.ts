import type { Fault } from '../../config/faults.js';
import type { Config } from '../../config/load.js';
import type { RouteConfig } from '../../config/route-schema.js';
import type { Policy } from '../../policy/policy.js';
import { PathTable, parseTemplate, type TemplatePart } from '../../routing/path-table.js';

interface RouteWithPolicy {
  readonly config: RouteConfig;
  readonly policy: Policy | undefined;
}

/** Finds settings that are valid but probably a mistake. */
export function findConfigWarnings(routes: readonly RouteWithPolicy[], { document, authority }: Config): Fault[] {
  const warnings: Fault[] = [];
  const earlier = new PathTable<RouteWithPolicy & { readonly isOpenEnded: boolean }>();
  for (const [index, route] of routes.entries()) {
    const { path, methods } = route.config;
    const parts = parseTemplate(path) as TemplatePart[];
    const isOpenEnded = parts.at(-1)?.type === 'rest';
    // No literal can be "{}", so only a template that takes any segment there matches this.
    const sample = parts
      .filter((part) => part.type !== 'rest')
      .map((part) => (part.type === 'literal' ? part.text : '{}'));
    const shadow = earlier.first(sample, ({ config: { methods: earlierMethods }, isOpenEnded: takesRest }) => {
      const coversPath = takesRest || !isOpenEnded;
      const coversMethods = !earlierMethods || methods?.every((method) => earlierMethods.includes(method)) === true;
      return coversPath && coversMethods;
    });
    if (shadow) {
      const problem = `no request gets here, since the route ${shadow.config.id} comes first`;
      warnings.push(document.fault(['routes', index, 'path'], problem, 'Put the narrower route first'));
    }
    earlier.add(parts, { ...route, isOpenEnded });

    if (!authority && route.config.accept.includes('passport')) {
      warnings.push(document.fault(['routes', index, 'accept'], 'nothing issues passports', 'Add "authority: {}"'));
    }

    const unknown = route.policy?.params.find((name) => !path.includes(`{${name}}`));
    if (unknown) {
      const problem = `the policy reads request.params.${unknown}, which this route does not have`;
      warnings.push(document.fault(['routes', index, 'policy'], problem, 'Check its spelling against the path'));
    }
  }
  return warnings;
}

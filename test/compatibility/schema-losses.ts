import { isDeepStrictEqual } from 'node:util';

const LOWER_BOUNDS = ['minimum', 'exclusiveMinimum', 'minLength', 'minItems'];
const UPPER_BOUNDS = ['maximum', 'exclusiveMaximum', 'maxLength', 'maxItems'];
const NESTED = ['items', 'additionalProperties', 'propertyNames'];
const PLAIN = ['type', 'enum', 'const', 'default', 'required', ...LOWER_BOUNDS, ...UPPER_BOUNDS];

export const mapValues = (object, change) =>
  Object.fromEntries(Object.entries(object).map(([name, value]) => [name, change(value, name)]));

/** The parts of a JSON Schema that `lossesOf` compares. Whether one pattern takes all that another does is not judged. */
export function essenceOf(schema) {
  if (typeof schema !== 'object') return schema;
  const branches = schema.anyOf ?? schema.oneOf;
  const pick = (names, change) => names.filter((name) => name in schema).map((name) => [name, change(schema[name])]);
  return {
    ...Object.fromEntries([...pick(PLAIN, (value) => value), ...pick(NESTED, essenceOf).filter(([, one]) => one)]),
    ...(schema.properties && { properties: mapValues(schema.properties, essenceOf) }),
    ...(branches && { anyOf: branches.map(essenceOf) }),
  };
}

const valuesOf = (schema) => schema.enum ?? ('const' in schema ? [schema.const] : undefined);

function branchesOf({ anyOf, ...schema }) {
  if (anyOf) return anyOf.flatMap(branchesOf);
  return Array.isArray(schema.type) ? schema.type.map((type) => ({ ...schema, type })) : [schema];
}

/** What the schema `old` took or assumed, and `now` does not. Additions and order do not count. */
export function lossesOf(old, now, path) {
  if (now === undefined) return [`${path} is gone`];
  const keepsDefault = !('default' in old) || isDeepStrictEqual(old.default, now.default);
  const nearest = (branch) =>
    branchesOf(now)
      .map((candidate) => lossesOfBranch(branch, candidate, path))
      .reduce((fewest, losses) => (losses.length < fewest.length ? losses : fewest));
  return [
    ...(keepsDefault ? [] : [`${path} no longer defaults to ${JSON.stringify(old.default)}`]),
    ...branchesOf(old).flatMap(nearest),
  ];
}

function lossesOfBranch(old, now, path) {
  const keepsType = !now.type || now.type === old.type || (now.type === 'number' && old.type === 'integer');
  const dropped = valuesOf(now) ? (valuesOf(old) ?? ['any value']).filter((one) => !valuesOf(now).includes(one)) : [];
  const tightened = [
    ...LOWER_BOUNDS.filter((bound) => now[bound] > (old[bound] ?? -Infinity)),
    ...UPPER_BOUNDS.filter((bound) => now[bound] < (old[bound] ?? Infinity)),
  ];
  const demanded = (now.required ?? []).filter((key) => !old.required?.includes(key));
  return [
    ...(keepsType ? [] : [`${path} no longer takes the type ${old.type}`]),
    ...dropped.map((value) => `${path} no longer takes ${value}`),
    ...tightened.map((bound) => `${path} has a tighter ${bound}`),
    ...demanded.map((key) => `${path}.${key} is newly required`),
    ...Object.entries(old.properties ?? {}).flatMap(([key, one]) =>
      lossesOf(one, now.properties?.[key], `${path}.${key}`),
    ),
    ...NESTED.filter((name) => old[name]).flatMap((name) => lossesOf(old[name], now[name], `${path}[${name}]`)),
  ];
}

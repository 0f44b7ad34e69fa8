import { isJsonObject, type JsonObject } from '../../util/json.js';

/** Returns the replacement text, or undefined to remove the member. */
type Rewrite = (text: string) => string | undefined;

const DESCRIPTION_KEYS = ['title', 'description'];
/** JSON Schema's keywords whose value is a schema or a list of them. */
const HOLDS_SCHEMAS = [
  'items',
  'prefixItems',
  'additionalItems',
  'unevaluatedItems',
  'contains',
  'propertyNames',
  'contentSchema',
  'additionalProperties',
  'unevaluatedProperties',
  'allOf',
  'anyOf',
  'oneOf',
  'not',
  'if',
  'then',
  'else',
];
/** JSON Schema's keywords whose value maps names to schemas. */
const NAMES_SCHEMAS = ['properties', 'patternProperties', 'dependentSchemas', '$defs', 'definitions'];

/**
 * Rewrites a tool's titles and descriptions. It follows the schema's structure, because a `description` inside a
 * default, an enum or `_meta` is data.
 */
export function rewriteDescriptions(tool: JsonObject, rewrite: Rewrite): JsonObject {
  return mapMembers(inObject(tool, rewrite), (value, key) => {
    if (key === 'annotations' && isJsonObject(value)) return inObject(value, rewrite);
    return key === 'inputSchema' || key === 'outputSchema' ? inSchema(value, rewrite) : value;
  });
}

function inSchema(schema: unknown, rewrite: Rewrite): unknown {
  if (Array.isArray(schema)) return schema.map((item) => inSchema(item, rewrite));
  if (!isJsonObject(schema)) return schema;
  return mapMembers(inObject(schema, rewrite), (value, key) => {
    if (HOLDS_SCHEMAS.includes(key)) return inSchema(value, rewrite);
    if (!NAMES_SCHEMAS.includes(key) || !isJsonObject(value)) return value;
    return mapMembers(value, (member) => inSchema(member, rewrite));
  });
}

function inObject(object: JsonObject, rewrite: Rewrite): JsonObject {
  return mapMembers(object, (value, key) =>
    DESCRIPTION_KEYS.includes(key) && typeof value === 'string' ? rewrite(value) : value,
  );
}

function mapMembers(object: JsonObject, map: (value: unknown, key: string) => unknown): JsonObject {
  const members = Object.entries(object).map(([key, value]) => [key, map(value, key)]);
  return Object.fromEntries(members.filter(([, value]) => value !== undefined));
}

/** Every title and description, in order. */
export function descriptionsOf(tool: JsonObject): string[] {
  const texts: string[] = [];
  rewriteDescriptions(tool, (text) => void texts.push(text));
  return texts;
}

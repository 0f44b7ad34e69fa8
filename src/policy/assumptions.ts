import { isDeepStrictEqual } from 'node:util';
import { type Condition, testCondition } from './condition.js';
import { toDecimal } from './decimal.js';
import { Facts } from './facts.js';
import { OPERATORS, type OperatorName } from './operators.js';
import { type Sample, samplesAround } from './samples.js';
import { Undecidable } from './truth.js';
import { resolve, type ValuePath } from './value-path.js';

interface Assumption {
  readonly condition: Condition;
  readonly holds: boolean;
}

interface ArgumentState {
  readonly assumptions: readonly Assumption[];
  /** Those that the claims leave possible. Undefined where samples cannot stand for this argument. */
  readonly samples: readonly Sample[] | undefined;
}

/** What is assumed of each argument, by its path. Each is taken to be free of the others, which errs towards "possible". */
export type Assumptions = ReadonlyMap<string, ArgumentState>;

/** In comparisons, roughly: a few milliseconds. */
const WORK_BUDGET = 30_000;
const MAX_CONSTANTS = 500;
/** A sample cannot answer these for the other values that it stands for. */
const TEXT_OPERATORS: readonly OperatorName[] = ['contains', 'starts_with', 'ends_with', 'matches'];

export function readsArgs({ path, valueFrom }: Condition): boolean {
  return isArgument(path) || isArgument(valueFrom);
}

/** Finds the contradictions among assumptions about the arguments. It misses some, and never makes one up. */
export class AssumptionSolver {
  readonly #facts: Facts;
  readonly #constants = new Map<string, unknown[]>();
  readonly #samples = new Map<string, Sample[] | undefined>();
  #budget = WORK_BUDGET;

  /** `conditions` are all those that it may be asked about. */
  constructor(conditions: readonly Condition[], facts: Facts) {
    this.#facts = facts;
    for (const condition of conditions) {
      const key = keyOf(condition);
      const constants = this.#constants.get(key) ?? [];
      if (constants.length <= MAX_CONSTANTS) this.#constants.set(key, constants.concat(this.#constantsOf(condition)));
    }
  }

  get isOverBudget(): boolean {
    return this.#budget <= 0;
  }

  /** The assumptions with one more, or undefined if no arguments could meet them all. */
  assume(assumed: Assumptions, condition: Condition, holds: boolean): Assumptions | undefined {
    if (this.isOverBudget) return assumed;
    const key = keyOf(condition);
    const assumption = { condition, holds };
    const before = assumed.get(key) ?? { assumptions: [], samples: this.#samplesFor(key) };
    const constants = this.#constantsOf(condition);
    this.#budget -=
      1 + assumed.size + before.assumptions.length + (before.samples?.length ?? 0) * (1 + constants.length);
    if (before.assumptions.some((earlier) => contradicts(earlier, assumption) || contradicts(assumption, earlier)))
      return undefined;
    const samples = readsOneValue(condition)
      ? before.samples?.filter((sample) => this.#maySatisfy(sample, assumption, constants))
      : before.samples;
    if (samples?.length === 0) return undefined;
    return new Map(assumed).set(key, { assumptions: [...before.assumptions, assumption], samples });
  }

  #samplesFor(key: string): Sample[] | undefined {
    if (!this.#samples.has(key)) {
      const constants = this.#constants.get(key) ?? [];
      this.#samples.set(key, constants.length > MAX_CONSTANTS ? undefined : samplesAround(constants));
    }
    return this.#samples.get(key);
  }

  #constantsOf({ value, valueFrom }: Condition): unknown[] {
    if (isArgument(valueFrom)) return [];
    return (valueFrom ? resolve(valueFrom, this.#facts) : [value]).flat();
  }

  /** Whether any value that the sample stands for might make the claim true. */
  #maySatisfy({ value, standsFor }: Sample, { condition, holds }: Assumption, constants: readonly unknown[]): boolean {
    const { path, operator, valueFrom } = condition;
    if (standsFor !== 'itself' && (TEXT_OPERATORS.includes(operator) || isArgument(valueFrom))) return true;
    // To an identity, "7" and "7.0" differ.
    if (standsFor === 'numbers' && valueFrom?.root.isIdentity && constants.some(toDecimal)) return true;
    const onSample = { ...condition, path: withoutSteps(path), valueFrom: valueFrom && withoutSteps(valueFrom) };
    const truth = testCondition(onSample, new Facts(this.#facts.action, { value }));
    // A lenient parser may read "1st" as this number, and not as its neighbour.
    if (standsFor === 'numbers' && truth instanceof Undecidable) return constants.some(isNonCanonicalNumber);
    return truth === holds;
  }
}

function isArgument(path: ValuePath | undefined): path is ValuePath & { readonly rootName: 'args' } {
  return path?.rootName === 'args';
}

/** The same for every spelling of the path of the argument that the condition reads. */
function keyOf({ path, valueFrom }: Condition): string {
  return JSON.stringify((isArgument(path) ? path : valueFrom)?.steps);
}

function readsOneValue({ path, valueFrom }: Condition): boolean {
  return !isArgument(path) || !(path.ranges || isArgument(valueFrom));
}

/** So that a sample can be given as the whole of the arguments. */
function withoutSteps(path: ValuePath): ValuePath {
  return isArgument(path) ? { ...path, steps: [] } : path;
}

function isNonCanonicalNumber(constant: unknown): boolean {
  return typeof constant === 'string' && /\d/.test(constant) && !toDecimal(constant);
}

function contradicts(assumedTrue: Assumption, assumedFalse: Assumption): boolean {
  return assumedTrue.holds && !assumedFalse.holds && implies(assumedTrue.condition, assumedFalse.condition);
}

/** Whether `b` cannot be false while `a` is true. */
function implies(a: Condition, b: Condition): boolean {
  if (a.path.text !== b.path.text || a.valueFrom?.text !== b.valueFrom?.text) return false;
  if (a.each === 'any' && b.each === 'all') return false;
  if (a.operator === b.operator && isDeepStrictEqual(operandOf(a), operandOf(b))) return true;
  const isAffix = a.operator === 'starts_with' || a.operator === 'ends_with';
  const carriesOver = isAffix && (b.operator === a.operator || b.operator === 'contains');
  return carriesOver && OPERATORS[b.operator].test(a.value, b.value, Object.is) === true;
}

function operandOf({ operator, value }: Condition): unknown {
  return operator === 'matches' ? (value as { pattern(): string }).pattern() : value;
}

import type { JsonObject } from '../../util/json.js';
import { classify, type DriftClass } from './classify.js';
import type { Definition, ListedTool, Listing } from './definition.js';
import type { Pin, Pins } from './lock-file.js';

export interface ToolChange {
  readonly name: string;
  readonly classes: readonly DriftClass[];
  /** Whether the change blocks the tool until it is pinned again. */
  readonly isMaterial: boolean;
  readonly pinned: JsonObject | undefined;
  readonly current: JsonObject | undefined;
  /**
   * `current`, plus the other protocol generation's definition if any. Pass this to `pinTool` to approve the change.
   */
  readonly served: readonly JsonObject[];
  readonly pinnedOrigin: string | undefined;
  readonly currentOrigin: string;
}

/** Whether the listed tool matches its pin, ignoring whitespace in descriptions. */
export function matchesPin(pin: Pin, { definitions, isAmbiguous }: ListedTool): boolean {
  return (
    !isAmbiguous &&
    definitions.every((seen) => pin.definitions.some(({ normalizedHash }) => normalizedHash === seen.normalizedHash))
  );
}

/** Returns the changes sorted by tool name. */
export function findChanges(pins: Pins, listing: Listing, origin: string): ToolChange[] {
  const names = [...new Set([...pins.keys(), ...listing.keys()])].sort();
  return names.flatMap((name) => findChange(name, pins.get(name), listing.get(name), origin) ?? []);
}

export function findChange(
  name: string,
  pin: Pin | undefined,
  listed: ListedTool | undefined,
  origin: string,
): ToolChange | undefined {
  const [pinned, current] = pairToShow(pin?.definitions ?? [], listed?.definitions ?? []);
  const classes: DriftClass[] = pinned && current ? classify(pinned, current) : [];
  if (!pin) classes.push('new');
  if (!listed) classes.push('removed');
  if (listed?.isAmbiguous) classes.push('ambiguous');
  if (pin && listed && pin.origin !== origin) classes.push('changed_origin');
  if (classes.length === 0) return undefined;
  return {
    name,
    classes,
    isMaterial: classes.some((one) => one !== 'whitespace_only'),
    pinned: pinned?.value,
    current: current?.value,
    served: listed?.isAmbiguous ? [] : (listed?.definitions.map(({ value }) => value) ?? []),
    pinnedOrigin: pin?.origin,
    currentOrigin: origin,
  };
}

/** Picks the pair to show a reviewer: the served definition that differs most, and the pinned one closest to it. */
function pairToShow(
  pinned: readonly Definition[],
  seen: readonly Definition[],
): [Definition | undefined, Definition | undefined] {
  const pinnedMatch = (of: Definition | undefined, by: 'normalizedHash' | 'sha256'): Definition | undefined =>
    pinned.find((one) => one[by] === of?.[by]);
  const current =
    seen.find((one) => !pinnedMatch(one, 'normalizedHash')) ??
    seen.find((one) => !pinnedMatch(one, 'sha256')) ??
    seen[0];
  const sameContent = pinnedMatch(current, 'sha256') ?? pinnedMatch(current, 'normalizedHash');
  const sameGeneration = current && pinned[seen.indexOf(current)];
  return [sameContent ?? sameGeneration ?? pinned[0], current];
}

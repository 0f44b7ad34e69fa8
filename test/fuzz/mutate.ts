/** Gives whole numbers below a bound, the same for the same seed. */
export function seeded(seed) {
  let state = seed >>> 0;
  const below = (bound) => {
    state = (state + 0x9e3779b9) >>> 0;
    let mixed = Math.imul(state ^ (state >>> 16), 0x21f0aaad);
    mixed = Math.imul(mixed ^ (mixed >>> 15), 0x735a2d97);
    return ((mixed ^ (mixed >>> 15)) >>> 0) % bound;
  };
  return { below, pick: (items) => items[below(items.length)] };
}

const PIECES = [
  ...'"\\()=;:,.?&/%+-_*@#{}[] \t01aA\xe9\xff',
  ...['%2F', '%2e', '%00', '/..', '//', ';sf', ';bs', ';req', ';key="a"', ';alg="none"', ';expires=1', '1.0', '?1'],
  ...['"@method" ', ', sig=()', ', b=:AA==:', '__proto__', 'toString', '999999999999999'],
];

export function mutateText(text, { below, pick }) {
  const at = below(text.length + 1);
  const [before, after] = [text.slice(0, at), text.slice(at)];
  return pick([
    () => before + String.fromCharCode(after.charCodeAt(0) ^ (1 << below(7))) + after.slice(1),
    () => before + pick(PIECES) + after.slice(below(2)),
    () => before + after.slice(1 + below(8)),
    () => before + after.slice(0, 1 + below(16)) + after,
    () => before + after.slice(0, 4).toUpperCase() + after.slice(4),
    () => pick([before, after, text + pick(PIECES), pick(PIECES) + text]),
  ])();
}

const ODD_VALUES = [undefined, null, true, 0, -1, 1e300, '', 'none', [], [[]], {}, { toString: 1 }, { jwk: {} }];
const ODD_NAMES = ['alg', 'typ', 'kid', 'jwk', 'crit', 'aud', 'act', 'cnf', 'nbf', 'scope'];

/** Keeps the token well formed, so that the change gets past the parser. */
function mutateToken(token, { below, pick }) {
  const parts = token.split('.');
  const at = below(2);
  const part = JSON.parse(Buffer.from(parts[at], 'base64url').toString());
  const holder = pick([part, part.cnf?.jwk ?? part.jwk ?? part]);
  holder[pick([...Object.keys(holder), pick(ODD_NAMES)])] = pick(ODD_VALUES);
  return parts.with(at, Buffer.from(JSON.stringify(part)).toString('base64url')).join('.');
}

/** No HTTP parser hands over a control character in a value, or blanks around it. */
const asDelivered = (value) => value.replace(/[^\t -~\x80-\xff]/g, '').replace(/^[ \t]+|[ \t]+$/g, '');

/** One change to a request whose `lines` are pairs of a header's name and value. `other` lends it parts. */
export function mutate(request, other, random) {
  const { below, pick } = random;
  const { lines } = request;
  const at = below(lines.length);
  const [name, value] = lines[at];
  const withValue = (text) => ({ lines: lines.with(at, [name, asDelivered(text)]) });
  const inValue = () => withValue(mutateText(value, random));
  const inToken = (text) =>
    text.replace(/(?<=jwt=")[^"]+|(?<=^|^Bearer |^DPoP )eyJ[\w.-]+$/, (token) => mutateToken(token, random));
  const change = pick([
    ...[inValue, inValue, inValue, inValue, inValue, inValue],
    () => ({ method: pick(['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS']) }),
    () => ({ target: mutateText(request.target, random) }),
    () => ({ target: mutateText(mutateText(request.target, random), random) }),
    () => ({ body: mutateText(request.body, random) }),
    () => ({ lines: lines.toSpliced(at, 1) }),
    () => ({ lines: lines.toSpliced(below(lines.length + 1), 0, [name, asDelivered(mutateText(value, random))]) }),
    () => withValue(other.lines.find(([lent]) => lent === name)?.[1] ?? ''),
    () => ({ lines: lines.map(([each, text]) => [each, inToken(text)]) }),
  ])();
  return { ...request, ...change };
}

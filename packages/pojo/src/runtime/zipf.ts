/**
 * A rank from 1 to `size`, with a chance proportional to `rank ** -exponent`. Rejection-inversion
 * (Hörmann and Derflinger, 1996) needs no table, so a billion ranks cost as little as ten.
 */
export function zipfRank(size: number, exponent: number, source: { float(): number }): number {
  const power = 1 - exponent;
  const low = area(1.5, power) - 1;
  const high = area(size + 0.5, power);
  for (;;) {
    const drawn = high + source.float() * (low - high);
    const position = Math.exp(power === 0 ? drawn : Math.log1p(Math.max(-1, drawn * power)) / power);
    const rank = Math.min(size, Math.max(1, Math.round(position)));
    if (drawn >= area(rank + 0.5, power) - rank ** -exponent) return rank;
  }
}

/** The integral of `x ** (power - 1)` from 1 to `to`. */
function area(to: number, power: number): number {
  return power === 0 ? Math.log(to) : Math.expm1(power * Math.log(to)) / power;
}

// Numbers as text, and the ranges of lists in which null marks a gap.

export function figure(value, digits = 6) {
  if (!Number.isFinite(value)) return "–";
  const rounded = Number(value.toPrecision(digits));
  const size = Math.abs(rounded);
  if (size === 0 || (size >= 1e-4 && size < Math.max(1e6, 10 ** digits))) return String(rounded);
  return rounded.toExponential().replace("e+", "e");
}

// The ticks of one axis share a notation, with as many digits as tell them apart.
export function tickLabel(value, ticks) {
  const step = Math.abs(ticks.at(-1).value - ticks[0].value) / (ticks.length - 1) || Math.abs(value);
  if (Math.abs(value) <= 1e-6 * step) return "0";
  const largest = Math.max(...ticks.map((tick) => Math.abs(tick.value)));
  const digits = Math.min(15, Math.max(2, Math.ceil(Math.log10(largest / step)) + 2));
  const rounded = Number(value.toPrecision(digits));
  const plain = largest >= 1e-3 && (largest < 1e6 || (largest < 1e12 && digits > 5));
  return plain ? String(rounded) : rounded.toExponential().replace("e+", "e");
}

export const whole = (count) => count.toLocaleString("en");

export function extent(values, log = false) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values) {
    if (!Number.isFinite(value) || (log && value <= 0)) continue;
    [low, high] = [Math.min(low, value), Math.max(high, value)];
  }
  return low <= high ? [low, high] : [log ? 1 : 0, 1];
}

export function widened([low, high], share, log = false) {
  if (log) return widened([Math.log10(low), Math.log10(high)], share).map((power) => 10 ** power);
  const flat = high - low <= 1e-13 * Math.abs(high);
  const margin = flat ? 0.1 * Math.abs(high) || 1 : share * (high - low);
  return [low - margin, high + margin];
}

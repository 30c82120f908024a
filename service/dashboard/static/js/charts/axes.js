// The options of Chart.js's scales.

import { figure, tickLabel } from "./numbers.js";
import { colour } from "./palette.js";

const SECONDS = { seconds: 1, minutes: 60, hours: 3600, days: 86400 };
const LONGEST_TITLE = 60;
// About what the axes and the padding take of a canvas.
const FRAME = { width: 68, height: 58 };

// `zero_at` is where a logarithmic axis shows zero.
export function axis({ label, log, zero_at: zeroAt } = {}, range = [], ticks = {}) {
  const text = label?.length > LONGEST_TITLE ? `${label.slice(0, LONGEST_TITLE)}…` : label;
  const write = log
    ? (value) => (Math.abs(value / zeroAt - 1) < 1e-9 ? "0" : figure(value, value === Number(value.toPrecision(2)) ? 2 : 8))
    : (value, _, all) => tickLabel(value, all);
  return {
    type: log ? "logarithmic" : "linear",
    min: range[0],
    max: range[1],
    title: { display: Boolean(label), text, color: colour("muted"), font: { weight: 550 } },
    border: { color: colour("edge") },
    grid: { color: colour("grid"), tickLength: 6, drawTicks: true, tickColor: "transparent" },
    ticks: {
      color: colour("muted"),
      includeBounds: false,
      maxRotation: 0,
      maxTicksLimit: 9,
      autoSkipPadding: 14,
      callback: write,
      ...ticks,
    },
    ...(log && { afterBuildTicks: (scale) => (scale.ticks = logTicks(scale).map((value) => ({ value }))) }),
  };
}

// Chart.js marks nine places in every decade, which is unreadable over many of them.
function logTicks({ min, max }) {
  const [first, last] = [Math.floor(Math.log10(min)), Math.ceil(Math.log10(max))];
  const stride = Math.ceil((last - first) / 8) || 1;
  const powers = Array.from({ length: last - first + 1 }, (_, index) => first + index);
  for (const factors of [[1], [1, 2, 5], [1, 1.5, 2, 3, 4, 5, 7]]) {
    const values = powers
      .filter((power) => power % stride === 0)
      .flatMap((power) => factors.map((factor) => Number(`${factor}e${power}`)))
      .filter((value) => value >= min && value <= max);
    if (values.length >= 3) return values;
  }
  const step = 10 ** Math.floor(Math.log10((max - min) / 2));
  const wide = (max - min) / step > 8 ? 4 * step : step;
  const start = Math.ceil(min / wide);
  return Array.from({ length: Math.floor(max / wide) - start + 1 }, (_, index) => (start + index) * wide);
}

// Panels that stand above one another keep the same edges.
export function aligned(scales, width) {
  scales.y.afterFit = (scale) => (scale.width = width);
  return scales;
}

// A circle looks round, unless the two variables are plainly in different units.
export function keepingShapes(scales) {
  const spans = ["x", "y"].map((name) => scales[name].max - scales[name].min);
  if (Math.max(...spans) > 5 * Math.min(...spans)) return scales;
  for (const [index, name] of ["x", "y"].entries()) {
    const middle = (scales[name].min + scales[name].max) / 2;
    delete scales[name].min;
    delete scales[name].max;
    let limits;
    // Chart.js stretches a scale out to its round ticks, which would spoil the proportions.
    scales[name].afterBuildTicks = (scale) => {
      [scale.min, scale.max] = limits;
      scale.ticks = scale.ticks.filter(({ value }) => value >= scale.min && value <= scale.max);
    };
    scales[name].afterDataLimits = (scale) => {
      const room = [scale.chart.width - FRAME.width, scale.chart.height - FRAME.height];
      const half = (room[index] * Math.max(spans[0] / room[0], spans[1] / room[1])) / 2;
      [scale.min, scale.max] = limits = [middle - half, middle + half];
    };
  }
  return scales;
}

// The model counts time from an origin, so each tick has that count above and the date below.
export function dated({ origin, unit }, [low, high]) {
  const start = Date.parse(/T.*\d$/.test(origin) && !/[+-]\d\d:\d\d$/.test(origin) ? `${origin}Z` : origin);
  if (Number.isNaN(start) || !SECONDS[unit]) return {};
  const span = (high - low) * SECONDS[unit];
  const [from, to] = span > 8 * 86400 ? [0, 10] : span > 86400 ? [5, 16] : [11, span > 600 ? 16 : 19];
  const date = (value) => new Date(start + 1000 * SECONDS[unit] * value).toISOString();
  return {
    maxTicksLimit: 7,
    callback: (value, _, all) => [tickLabel(value, all), date(value).slice(from, to).replace("T", " ")],
  };
}

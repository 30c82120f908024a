// What the charts of a fit share: its points, and the scales that hold them.

import { axis, dated, keepingShapes } from "./axes.js";
import { dots, line, pairs } from "./canvas.js";
import { extent, figure, widened } from "./numbers.js";
import { colour, seriesColour, seriesShape } from "./palette.js";

// How far past the data, as a share of their range, a panel follows a curve or a band.
const REACH = 0.5;
const SIDES = { "-1": "below", 1: "above" };

export const shown = (chart) => chart.series.reduce((sum, series) => sum + series.x.length, 0);

export const curveColour = (chart, index) => seriesColour(chart.series.length === 1 ? 1 : index);

export function describeRow(chart, label, { x, y, row, column }) {
  if (chart.view === "residuals") return `${chart.x.label} ${x}: ${figure(y)}`;
  return `Row ${row}${(column ?? label) === null ? "" : ` (${column ?? label})`}: ${figure(x === chart.x.zero_at ? 0 : x)}, ${figure(y)}`;
}

export function pointsOf(chart, index, { x, y, tone = seriesColour(index), value = "y" } = {}) {
  const series = chart.series[index];
  const count = shown(chart);
  const radius = count > 1000 ? 1.5 : count > 300 ? 2 : count > 60 ? 2.8 : 3.6;
  const kindOf = ({ index: at }) =>
    SIDES[series.censored?.[at]] ?? (series.downweighted[at] ? "downweighted" : series.extreme[at] ? "extreme" : "plain");
  const { plain = [], downweighted = [], extreme = [], ...limits } = Object.groupBy(pairs(x ?? series.x, y ?? series[value], series), kindOf);
  const look = { describe: (point) => describeRow(chart, series.label, point), pointStyle: seriesShape(index) };
  return [
    dots(plain, colour(tone, count > 300 ? 0.65 : 0.9), radius, look),
    dots(downweighted, colour(tone), radius, { ...look, backgroundColor: colour("card"), borderWidth: 1.5 }),
    dots(extreme, colour(tone), 3, { ...look, pointStyle: "cross", borderWidth: 1 }),
    ...Object.entries(limits).map(([side, points]) => {
      const describe = (point) => `${look.describe(point)}, ${side} this limit`;
      const triangle = { pointStyle: "triangle", rotation: side === "below" ? 180 : 0, borderWidth: 1.2 };
      return dots(points, colour(tone), radius + 1, { describe, backgroundColor: colour("card"), ...triangle });
    }),
  ];
}

export const zeroLine = ({ min, max }) =>
  line(pairs([min, max], [0, 0]), colour("edge"), { borderWidth: 1, order: 4 });

export function symmetric(values) {
  const reach = Math.max(...extent(values).map(Math.abs)) || 1;
  return [-1.2 * reach, 1.2 * reach];
}

// `drawn` are the heights of curves and bands. A pole or a wide band must not flatten the data.
export function scalesOf(chart, drawn = [], time = null) {
  const held = chart.series.flatMap((series) => (chart.view === "states" ? series.components : [series, series.left_out ?? []]));
  const [xs, ys] = ["x", "y"].map((name) => held.flatMap((part) => part[name] ?? []));
  if (["implicit", "nyquist"].includes(chart.view)) {
    const curves = chart.series.map((series) => series.curve).filter(Boolean);
    const range = (name, values) => widened(extent([...values, ...curves.flatMap((curve) => curve[name])]), 0.08);
    return keepingShapes({ x: axis(chart.x, range("x", xs)), y: axis(chart.y, range("y", ys)) });
  }
  if (chart.view === "residuals") {
    const [first, last] = extent(xs);
    return { x: axis(chart.x, [first - 0.5, last + 0.5], { precision: 0 }), y: axis(chart.y, symmetric(ys)) };
  }
  const { log } = chart.y;
  const across = widened(extent(chart.view === "agreement" ? [...xs, ...ys] : xs, chart.x.log), 0.03, chart.x.log);
  const [floor, ceiling] = widened(extent(ys, log), REACH, log);
  const [low, high] = extent([...ys, ...drawn], log);
  const up = widened(extent([Math.max(low, floor), Math.min(high, ceiling), ...chart.y.includes], log), 0.05, log);
  const ticks = time?.origin && chart.view === "curve" && !chart.x.log ? dated(time, across) : {};
  return { x: axis(chart.x, across, ticks), y: axis(chart.y, chart.view === "agreement" ? across : up) };
}

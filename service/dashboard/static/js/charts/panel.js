// One chart's main panel: points, curves, bands and components, and the legend that names them.

import { dots, line, pairs } from "./canvas.js";
import { figure as written } from "./numbers.js";
import { colour, seriesColour, seriesShape } from "./palette.js";
import { nameOf } from "./picking.js";
import { curveColour, describeRow, pointsOf, scalesOf, shown, zeroLine } from "./plane.js";

const BANDS = { confidence: 0.26, prediction: 0.11 };
// The bands of more groups would hide one another.
const MOST_GROUPS = { confidence: 12, prediction: 1 };
const MOST_WITH_BARS = 300;
const DASHES = [[6, 4], [2, 3], [10, 4, 2, 4], [14, 5]];

const bandsOf = (chart, curve) =>
  Object.keys(BANDS).filter((name) => curve?.[name] && chart.series.length <= MOST_GROUPS[name]);

// The data and the curve have the first two colours, unless the chart holds only components.
const termColour = (chart, term) => seriesColour(term + (chart.view === "states" ? 0 : 2));

// `hidden` has the legend's keys that are off, and `marked` the rows that are about to be left out.
export function mainPanel(chart, { hidden, time, marked = new Set() }) {
  const datasets = chart.series.flatMap((_, index) => {
    const parts = hidden.has(index) ? [] : Object.entries(partsOf(chart, index, marked));
    return parts.flatMap(([key, sets]) => (hidden.has(key) ? [] : sets));
  });
  const scales = scalesOf(chart, datasets.flatMap(({ data }) => data.map((point) => point.y)), time);
  if (chart.view === "residuals") datasets.push(zeroLine(scales.x));
  return { datasets, scales };
}

// A series' datasets, by the legend's key.
function partsOf(chart, index, marked) {
  const { curve, components, means } = chart.series[index];
  const tone = curveColour(chart, index);
  const data = means ? meansOf(chart, index) : [...pointsOf(chart, index), ...errorBars(chart, index)];
  const parts = { data: [...data, ...crosses(chart, index, marked)], left: leftOut(chart, index) };
  if (curve) parts.curve = [line(pairs(curve.x, curve.y), colour(tone), chart.view === "agreement" ? { borderWidth: 1.5 } : {})];
  for (const name of bandsOf(chart, curve)) {
    const edge = (end, more) => line(pairs(curve.x, curve[name][end]), "transparent", { borderWidth: 0, order: 3, ...more });
    const alpha = BANDS[name] / (chart.series.length > 1 ? 2 : 1);
    parts[name] = [edge("lower"), edge("upper", { fill: "-1", backgroundColor: colour(tone, alpha) })];
  }
  const isAlone = chart.series.length === 1;
  for (const [term, { x, y }] of components.entries()) {
    const look = isAlone && chart.view === "states" ? {} : { borderWidth: 1.5, borderDash: DASHES[isAlone ? 0 : term % DASHES.length] };
    parts[`term ${term}`] = [line(pairs(x, y), colour(isAlone ? termColour(chart, term) : tone), look)];
  }
  return parts;
}

function bars(index, ends) {
  const broken = ends.flatMap((pair) => [...pair, { x: null, y: null }]);
  return line(broken, colour(seriesColour(index), 0.6), { borderWidth: 1, order: 2 });
}

const upright = (x, y, errors) => x.map((at, row) => [-1, 1].map((side) => ({ x: at, y: y[row] + side * errors[row] })));

function errorBars(chart, index) {
  const { x, y, sigma, sigma_x: across } = chart.series[index];
  if (shown(chart) > MOST_WITH_BARS || !["curve", "agreement"].includes(chart.view)) return [];
  const level = across && x.map((at, row) => [-1, 1].map((side) => ({ x: at + side * across[row], y: y[row] })));
  return [sigma && upright(x, y, sigma), level].filter(Boolean).map((ends) => bars(index, ends));
}

function meansOf(chart, index) {
  const { x, y, error, count } = chart.series[index].means;
  const describe = ({ index: at }) => `Mean of ${count[at]}: ${written(y[at])} ± ${written(error[at], 2)}`;
  const look = { describe, pointStyle: seriesShape(index) };
  return [dots(pairs(x, y), colour(seriesColour(index), 0.9), 3.8, look), bars(index, upright(x, y, error))];
}

export function leftOut(chart, index) {
  const { left_out: left, label } = chart.series[index];
  if (!left) return [];
  const describe = (point) => `${describeRow(chart, label, point)}, left out`;
  const radius = left.x.length > 300 ? 1.5 : 3.4;
  const look = { describe, backgroundColor: colour("muted", 0.12), borderWidth: 1, order: 0 };
  return [dots(pairs(left.x, left.y, left), colour("muted", left.x.length > 300 ? 0.3 : 0.6), radius, look)];
}

function crosses(chart, index, marked) {
  const series = chart.series[index];
  const points = pairs(series.x, series.y, series).filter((point) => marked.has(`${point.row}`) || marked.has(nameOf(point)));
  return points.length ? [dots(points, colour("failed"), 7, { pointStyle: "crossRot", borderWidth: 2, order: 0 })] : [];
}

export function entriesOf(chart, curveLabel = "Fit") {
  const [{ curve, components }] = chart.series;
  const isAlone = chart.series.length === 1;
  const left = chart.series.some((series) => series.left_out);
  const others = [
    ...components.map(({ label }, term) => ({ key: `term ${term}`, label, shape: "line", colour: isAlone ? termColour(chart, term) : "muted" })),
    ...(left ? [{ key: "left", label: "Left out", shape: "ring", colour: "muted", alpha: 0.6 }] : []),
  ];
  if (!isAlone) {
    return [...chart.series.map(({ label }, key) => ({ key, label, shape: seriesShape(key), colour: seriesColour(key) })), ...others];
  }
  if (!curve) return others;
  const tone = curveColour(chart, 0);
  return [
    { key: "data", label: chart.series[0].means ? "Mean ± standard deviation" : "Data", shape: "circle", colour: seriesColour(0) },
    { key: "curve", label: chart.view === "agreement" ? "Observed = predicted" : curveLabel, shape: "line", colour: tone },
    ...bandsOf(chart, curve).map((key) => {
      const label = `${written(100 * chart.confidence)}% ${key} band`;
      return { key, label, shape: "band", colour: tone, alpha: BANDS[key] + (key === "confidence" ? 0.12 : 0.04) };
    }),
    ...others,
  ];
}

// The data with the fitted curve and its bands, and the residuals below.

import { aligned, axis } from "./axes.js";
import { canvasOf, line, note, paint, pairs } from "./canvas.js";
import { legend } from "./legend.js";
import { figure as written } from "./numbers.js";
import { colour, seriesColour, seriesShape } from "./palette.js";
import { curveColour, omissions, pointsOf, scalesOf, shown, symmetric, zeroLine } from "./plane.js";

const BANDS = { confidence: 0.26, prediction: 0.11 };
// The bands of more groups would hide one another.
const MOST_GROUPS = { confidence: 12, prediction: 1 };
const MOST_WITH_BARS = 300;

export function drawFit(figure, chart, { time }) {
  const hidden = new Set();
  const [main, strip] = ["main", "residuals"].map((name) => canvasOf(figure, name));
  strip.parentElement.hidden = chart.view === "residuals";
  const draw = () => {
    const upper = paint(main, () => mainPanel(chart, hidden, time));
    if (chart.view === "residuals") return;
    const lower = paint(strip, () => residualPanel(chart, hidden, time));
    const width = Math.max(upper.scales.y.width, lower.scales.y.width);
    const inLine = (panel) => ({ ...panel, scales: aligned(panel.scales, width) });
    paint(main, () => inLine(mainPanel(chart, hidden, time)));
    paint(strip, () => inLine(residualPanel(chart, hidden, time)));
  };
  draw();
  legend(figure, entries(chart), hidden, draw);
  const outliers = chart.series.some((series) => series.downweighted.includes(true));
  note(figure, [...omissions(chart), outliers && "Hollow points were down-weighted as outliers."]);
}

const bandsOf = (chart, curve) =>
  Object.keys(BANDS).filter((name) => curve?.[name] && chart.series.length <= MOST_GROUPS[name]);

function mainPanel(chart, hidden, time) {
  const datasets = chart.series.flatMap((series, index) => {
    const { curve } = series;
    const tone = curveColour(chart, index);
    const parts = { data: [...pointsOf(chart, index), ...errorBars(chart, index)] };
    if (curve) parts.curve = [line(pairs(curve.x, curve.y), colour(tone), chart.view === "agreement" ? { borderWidth: 1.5 } : {})];
    for (const name of bandsOf(chart, curve)) {
      const edge = (end, more) => line(pairs(curve.x, curve[name][end]), "transparent", { borderWidth: 0, order: 3, ...more });
      const alpha = BANDS[name] / (chart.series.length > 1 ? 2 : 1);
      parts[name] = [edge("lower"), edge("upper", { fill: "-1", backgroundColor: colour(tone, alpha) })];
    }
    return Object.entries(parts).flatMap(([name, sets]) => (hidden.has(name) || hidden.has(index) ? [] : sets));
  });
  const drawn = datasets.flatMap(({ data }) => data.map((point) => point.y));
  const scales = scalesOf(chart, drawn, time);
  if (chart.view === "residuals") datasets.push(zeroLine(scales.x));
  else if (chart.view !== "implicit") {
    // The panel below has the labels. Unseen ones keep the grid lines of both in step.
    scales.x.title.display = false;
    scales.x.ticks.color = "transparent";
    scales.x.ticks.font = { lineHeight: 0.01 };
  }
  return { datasets, scales };
}

function errorBars(chart, index) {
  const { x, y, sigma } = chart.series[index];
  if (!sigma || shown(chart) > MOST_WITH_BARS || !["curve", "agreement"].includes(chart.view)) return [];
  const ends = x.flatMap((at, row) => [y[row] - sigma[row], y[row] + sigma[row], null].map((end) => ({ x: at, y: end })));
  return [line(ends, colour(seriesColour(index), 0.6), { borderWidth: 1, order: 2 })];
}

function residualPanel(chart, hidden, time) {
  const { x } = scalesOf(chart.view === "implicit" ? { ...chart, view: "curve" } : chart, [], time);
  const range = symmetric(chart.series.flatMap((series) => series.residual));
  const y = axis({ label: chart.residual_label }, range, { maxTicksLimit: 6, autoSkipPadding: 2 });
  const points = chart.series.flatMap((_, index) => (hidden.has(index) ? [] : pointsOf(chart, index, { value: "residual" })));
  return { datasets: [...points, zeroLine(x)], scales: { x, y } };
}

function entries(chart) {
  if (chart.series.length > 1) {
    return chart.series.map(({ label }, key) => ({ key, label, shape: seriesShape(key), colour: seriesColour(key) }));
  }
  const [{ curve }] = chart.series;
  if (!curve) return [];
  const tone = curveColour(chart, 0);
  return [
    { key: "data", label: "Data", shape: "circle", colour: seriesColour(0) },
    { key: "curve", label: chart.view === "agreement" ? "Observed = predicted" : "Fit", shape: "line", colour: tone },
    ...bandsOf(chart, curve).map((key) => {
      const label = `${written(100 * chart.confidence)}% ${key} band`;
      return { key, label, shape: "band", colour: tone, alpha: BANDS[key] + (key === "confidence" ? 0.12 : 0.04) };
    }),
  ];
}

// The charts of a fit, each with its residuals below.

import { aligned, axis } from "./axes.js";
import { canvasOf, figuresFor, note, paint } from "./canvas.js";
import { legend } from "./legend.js";
import { entriesOf, mainPanel } from "./panel.js";
import { pickOn, rowsIn } from "./picking.js";
import { pointsOf, scalesOf, symmetric, zeroLine } from "./plane.js";

export function drawFit(figure, { charts, has_terms: hasTerms }, { time }) {
  const input = document.getElementById("select.exclude");
  const panels = figuresFor(figure, charts.map((chart) => chart.title));
  const redraws = charts.map((chart, index) => drawChart(panels[index], chart, time, input));
  if (input) input.oninput = () => redraws.forEach((draw) => draw());
  const series = charts.filter((chart) => chart.view === "curve").flatMap((chart) => chart.series);
  offer(figure, "means", series.some(({ x }) => new Set(x).size < x.length), series.some((each) => each.means));
  offer(figure, "terms", hasTerms, series.some((each) => each.components.length));
  const has = (flag) => charts.some((chart) => chart.series.some((each) => each[flag]?.some(Boolean)));
  note(figure, [
    ...charts.flatMap((chart) => chart.notes),
    has("extreme") && "Those far out are drawn as small crosses.",
    has("downweighted") && "Hollow points were down-weighted as outliers.",
    has("censored") && "Hollow triangles are limits: each value lies where its triangle points.",
  ]);
}

function offer(figure, option, isPossible, isShown) {
  const box = figure.querySelector(`[data-option=${option}]`);
  box.checked = isShown;
  box.parentElement.hidden = !isPossible;
}

// Returns what draws it again.
function drawChart(panel, chart, time, input) {
  const hidden = new Set();
  const [main, strip] = ["main", "residuals"].map((name) => canvasOf(panel, name));
  const hasStrip = Boolean(chart.residual_label);
  strip.parentElement.hidden = !hasStrip;
  const upper = () => {
    const built = mainPanel(chart, { hidden, time, marked: rowsIn(input) });
    return hasStrip && chart.view !== "implicit" ? unlabelled(built) : built;
  };
  const lower = () => residualPanel(chart, hidden, time);
  const draw = () => {
    const drawn = paint(main, upper);
    if (!hasStrip) return;
    const width = Math.max(drawn.scales.y.width, paint(strip, lower).scales.y.width);
    const inLine = (built) => ({ ...built, scales: aligned(built.scales, width) });
    paint(main, () => inLine(upper()));
    paint(strip, () => inLine(lower()));
  };
  draw();
  legend(panel, entriesOf(chart), hidden, draw);
  if (input) for (const canvas of hasStrip ? [main, strip] : [main]) pickOn(canvas, input);
  return draw;
}

// The panel below has the labels. Unseen ones keep the grid lines of both in step.
function unlabelled(built) {
  const { title, ticks } = built.scales.x;
  title.display = false;
  Object.assign(ticks, { color: "transparent", font: { lineHeight: 0.01 } });
  return built;
}

function residualPanel(chart, hidden, time) {
  const { x } = scalesOf(chart.view === "implicit" ? { ...chart, view: "curve" } : chart, [], time);
  const range = symmetric(chart.series.flatMap((series) => series.residual));
  const y = axis({ label: chart.residual_label }, range, { autoSkip: false });
  // Left to itself, Chart.js can find room for no tick but zero on so short an axis.
  const decade = 10 ** Math.floor(Math.log10(range[1]));
  const tick = decade * Math.floor(range[1] / decade);
  y.afterBuildTicks = (scale) => (scale.ticks = [-tick, 0, tick].map((value) => ({ value })));
  const points = chart.series.flatMap((_, index) => (hidden.has(index) ? [] : pointsOf(chart, index, { value: "residual" })));
  return { datasets: [...points, zeroLine(x)], scales: { x, y } };
}

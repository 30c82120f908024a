// The leading models of a comparison, over their data.

import { canvasOf, figuresFor, line, note, paint, pairs } from "./canvas.js";
import { legend } from "./legend.js";
import { colour, seriesColour } from "./palette.js";
import { leftOut } from "./panel.js";
import { pointsOf, scalesOf } from "./plane.js";

// Close rivals draw nearly the same curve, so each lies dashed on top of the better ones.
const DASHES = [[], [14, 8], [9, 9], [6, 10], [3, 10], [1.5, 9]];

// Each of `sharing` lists the models that have the same axes.
export function drawOverlay(figure, sharing) {
  const charts = sharing.map(([{ chart }]) => chart);
  const panels = figuresFor(figure, charts.map((chart) => chart.title));
  for (const [index, contenders] of sharing.entries()) drawShared(panels[index], contenders);
  note(figure, charts.flatMap((chart) => chart.notes));
}

function drawShared(panel, contenders) {
  const best = contenders[0].chart;
  // With several variables there is no curve, so each model shows its own predictions.
  const curved = best.view !== "agreement";
  const hidden = new Set();
  const build = () => {
    const models = contenders.flatMap(({ chart, rank }, place) => {
      if (hidden.has(rank)) return [];
      const tone = seriesColour(rank);
      if (!curved) return chart.series.flatMap((_, index) => pointsOf(chart, index, { tone }));
      const look = { borderWidth: place ? 1.8 : 3.2, borderDash: DASHES[place], order: -place };
      const curves = chart.series.map((series) => series.curve).filter(Boolean);
      return curves.map((curve) => line(pairs(curve.x, curve.y), colour(tone), look));
    });
    const scales = scalesOf(best, models.flatMap(({ data }) => data.map((point) => point.y)));
    const ends = [scales.x.min, scales.x.max];
    const reference = curved
      ? best.series.flatMap((_, index) => [...pointsOf(best, index, { tone: "muted" }), ...leftOut(best, index)])
      : [line(pairs(ends, ends), colour("edge"), { borderWidth: 1, order: 4 })];
    return { datasets: [...models, ...reference], scales };
  };
  const draw = () => paint(canvasOf(panel, "main"), build);
  const entry = ({ model, rank }) => ({ key: rank, label: model, shape: curved ? "line" : "circle", colour: seriesColour(rank) });
  draw();
  legend(panel, contenders.map(entry), hidden, draw);
}

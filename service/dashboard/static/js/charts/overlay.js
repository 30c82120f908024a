// The leading models of a comparison, over one set of points.

import { canvasOf, line, note, paint, pairs } from "./canvas.js";
import { legend } from "./legend.js";
import { colour, seriesColour } from "./palette.js";
import { omissions, pointsOf, scalesOf } from "./plane.js";

// Close rivals draw nearly the same curve, so each lies dashed on top of the better ones.
const DASHES = [[], [14, 8], [9, 9], [6, 10], [3, 10], [1.5, 9]];

export function drawOverlay(figure, contenders) {
  const best = contenders[0].chart;
  // With several variables there is no curve, so each model shows its own predictions.
  const curved = ["curve", "implicit"].includes(best.view);
  const hidden = new Set();
  const build = () => {
    const models = contenders.flatMap(({ chart }, rank) => {
      if (hidden.has(rank)) return [];
      const tone = seriesColour(rank);
      if (!curved) return chart.series.flatMap((_, index) => pointsOf(chart, index, { tone }));
      const look = { borderWidth: rank ? 1.8 : 3.2, borderDash: DASHES[rank], order: -rank };
      const curves = chart.series.map((series) => series.curve).filter(Boolean);
      return curves.map((curve) => line(pairs(curve.x, curve.y), colour(tone), look));
    });
    const scales = scalesOf(best, models.flatMap(({ data }) => data.map((point) => point.y)));
    const ends = [scales.x.min, scales.x.max];
    const reference = curved
      ? best.series.flatMap((_, index) => pointsOf(best, index, { tone: "muted" }))
      : [line(pairs(ends, ends), colour("edge"), { borderWidth: 1, order: 4 })];
    return { datasets: [...models, ...reference], scales };
  };
  const draw = () => paint(canvasOf(figure, "main"), build);
  const entry = ({ model }, key) => ({ key, label: model, shape: curved ? "line" : "circle", colour: seriesColour(key) });
  draw();
  legend(figure, contenders.map(entry), hidden, draw);
  note(figure, omissions(best));
}

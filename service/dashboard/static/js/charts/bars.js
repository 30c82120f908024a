// Histograms of a batch, and the overview's throughput.

import { axis } from "./axes.js";
import { canvasOf, paint } from "./canvas.js";
import { figure as written, whole } from "./numbers.js";
import { colour } from "./palette.js";

// Each of `stacks` is a list of counts, its colour, and how to describe one bar.
function bars(centres, stacks, x, y) {
  const datasets = stacks.map(([counts, tone, describe]) => ({
    data: counts.map((count, index) => ({ x: centres[index], y: count, index })),
    backgroundColor: colour(tone),
    barPercentage: 0.88,
    categoryPercentage: 1,
    describe,
  }));
  const scales = {
    x: { ...x, stacked: true, offset: false, grid: { ...x.grid, offset: false, drawOnChartArea: false } },
    y: { ...y, stacked: true, border: { display: false } },
  };
  return { type: "bar", datasets, scales, options: { interaction: { mode: "index", intersect: false } } };
}

export function drawHistogram(figure, { edges, log, good, doubtful }) {
  const centres = good.map((_, index) => (edges[index] + edges[index + 1]) / 2);
  const meant = (place) => written(log ? 10 ** place : place, 4);
  const range = ({ index }) => `${meant(edges[index])} to ${meant(edges[index + 1])}`;
  const stacks = [
    [good, "series-0", (bar) => [range(bar), `${whole(bar.y)} good`]],
    [doubtful, "series-4", (bar) => `${whole(bar.y)} doubtful`],
  ];
  paint(canvasOf(figure, "bars"), () => {
    const x = axis({}, [edges[0], edges.at(-1)], log ? { precision: 0, callback: meant } : {});
    return bars(centres, stacks, x, axis({}, [0], { precision: 0, maxTicksLimit: 4 }));
  });
}

export function drawThroughput(figure, { finished, failed }) {
  const minutes = finished.map((_, index) => index + 1 - finished.length);
  const when = (minute) => (minute ? `${-minute} min ago` : "now");
  const stacks = [
    [finished, "series-0", (bar) => [when(bar.x), `${whole(bar.y)} finished`]],
    [failed, "failed", (bar) => `${whole(bar.y)} failed`],
  ];
  paint(canvasOf(figure, "bars"), () => {
    const x = axis({}, [-60, 0.5], { callback: when, align: "inner" });
    x.afterBuildTicks = (scale) => (scale.ticks = [-60, 0].map((value) => ({ value })));
    return bars(minutes, stacks, x, axis({}, [0], { precision: 0, maxTicksLimit: 3 }));
  });
}

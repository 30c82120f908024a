// The form's plot, on which a range is dragged and points are clicked.

import { canvasOf, figuresFor, note, paint } from "./canvas.js";
import { legend } from "./legend.js";
import { entriesOf, mainPanel } from "./panel.js";
import { dragShade, enter, pickOn } from "./picking.js";

// Where a logarithmic axis that shows zero is broken, in multiples of zero's place.
const BREAK = 2.2;
const byId = (id) => document.getElementById(id);

// An end needs only as many digits as a pointer can mean.
function setRange(ends, { log, zero_at: zeroAt }) {
  const span = ends[1] - ends[0];
  if (!(span > 0)) return;
  for (const [index, id] of ["select.from", "select.to"].entries()) {
    const end = ends[index];
    const digits = Math.ceil(Math.log10(Math.abs(end) / (log ? Math.min(end, span) : span))) + 3;
    const isZero = digits < 1 || end < BREAK * (zeroAt ?? -Infinity);
    enter(byId(id), isZero ? "0" : String(Number(end.toPrecision(Math.min(15, digits)))));
  }
}

export function drawSketch(figure, sketch) {
  const charts = sketch?.charts ?? [];
  for (const [index, panel] of figuresFor(figure, charts.map((chart) => chart.title)).entries()) {
    const [chart, canvas, hidden] = [charts[index], canvasOf(panel, "main"), new Set()];
    const draw = () => paint(canvas, () => ({ ...mainPanel(chart, { hidden }), plugins: [dragShade] }));
    draw();
    legend(panel, entriesOf(chart, "Model at the starts"), hidden, draw);
    const isRanged = sketch.has_range && chart.view === "curve";
    pickOn(canvas, byId("select.exclude"), isRanged ? (ends) => setRange(ends, chart.x) : null);
  }
  const advice = sketch?.has_range ? "Drag to choose a range. Click" : "Click";
  const notes = charts.length ? [`${advice} a point to leave it out.`, ...charts.flatMap((chart) => chart.notes)] : [sketch?.obstacle];
  note(figure, notes);
}

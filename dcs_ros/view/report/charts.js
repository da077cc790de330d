// Line charts in SVG. charts.py says what they show.

const PLOT = { width: 520, height: 220, left: 52, right: 512, top: 22, bottom: 184 };
const SERIES = ["first", "second"];

function add(parent, tag, attributes = {}, text = "") {
  const space = tag === "svg" ? "http://www.w3.org/2000/svg" : parent.namespaceURI;
  const element = parent.appendChild(document.createElementNS(space, tag));
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return element;
}

function brief(value, digits = 3) {
  const rounded = Number(value.toPrecision(digits));
  return rounded && Math.abs(rounded) < 1e-3 ? rounded.toExponential() : String(rounded);
}

/** 1, 2 or 5 times a power of ten. */
function roundStep(rough) {
  const power = 10 ** Math.floor(Math.log10(rough));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999);
}

function multiples(step, low, high) {
  const first = Math.ceil(low / step - 1e-9);
  return Array.from({ length: Math.floor(high / step + 1e-9) - first + 1 }, (_, i) => (first + i) * step);
}

/** Ticks for these values, and the share of the axis at which a value lies. */
function verticalScale(values, logarithmic) {
  const most = values.reduce((a, b) => Math.max(a, b), 0) || 1;
  if (!logarithmic) {
    const step = roundStep(most / 5), top = step * Math.ceil((1.02 * most) / step);
    return { ticks: multiples(step, 0, top), share: (value) => value / top };
  }
  const high = Math.floor(Math.log10(most)) + 1;
  const low = Math.max(Math.floor(Math.log10(values.reduce((a, b) => Math.min(a, b), most))), high - 8);
  return {
    ticks: multiples(high - low > 5 ? 2 : 1, low, high).map((power) => 10 ** power),
    share: (value) => Math.max(Math.log10(value) - low, 0) / (high - low),
  };
}

/** Draws a chart, and returns the function that moves its cursor to a time. */
function drawChart(parent, chart, duration, seek) {
  const card = add(parent, "section");
  add(card, "h2", {}, chart.title);
  add(card, "p", { class: "note" }, chart.note);
  if (!chart.series.length) return () => {};

  const drawable = (value) => value !== null && (value > 0 || !chart.logarithmic);
  const values = chart.series.flatMap((series) => series.y).concat(chart.limit?.[1] ?? []).filter(drawable);
  const scale = verticalScale(values, chart.logarithmic);
  const end = (chart.by_round ? chart.series[0].x.at(-1) : duration) || 1;
  const x = (value) => (PLOT.left + ((PLOT.right - PLOT.left) * value) / end).toFixed(1);
  const y = (value) => (PLOT.bottom - (PLOT.bottom - PLOT.top) * scale.share(value)).toFixed(1);
  const across = (value) => `M${PLOT.left} ${y(value)}H${PLOT.right}`;

  const svg = add(card, "svg", { viewBox: `0 0 ${PLOT.width} ${PLOT.height}`, role: "img", "aria-label": chart.title });
  for (const tick of scale.ticks) {
    add(svg, "path", { class: "grid", d: across(tick) });
    add(svg, "text", { x: PLOT.left - 7, y: y(tick), dy: 4, "text-anchor": "end" }, brief(tick));
  }
  for (const tick of multiples(Math.max(roundStep(end / 9), chart.by_round ? 1 : 0), 0, end)) {
    add(svg, "text", { x: x(tick), y: PLOT.bottom + 17, "text-anchor": "middle" }, brief(tick, 6));
  }
  add(svg, "text", { x: PLOT.left - 7, y: 10, "text-anchor": "end" }, chart.unit);
  add(svg, "text", { x: x(end / 2), y: PLOT.height - 3, "text-anchor": "middle" }, chart.by_round ? "round" : "time, s");

  const legend = add(card, "div", { class: "legend" });
  const readings = chart.series.map((series, index) => {
    const steps = series.y.map((value, k) => {
      if (!drawable(value)) return "";
      const point = `${x(series.x[k])} ${y(value)}`;
      return k && drawable(series.y[k - 1]) ? `L${point}` : `M${point}h0`;
    });
    add(svg, "path", { class: SERIES[index], d: steps.join("") });
    return add(legend, "span", { class: SERIES[index] }, series.name);
  });
  if (chart.limit) {
    add(svg, "path", { class: "limit", d: across(chart.limit[1]) });
    add(legend, "span", { class: "limit" }, `${chart.limit[0]} ${brief(chart.limit[1])} ${chart.unit}`);
  }
  if (chart.by_round) return () => {};

  const cursor = add(svg, "path", { class: "cursor" });
  svg.onpointerdown = svg.onpointermove = (event) => {
    const box = svg.getBoundingClientRect(), at = ((event.clientX - box.left) / box.width) * PLOT.width;
    if (event.buttons) seek((end * (at - PLOT.left)) / (PLOT.right - PLOT.left));
  };
  return (time) => {
    cursor.setAttribute("d", `M${x(time)} ${PLOT.top}V${PLOT.bottom}`);
    chart.series.forEach((series, index) => {
      const value = series.y[series.x.findLastIndex((each) => each <= time + 1e-9)] ?? null;
      readings[index].textContent = value === null ? series.name : `${series.name} ${brief(value)} ${chart.unit}`;
    });
  };
}

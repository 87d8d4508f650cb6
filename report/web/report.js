// Draws each figure's description with ECharts, and keeps the charts over periods on one window and one cursor.

/**
 * @typedef {number | null} Figure
 * @typedef {{name: string, shape: string, colour: string, values: Figure[], base: Figure[]}} Mark
 * @typedef {{name: string, colour: string, runs: [number, number, number, string][]}} State
 * @typedef {{name: string, place: [number, number], label: string, colour: string}} Area
 * @typedef {{ends: string[], name: string, label: string, kind: string, colour: string, width: number}} Border
 * @typedef {{kind: "periods", marks: Mark[]}} Periods
 * @typedef {{kind: "course", marks: Mark[], at: number[], unit: string, holds: boolean}} Course
 * @typedef {{kind: "timeline", rows: string[], named: boolean, states: State[]}} Timeline
 * @typedef {{kind: "bars", bars: [string, string, Figure][]}} Bars
 * @typedef {{kind: "points", series: [string, string, number[][]][], units: string[]}} Points
 * @typedef {{kind: "graph", nodes: Area[], edges: Border[], named: boolean}} Graph
 * @typedef {Periods | Course | Timeline | Bars | Points | Graph} Description
 * @typedef {{chart: Chart, box: HTMLElement, cursor: HTMLElement, description: Description, hidden: Set<string>}} Drawn
 */

/** So many charts are drawn at once, and the rest as they come into sight. */
const DRAWN_AT_ONCE = 36;
/** @type {string[]} */
const times = JSON.parse(document.querySelector(".times")?.textContent ?? "[]");
/** @type {Map<Element, Drawn>} */
const drawn = new Map();
const whole = /** @type {HTMLElement} */ (document.getElementById("whole"));
/** The first period in sight, and the end of the last. */
let inSight = [0, times.length];

/** @param {string} name */
function colour(name) {
  return getComputedStyle(document.body)
    .getPropertyValue(name === "red" ? "--bad" : `--${name}`)
    .trim();
}

/** @param {Figure} value */
function number(value) {
  if (value === null) return "–";
  const digits = Math.abs(value) >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 };
  return (value + 0).toLocaleString("en", digits);
}

/**
 * A tooltip's contents. Names are text, never markup.
 * @param {string} heading
 * @param {string[][]} lines each with its text, and any colour
 */
function note(heading, lines) {
  const box = document.createElement("div");
  box.appendChild(document.createElement("b")).textContent = heading;
  for (const [text, shade] of lines) {
    const line = box.appendChild(document.createElement("div"));
    line.textContent = text;
    if (shade) line.style.cssText = `border-left: 4px solid ${colour(shade)}; padding-left: 5px`;
  }
  return box;
}

/**
 * @param {Mark[]} marks
 * @param {number} at
 */
function readings(marks, at) {
  return marks.flatMap(({ name, shape, colour: shade, values, base }) => {
    const [value, from] = [values[at] ?? null, base[at] ?? 0];
    const isFilled = shape !== "line" && shape !== "limit";
    if (value === null || (isFilled && Math.abs(value - from) < 1e-3)) return [];
    return [[`${name}: ${shape === "band" ? `${number(from)} to ` : ""}${number(value)}`, shade]];
  });
}

/**
 * @param {object} axis
 * @param {object} [label]
 */
function styled(axis, label) {
  const lineStyle = { color: colour("rule") };
  const axisLabel = { color: colour("soft"), hideOverlap: true, ...label };
  return { axisLine: { lineStyle, onZero: false }, splitLine: { lineStyle }, axisLabel, ...axis };
}

/** @param {string} [unit] */
function numberAxis(unit) {
  return styled(
    { type: "value" },
    { formatter: (/** @type {number} */ at) => `${number(at)}${unit ? ` ${unit}` : ""}` },
  );
}

/**
 * The boundaries of periods. Labels fall on whole hours or days, as many as fit.
 * @param {number} width
 */
function periodAxis(width) {
  const shown = times.map((_, t) => t).slice(inSight[0], inSight[1]);
  const room = Math.max(2, Math.floor(width / 75));
  const at = (/** @type {number} */ minutes) =>
    shown.filter((t) => (Number(times[t].slice(11, 13)) * 60 + Number(times[t].slice(14, 16))) % minutes === 0);
  const fitting = [15, 30, 60, 120, 180, 360, 720].map(at).find((marks) => marks.length <= room) ?? at(1440);
  const marks = new Set(fitting.filter((_, n) => n % Math.ceil(fitting.length / room) === 0));
  const interval = (/** @type {number} */ t) => marks.has(t);
  const formatter = (/** @type {string} */ t) =>
    times[+t]?.slice(...(times[+t].endsWith("00:00") ? [5, 10] : [11])) ?? "";
  const data = [...times.keys(), times.length];
  return styled({ type: "category", data, boundaryGap: false, axisTick: { interval } }, { interval, formatter });
}

/**
 * @param {Mark[]} marks
 * @param {(values: Figure[]) => unknown[]} placed
 * @param {boolean} holds
 */
function series(marks, placed, holds) {
  /** @type {Record<string, number[]>} */
  const tops = {};
  return marks.flatMap(({ name, shape, colour: shade, values, base }, at) => {
    const color = colour(shade);
    const line = {
      name,
      color,
      type: "line",
      symbol: "none",
      silent: true,
      step: holds && "end",
      emphasis: { disabled: true },
    };
    if (shape === "line" || shape === "limit") {
      const lineStyle = shape === "line" ? { width: 1.7 } : { width: 1.2, type: "dashed" };
      return [/** @type {object} */ ({ ...line, lineStyle, z: 3, data: placed(values) })];
    }
    const filled = { ...line, lineStyle: { width: 0 }, stackStrategy: "all" };
    if (shape !== "band") {
      // Each layer reaches down to zero, behind those before it, since ECharts leaves slivers between stacked steps.
      tops[shape] = values.map((value, t) => (value ?? 0) + (tops[shape]?.[t] ?? 0));
      return [{ ...filled, z: 2 - at / marks.length, areaStyle: { opacity: 1 }, data: placed(tops[shape]) }];
    }
    const widths = values.map((value, t) => (value === null ? null : value - (base[t] ?? 0)));
    return [
      { ...filled, stack: `band ${at}`, data: placed(base) },
      { ...filled, stack: `band ${at}`, areaStyle: { opacity: 0.3 }, data: placed(widths) },
    ];
  });
}

/**
 * @param {Timeline} description
 * @param {number} width
 */
function timeline({ rows, named, states }, width) {
  const renderItem = (/** @type {unknown} */ _, /** @type {Item} */ item) => {
    const [start, end] = [Math.max(item.value(0), inSight[0]), Math.min(item.value(1), inSight[1])];
    if (start >= end) return null;
    const [[x, y], [right]] = [start, end].map((t) => item.coord([t, item.value(2)]));
    const pitch = item.size([0, 1])[1];
    const height = pitch > 3 ? pitch - 1 : pitch;
    return {
      type: "rect",
      shape: { x, y: y - height / 2, width: right - x, height },
      style: { fill: item.visual("color") },
    };
  };
  const longest = Math.max(...rows.map((row) => row.length));
  const left = named ? Math.min(0.36 * width, Math.max(58, 14 + 6 * longest)) : 58;
  const names = {
    show: named,
    interval: 0,
    hideOverlap: false,
    fontSize: rows.length > 12 ? 10 : 11,
    width: left - 10,
    overflow: "truncate",
  };
  const formatter = (
    /** @type {{seriesName: string, color: string, data: State["runs"][0]}} */ { seriesName, data },
  ) => {
    const [start, end, row, words] = data;
    const when = end - start > 1 ? `${times[start]} to the period of ${times[end - 1]}` : times[start];
    return note(rows[row], [[words || seriesName], [when]]);
  };
  const encode = { x: [0, 1], y: 2 };
  return {
    grid: { left, right: 16, top: 6, bottom: 24 },
    yAxis: styled({ type: "category", data: rows, inverse: true, axisTick: { show: false } }, names),
    series: states.map(({ name, colour: shade, runs }) => ({
      type: "custom",
      name,
      color: colour(shade),
      data: runs,
      encode,
      renderItem,
      progressive: 0,
    })),
    tooltip: { trigger: "item", formatter },
  };
}

/** @param {Bars} description */
function bars({ bars: all }) {
  const label = (/** @type {Figure} */ value) => ({
    show: true,
    position: "right",
    color: colour("soft"),
    formatter: () => number(value),
  });
  const data = all.map(([, shade, value]) => ({
    value: value ?? 0,
    itemStyle: { color: colour(shade) },
    label: label(value),
  }));
  return {
    grid: { left: 8, right: 70, top: 4, bottom: 4, containLabel: true },
    xAxis: { type: "value", show: false },
    yAxis: styled(
      { type: "category", data: all.map(([name]) => name), inverse: true, axisTick: { show: false } },
      { interval: 0 },
    ),
    series: [{ type: "bar", data, silent: true }],
  };
}

/**
 * @param {Graph} description
 * @param {Set<string>} hidden
 */
function graph({ nodes, edges, named }, hidden) {
  const halo = { color: colour("ink"), backgroundColor: colour("card"), padding: [1, 3], fontSize: 12, lineHeight: 15 };
  const data = nodes.map(({ name, place, label, colour: shade }) => ({
    name,
    value: place,
    words: [name, label],
    itemStyle: { color: colour(shade) },
    label: { show: named, position: place[1] < 0 ? "top" : "bottom", formatter: () => `${name}\n${label}`, ...halo },
  }));
  const links = edges
    .filter((edge) => !hidden.has(edge.kind))
    .map(({ ends, name, label, colour: shade, width }) => ({
      source: ends[0],
      target: ends[1],
      words: [name, `${label} MW from ${ends[0]} to ${ends[1]}`],
      lineStyle: { color: colour(shade), width, opacity: 1 },
      label: { show: named, formatter: () => label, ...halo },
    }));
  const formatter = (/** @type {{data: {words: string[]}}} */ { data: { words } }) => note(words[0], [[words[1]]]);
  const axis = { type: "value", show: false, min: "dataMin", max: "dataMax" };
  const flat = nodes.length < 3 ? { min: -1, max: 1 } : {};
  return {
    grid: { left: "15%", right: "15%", top: 48, bottom: 48 },
    xAxis: axis,
    yAxis: { ...axis, ...flat, inverse: true },
    series: [
      {
        type: "graph",
        coordinateSystem: "cartesian2d",
        data,
        links,
        symbolSize: 18,
        edgeSymbol: ["none", "arrow"],
        edgeSymbolSize: 16,
      },
    ],
    tooltip: { trigger: "item", formatter },
  };
}

/**
 * What only this kind of chart has.
 * @param {Drawn} one
 * @returns {{tooltip?: object, [part: string]: unknown}}
 */
function particulars({ description, hidden, box, cursor }) {
  const shown = "marks" in description ? description.marks.filter((mark) => !hidden.has(mark.name)) : [];
  switch (description.kind) {
    case "periods": {
      const formatter = () =>
        note(times[Number(cursor.dataset.period)], readings(shown, Number(cursor.dataset.period)));
      const tooltip = { trigger: "axis", axisPointer: { type: "none" }, formatter };
      return { series: series(shown, (values) => [...values, values.at(-1)], true), tooltip };
    }
    case "course": {
      const { at, unit, holds } = description;
      const formatter = (/** @type {{dataIndex: number}[]} */ [{ dataIndex }]) =>
        note(`${number(at[dataIndex])} ${unit}`, readings(shown, dataIndex));
      const placed = (/** @type {Figure[]} */ values) => at.map((x, n) => [x, values[n] ?? null]);
      const xAxis = { ...numberAxis(unit), max: "dataMax", splitLine: { show: false } };
      return { xAxis, series: series(shown, placed, holds), tooltip: { trigger: "axis", formatter } };
    }
    case "timeline":
      return timeline(
        { ...description, states: description.states.filter((state) => !hidden.has(state.name)) },
        box.clientWidth,
      );
    case "bars":
      return bars(description);
    case "points": {
      const { units, series: all } = description;
      const formatter = (/** @type {{seriesName: string, data: number[]}} */ { seriesName, data }) =>
        note(
          seriesName,
          data.map((value, n) => [`${number(value)} ${units[n]}`]),
        );
      const points = all
        .filter(([name]) => !hidden.has(name))
        .map(([name, shade, data]) => ({ type: "scatter", name, color: colour(shade), data }));
      return { xAxis: numberAxis(units[0]), series: points, tooltip: { trigger: "item", formatter } };
    }
    case "graph":
      return graph(description, hidden);
  }
}

/** @param {Drawn} one */
function isOverPeriods({ description }) {
  return description.kind === "periods" || description.kind === "timeline";
}

/** @param {Drawn} one */
function paint(one) {
  const [own, zooms] = [particulars(one), !["bars", "graph"].includes(one.description.kind)];
  const window = isOverPeriods(one) ? { startValue: inSight[0], endValue: inSight[1] } : {};
  const zooming = {
    dataZoom: [{ type: "inside", disabled: true, filterMode: "none", ...window }],
    brush: { xAxisIndex: 0, seriesIndex: [], brushStyle: { color: "rgba(128, 128, 128, 0.25)", borderWidth: 0 } },
    toolbox: { show: false },
  };
  const box = { confine: true, transitionDuration: 0, backgroundColor: colour("card"), borderColor: colour("rule") };
  const option = {
    animation: false,
    grid: { left: 58, right: 16, top: 10, bottom: 24 },
    xAxis: isOverPeriods(one) ? periodAxis(one.box.clientWidth) : undefined,
    yAxis: numberAxis(),
    ...(zooms ? zooming : {}),
    ...own,
    tooltip: { ...box, textStyle: { color: colour("ink"), fontSize: 12 }, ...own.tooltip },
  };
  one.chart.setOption(option, true);
  if (zooms) one.chart.dispatchAction({ type: "takeGlobalCursor", key: "brush", brushOption: { brushType: "lineX" } });
}

/** @param {number[]} window */
function zoomPeriods(window) {
  inSight = window;
  whole.hidden = window[1] - window[0] === times.length;
  [...drawn.values()].filter(isOverPeriods).forEach(paint);
}

/** @param {number | null} period */
function moveCursor(period) {
  for (const { chart, cursor } of [...drawn.values()].filter(isOverPeriods)) {
    cursor.hidden = period === null;
    if (period === null) continue;
    const [left, right] = [period, period + 1].map((t) => chart.convertToPixel({ xAxisIndex: 0 }, t));
    Object.assign(cursor.style, { left: `${left}px`, width: `${right - left}px` });
    cursor.dataset.period = String(period);
  }
}

/** @param {Drawn} one */
function listen(one) {
  const { chart, box } = one;
  chart.on("brushEnd", ({ areas }) => {
    const [startValue, endValue] = areas[0]?.coordRange ?? [0, 0];
    chart.dispatchAction({ type: "brush", areas: [] });
    if (endValue <= startValue) return;
    if (isOverPeriods(one)) zoomPeriods([Math.max(startValue, inSight[0]), Math.min(endValue, inSight[1])]);
    else chart.dispatchAction({ type: "dataZoom", startValue, endValue });
  });
  box.addEventListener("dblclick", () => (isOverPeriods(one) ? zoomPeriods([0, times.length]) : paint(one)));
  if (!isOverPeriods(one)) return;
  const follow = (/** @type {MouseEvent} */ { clientX }) => {
    const [left, right] = inSight.map((t) => chart.convertToPixel({ xAxisIndex: 0 }, t));
    const share = (clientX - box.getBoundingClientRect().left - left) / (right - left);
    const period = Math.floor(inSight[0] + share * (inSight[1] - inSight[0]));
    moveCursor(Math.max(inSight[0], Math.min(period, inSight[1] - 1)));
  };
  // Before the library's own listener, so that its tooltip is of the period under the cursor.
  box.addEventListener("mousemove", follow, { capture: true });
  box.addEventListener("mouseleave", () => moveCursor(null));
}

/** @param {Element} figure */
function draw(figure) {
  if (drawn.has(figure)) return;
  const box = /** @type {HTMLElement} */ (figure.querySelector(".chart"));
  const description = JSON.parse(figure.querySelector(".description")?.textContent ?? "");
  /** @type {Drawn} */
  const one = { chart: echarts.init(box), box, cursor: document.createElement("div"), description, hidden: new Set() };
  Object.assign(one.cursor, { className: "cursor", hidden: true }).dataset.period = "0";
  box.append(one.cursor);
  drawn.set(figure, one);
  for (const button of figure.querySelectorAll("button")) {
    button.addEventListener("click", () => {
      if (!one.hidden.delete(button.value)) one.hidden.add(button.value);
      button.setAttribute("aria-pressed", String(!one.hidden.has(button.value)));
      paint(one);
    });
  }
  listen(one);
  paint(one);
}

function paintAll() {
  for (const one of drawn.values()) {
    one.chart.resize();
    paint(one);
  }
}

const figures = [...document.querySelectorAll("figure")];
const watcher = new IntersectionObserver(
  (entries) => {
    for (const entry of entries) if (entry.isIntersecting) draw(entry.target);
  },
  { rootMargin: "600px" },
);
for (const [at, figure] of figures.entries()) {
  watcher.observe(figure);
  if (at < DRAWN_AT_ONCE) setTimeout(() => draw(figure));
}
whole.addEventListener("click", () => zoomPeriods([0, times.length]));
addEventListener("resize", paintAll);
addEventListener("beforeprint", () => figures.forEach(draw));
matchMedia("screen and (prefers-color-scheme: dark)").addEventListener("change", paintAll);

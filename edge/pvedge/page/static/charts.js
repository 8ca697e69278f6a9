// The charts, drawn with uPlot in the site's time zone.

const drawn = new Map();
const styled = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();

export const seconds = (iso) => Date.parse(iso) / 1000;

const scaleOf = (value) => (value >= 1e6 ? [1e6, "M"] : value >= 1e3 ? [1e3, "k"] : [1, ""]);

export function amount(value, unit) {
  const [size, prefix] = scaleOf(value);
  return `${Number((value / size).toPrecision(3))} ${prefix}${unit}`;
}

export function range(low, high, unit) {
  const [size, prefix] = scaleOf(high);
  const decimals = high / size < 100 && size > 1 ? 1 : 0;
  return `${(low / size).toFixed(decimals)}–${(high / size).toFixed(decimals)} ${prefix}${unit}`;
}

export function timeText(time, timeZone, style) {
  return new Intl.DateTimeFormat("en-GB", { timeZone, ...style }).format(time * 1000);
}

export const CLOCK = { hour: "2-digit", minute: "2-digit" };

// `days`: lines at their `edges` and their `names` at `humps`, in place of a time axis.
function draw(id, data, series, { zone, unit, ticks, incrs, days, bands = [] }) {
  const target = document.getElementById(id);
  if (!globalThis.uPlot) return target.replaceChildren("The charts need the package uplot-python.");
  const axis = { stroke: styled("faint"), grid: { stroke: styled("grid"), width: 1 }, ticks: { show: false } };
  const values = (_, times) => times.map((time) => timeText(time, zone, ticks));
  const timeAxis = days
    ? { grid: { show: false }, splits: () => days.humps, values: () => days.names }
    : { space: 60, values, ...(incrs && { incrs }) };
  const midnights = { ...axis, scale: "x", side: 2, size: 0, gap: 0, splits: () => days.edges, values: () => [] };
  const options = {
    width: target.clientWidth,
    height: 210,
    legend: { show: false },
    cursor: { show: false },
    tzDate: (time) => uPlot.tzDate(new Date(time * 1000), zone),
    ...(days && { padding: [16, 0, 0, 0] }),
    scales: {
      x: days ? { range: () => [days.edges[0], days.edges.at(-1)] } : {},
      y: { range: (_, low, high) => [0, Math.max(high * 1.05, 10)] },
    },
    axes: [
      { ...axis, size: 30, ...timeAxis },
      { ...axis, size: parseFloat(styled("axis-width")), values: (_, all) => all.map((one) => amount(one, unit)) },
      ...(days ? [midnights] : []),
    ],
    series: [{}, ...series.map((one) => ({ points: { show: false }, spanGaps: false, ...one }))],
    bands,
  };
  drawn.get(id)?.destroy();
  drawn.set(id, new uPlot(options, data, target));
}

// A mean belongs in the middle of its interval.
const middle = (span) => (seconds(span.start) + seconds(span.end)) / 2;

export function drawPower(id, points, measured, settings) {
  const tables = [[points.map(middle), ...["p90_w", "p10_w", "power_w"].map((key) => points.map((p) => p[key]))]];
  const edge = { stroke: "transparent" };
  const series = [edge, edge, { stroke: styled("forecast"), width: 2 }];
  if (measured.length) {
    const withGaps = measured.flatMap(([time, watts], row) => {
      const silent = row && time - measured[row - 1][0] > 1800;
      return [...(silent ? [[time - 1, null]] : []), [time + 29, Math.max(watts, 0)]];
    });
    tables.push([withGaps.map((row) => row[0]), withGaps.map((row) => row[1])]);
    series.push({ stroke: styled("measured"), width: 1.5 });
  }
  const bands = [{ series: [1, 2], fill: styled("band") }];
  draw(id, globalThis.uPlot?.join(tables), series, { unit: "W", ticks: CLOCK, bands, ...settings });
}

// A name stands under the centre of its day's energy, which can be hours from noon on the clock.
export function drawWeek(id, points, days, zone) {
  const humps = days.map((day) => {
    const own = points.filter((point) => day.start <= point.start && point.start < day.end);
    const sum = (of) => own.reduce((total, point) => total + of(point) * point.power_w, 0);
    return sum(middle) / sum(() => 1) || middle(day);
  });
  const names = days.map((day) => timeText(middle(day), zone, { weekday: "short" }));
  const edges = [days[0].start, ...days.map((day) => day.end)].map(seconds);
  drawPower(id, points, [], { zone, days: { humps, names, edges } });
}

export function drawAccuracy(id, daily) {
  const data = [daily.date.map(seconds), daily.persistence_wh, daily.forecast_wh, daily.measured_wh];
  const series = [
    { stroke: styled("faint"), width: 1, dash: [4, 4] },
    { stroke: styled("forecast"), width: 2 },
    { stroke: styled("measured"), width: 2, points: { show: true, size: 4 } },
  ];
  const incrs = [1, 2, 5, 10].map((days) => days * 86400);
  draw(id, data, series, { zone: "UTC", unit: "Wh", ticks: { day: "numeric", month: "short" }, incrs });
}

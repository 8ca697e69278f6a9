// The charts, drawn with uPlot in the site's time zone.

const drawn = new Map();
const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();

export const seconds = (iso) => Date.parse(iso) / 1000;

export function amount(value, unit) {
  const [size, prefix] = value >= 1e6 ? [1e6, "M"] : value >= 1e3 ? [1e3, "k"] : [1, ""];
  return `${Number((value / size).toPrecision(3))} ${prefix}${unit}`;
}

export function timeText(time, timeZone, style) {
  return new Intl.DateTimeFormat("en-GB", { timeZone, ...style }).format(time * 1000);
}

export const CLOCK = { hour: "2-digit", minute: "2-digit" };

function draw(id, data, series, { zone, unit, ticks, space = 60, incrs, bands = [] }) {
  const target = document.getElementById(id);
  const axis = { stroke: colour("faint"), grid: { stroke: colour("grid"), width: 1 }, ticks: { show: false } };
  const options = {
    width: target.clientWidth,
    height: 210,
    legend: { show: false },
    cursor: { show: false },
    tzDate: (time) => uPlot.tzDate(new Date(time * 1000), zone),
    scales: { y: { range: (_, low, high) => [0, Math.max(high * 1.05, 10)] } },
    axes: [
      { ...axis, size: 30, space, incrs, values: (_, times) => times.map((t) => timeText(t, zone, ticks)) },
      { ...axis, size: 64, values: (_, values) => values.map((value) => amount(value, unit)) },
    ],
    series: [{}, ...series.map((one) => ({ points: { show: false }, spanGaps: false, ...one }))],
    bands,
  };
  drawn.get(id)?.destroy();
  drawn.set(id, new uPlot(options, data, target));
}

// A mean belongs in the middle of its interval.
export function drawPower(id, points, measured, settings) {
  const middles = points.map((point) => (seconds(point.start) + seconds(point.end)) / 2);
  const tables = [[middles, ...["p90_w", "p10_w", "power_w"].map((key) => points.map((p) => p[key]))]];
  const edge = { stroke: "transparent" };
  const series = [edge, edge, { stroke: colour("forecast"), width: 2 }];
  if (measured.length) {
    const withGaps = measured.flatMap(([time, watts], row) => {
      const silent = row && time - measured[row - 1][0] > 1800;
      return [...(silent ? [[time - 1, null]] : []), [time + 29, Math.max(watts, 0)]];
    });
    tables.push([withGaps.map((row) => row[0]), withGaps.map((row) => row[1])]);
    series.push({ stroke: colour("measured"), width: 1.5 });
  }
  const bands = [{ series: [1, 2], fill: colour("band") }];
  draw(id, uPlot.join(tables), series, { unit: "W", ticks: CLOCK, bands, ...settings });
}

export function drawAccuracy(id, daily) {
  const data = [daily.date.map(seconds), daily.persistence_wh, daily.forecast_wh, daily.measured_wh];
  const series = [
    { stroke: colour("faint"), width: 1, dash: [4, 4] },
    { stroke: colour("forecast"), width: 2 },
    { stroke: colour("measured"), width: 2, points: { show: true, size: 4 } },
  ];
  const incrs = [1, 2, 5, 10].map((days) => days * 86400);
  draw(id, data, series, { zone: "UTC", unit: "Wh", ticks: { day: "numeric", month: "short" }, incrs });
}

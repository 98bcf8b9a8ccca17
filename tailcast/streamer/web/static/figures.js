// The charts of one series, as plotly's traces and layouts.

import {COLOURS, colour, label} from "./charts.js";
import {levelName, time} from "./format.js";

const axis = times => times.map(text => (text.includes("T") ? text.replace("Z", "") : Number(text)));

// With a zone, the series is intraday: its times are labels that stand side by side, so that shut hours take no room,
// and each forecast is a step that starts when it was made.
export const clock = (zone, horizon) => (zone ? {
  x: times => times.map(text => time(text, zone)),
  axis: {type: "category", categoryorder: "category ascending", nticks: innerWidth < 700 ? 3 : 5, tickangle: 0, title: {text: `${zone} time, without shut hours`, font: {size: 11}}},
  made: {shape: "hv"},
  met: horizon === 1 ? {shape: "vh"} : {},
} : {x: axis});

const scaled = (values, words) => values.map(value => (value == null ? null : words.scale * value));
const inUnits = words => ({ticksuffix: words.unit, hoverformat: words.unit ? ".2f" : ".4g"});
const line = (name, x, y, style = {}) => ({name: label(name), x, y, mode: "lines", line: {width: 1.5, ...style}});

export function outcomes(paths, levels, level, words, clock) {
  const x = clock.x(paths.time), actual = scaled(paths.actual, words);
  const band = (name, low, high, fillcolor) => [low, high].map(k => ({
    name, x, y: scaled(paths.fan[k], words), mode: "lines", line: {width: 0, ...clock.met}, hoverinfo: "skip", legendgroup: name,
    ...(k === high ? {fill: "tonexty", fillcolor} : {showlegend: false}),
  }));
  const quantiles = levels.map((own, k) => ({
    ...line(`${levelName(own)} quantile`, x, scaled(paths.quantiles[k], words),
      {...(own === level ? {color: colour("accent"), width: 2} : {color: colour("faint"), width: 0.8}), ...clock.met}),
    showlegend: own === level,
  }));
  const hits = values => paths.breaches.map(i => values[i]);
  const room = innerWidth / x.length, size = room > 4 ? 5 : room > 1 ? 3.2 : 2;
  return {
    traces: [
      ...(paths.fan ? [...band("90% band", 0, 3, colour("band")), ...band("50% band", 1, 2, colour("core"))] : []),
      ...quantiles,
      {name: "outcome", x, y: actual, mode: "markers", cliponaxis: false, marker: {size, color: colour("dot")}},
      {name: "breach", x: hits(x), y: hits(actual), mode: "markers", cliponaxis: false, hoverinfo: "skip", marker: {size: room > 1 ? 8 : 6, color: colour("red"), line: {width: 1, color: colour("card")}}},
    ],
    layout: {yaxis: inUnits(words), xaxis: clock.axis ?? (x.length > 1 ? {autorangeoptions: {clipmin: x[0], clipmax: x.at(-1)}} : {})},
  };
}

export function sideBySide(paths, shown, words, clock) {
  const traces = paths.models.map(({model, time, quantile}, k) => line(model, clock.x(time ?? paths.time),
    scaled(quantile.map(value => (value == null ? null : words.oriented(-value))), words),
    {color: COLOURS[k % COLOURS.length], width: model === shown ? 2.2 : 1.1, ...clock.made}));
  return {traces, layout: {xaxis: clock.axis && {...clock.axis, nticks: 3}, yaxis: inUnits(words), showlegend: traces.length > 1}};
}

export function density({value, density}, quantile, level, words) {
  const x = scaled(value, words), y = density.map(height => height / words.scale), edge = words.scale * quantile;
  const next = x.findIndex(point => point >= edge);
  const traces = [{...line("density", x, y, {color: colour("accent"), width: 2}), fill: "tozeroy", fillcolor: colour("band"), showlegend: false}];
  if (next > 0) {
    const height = y[next - 1] + ((y[next] - y[next - 1]) * (edge - x[next - 1])) / (x[next] - x[next - 1]);
    const tail = (values, end) => (level > 0.5 ? [end, ...values.slice(next)] : [...values.slice(0, next), end]);
    traces.push(
      {x: tail(x, edge), y: tail(y, height), mode: "none", fill: "tozeroy", fillcolor: colour("red"), showlegend: false, hoverinfo: "skip"},
      {...line(`${levelName(level)} quantile, ${words.amount(quantile)}`, [edge, edge], [0, Math.max(...y)], {color: colour("red"), dash: "dot"}), hoverinfo: "skip"},
    );
  }
  return {traces, layout: {showlegend: true, xaxis: inUnits(words), yaxis: {visible: false, rangemode: "tozero", hoverformat: ".3g"}, margin: {t: 8, r: 8, b: 28, l: 8}}};
}

// Quantiles as bands, with the median as a line. The outermost are lines too, so that each shows on hover.
function bands(x, {levels, quantiles}, words, shape) {
  return levels.map((level, k) => ({
    ...line(`${levelName(level)} quantile`, x, scaled(quantiles[k], words), {color: colour(Number(level) === 0.5 ? "accent" : "faint"), width: Number(level) === 0.5 ? 2 : 0.8, shape}),
    ...(k && {fill: "tonexty", fillcolor: colour(Math.min(levels[k - 1], 1 - level) >= 0.25 ? "core" : "band")}), showlegend: false,
  }));
}

// `past` are the latest outcomes, where they are on the scale of every horizon.
export function outlook(found, past, words) {
  const before = {...line("outcome", past.map((_, i) => i + 1 - past.length), scaled(past, words), {color: colour("dot")}), mode: "lines+markers", showlegend: false};
  return {traces: [...bands(found.horizons, found, words, "linear"), before], layout: {xaxis: {title: {text: "steps ahead", font: {size: 11}}}, yaxis: inUnits(words)}};
}

export const news = (found, words) => ({traces: bands(axis(found.time), found, words, "hv"), layout: {yaxis: inUnits(words)}});

// One of a group, such as a predictor, which the chart's title does not name.
const isNamed = ({path}) => ["inclusion", "coefficients", "weights", "multiplier"].includes(path[0]);

export const isShare = ({path}) => ["weights", "inclusion"].includes(path[0]) || path.at(-1) === "probability_negative";

export function detail(times, {lines}, clock, models) {
  const x = clock.x(times), [group] = lines[0].path;
  // A line is named by the parts of its path that tell it from the others.
  const name = path => path[0] === "multiplier" ? levelName(path[1]) : path.filter((part, k) => lines.some(other => other.path[k] !== part)).join(" ") || path.at(-1);
  const stacked = group === "weights";
  // A member has the colour of the model of its name, or else one that no model has.
  const coloured = [...new Set([...models.map(model => model.name), ...lines.map(({path}) => name(path))])];
  const band = path => ({width: 0.5, color: COLOURS[coloured.indexOf(name(path)) % COLOURS.length]});
  const traces = lines.map(({path, values}) => ({...line(isNamed({path}) ? name(path) : name(path).replaceAll("_", " "), x, values, stacked ? band(path) : {}), ...(stacked && {stackgroup: "all"})}));
  const yaxis = isShare(lines[0]) ? {range: [0, 1.005], tickformat: ".0%", hoverformat: ".1%"} : {hoverformat: ".4g"};
  return {traces, layout: {xaxis: clock.axis && {...clock.axis, nticks: 3, title: null}, yaxis, showlegend: lines.length > 1 || isNamed(lines[0])}};
}

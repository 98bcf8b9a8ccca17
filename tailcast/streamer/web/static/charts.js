// plotly, fetched only by a page that has charts, which are drawn only while they are near the screen.

import {h} from "./dom.js";

// For lines that are told apart only by name, as in the report. None is the blue of a forecast, or a light's colour.
export const COLOURS = ["#9159c9", "#17a2b8", "#8a5a3b", "#d0508f", "#7a9a01", "#e07b2a", "#5b6bb5", "#7a8494", "#b08ad6", "#0f6e7d"];

export const colour = name => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

// plotly reads its labels as HTML, and "%{" as the start of a template.
export const label = text => text.replace(/[&<>%]/g, character => `&#${character.charCodeAt(0)};`);

// `version` changes with the data. A zoom lasts as long as `subject` stays the same.
export function chart(size, subject, version, figure) {
  const draw = node => {
    const wanted = `${subject} ${version} ${colour("ink")}`;
    if (node.drawn === wanted) return;
    node.drawn = wanted;
    const {traces, layout} = figure(), grid = colour("grid");
    const axis = {gridcolor: grid, zerolinecolor: colour("line"), automargin: true, ticklabelstandoff: 4, exponentformat: "none", fixedrange: innerWidth < 700};
    return Plotly.react(node, traces, {
      margin: {t: 8, r: 12, b: 28, l: 40}, paper_bgcolor: "transparent", plot_bgcolor: "transparent", colorway: COLOURS,
      font: {family: getComputedStyle(node).fontFamily, size: 12, color: colour("muted")},
      legend: {orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal"},
      hovermode: "x unified", hoverlabel: {bgcolor: colour("card"), font: {color: colour("ink")}, namelength: -1},
      uirevision: subject, ...layout, xaxis: {...axis, showgrid: false, ...layout.xaxis}, yaxis: {...axis, ...layout.yaxis},
    }, {responsive: true, displayModeBar: false});
  };
  return h(`div.chart.${size}`, {draw});
}

let loading;

export async function drawCharts() {
  const near = [...document.querySelectorAll(".chart")].filter(node => {
    const {top, bottom} = node.getBoundingClientRect();
    return bottom > -300 && top < innerHeight + 300;
  });
  if (!near.length) return;
  await (loading ??= new Promise((onload, fail) => {
    const onerror = () => ((loading = null), fail(new TypeError("plotly did not load")));
    document.head.append(Object.assign(h("script", {src: "static/plotly.min.js"}), {onload, onerror}));
  }));
  for (const node of near) if (node.isConnected) await node.draw(node);
}

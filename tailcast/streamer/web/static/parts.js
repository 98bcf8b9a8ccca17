// The pieces that several pages have.

import {h} from "./dom.js";
import {NONE, count, isIntraday, levelName, plural, share, span} from "./format.js";

export const pill = (tone, text, title) => h(`span.pill.${tone}`, {title}, text);
export const note = (...text) => h("p.note", {}, text);
export const prose = (text = "") => text.split(/`([^`]*)`/).map((part, i) => (i % 2 ? h("code", {}, part) : part));
export const tiles = (...all) => h("div.tiles", {}, all);

export const tile = (label, value, remark, tone = "plain") =>
  h(`div.tile.${tone}`, {}, h("div.label", {}, label), h("div.value", {}, value), h("div.remark", {}, remark));

export const card = (title, beside, ...body) =>
  h("section.card", {}, h("div.card-head", {}, h("div.titles", {}, title), beside), body);

export const progress = done => h("progress", {max: 1, value: done, title: share(done, 0)});

// A column is {head, cell, kind}, where the kind's words are classes: "number", or "wide" to drop it on a phone.
export function table(columns, rows, rowAttributes = () => ({})) {
  const classes = ({kind}) => (kind ? `.${kind.replaceAll(" ", ".")}` : "");
  const head = columns.map(column => h(`th${classes(column)}`, {scope: "col", title: column.title, "aria-sort": column.sorted}, column.head));
  const body = rows.map(row => h("tr", rowAttributes(row), columns.map(column => h(`td${classes(column)}`, {}, column.cell(row)))));
  return h("div.scroll", {}, h("table", {}, h("thead", {}, h("tr", {}, head)), h("tbody", {}, body)));
}

// Of intraday bars, 250 outcomes are a few days. They are counted, and no Basel light is shown.
export function light(row) {
  const {zone, breaches, outcomes} = row.traffic_light;
  const title = `${plural(breaches, "breach", "breaches")} in the last ${plural(outcomes, "outcome")}`;
  if (isIntraday(row)) return h("span.light", {title}, h("span", {}, `${breaches} in ${outcomes}`));
  const known = ["green", "yellow", "red"].includes(zone);
  return h("span.light", {title}, pill(known ? zone : "grey", known ? zone : "too few"), h("span.muted.wide", {}, `${breaches}/${outcomes}`));
}

export const freshness = row => [
  row.stale ? pill("yellow", `stale ${span(row.age_seconds)}`, "Its next observation is overdue") : null,
  row.suspect ? pill("yellow", "suspect", "A jump that may be a bad value or a split has inflated this forecast") : null,
];

export function change(row, words) {
  if (row.change == null) return NONE;
  if (!/[1-9]/.test(words.step(row.change))) return h("span.muted", {}, "no change");
  const moved = words.oriented(row.change);
  const tone = !words.isLowerTail ? "muted" : row.change > 0 ? "worse" : "better";
  return h(`span.${tone}`, {}, `${moved > 0 ? "▲" : "▼"} ${words.step(moved)}`);
}

function choices(pipeline) {
  return {
    model: pipeline.models.map(({name}) => name),
    target: pipeline.targets.map(({field}) => field),
    horizon: pipeline.horizons.map(String),
    level: pipeline.levels,
  };
}

// What the user asked to see, with the pipeline's first in place of anything that it does not have.
export const chosen = (pipeline, asked) =>
  Object.fromEntries(Object.entries(choices(pipeline)).map(([key, known]) => [key, known.includes(asked[key]) ? asked[key] : known[0]]));

export function selectors(pipeline, track, choose) {
  const names = {level: levelName, horizon: steps => plural(Number(steps), pipeline.books ? "day" : "step")};
  const select = ([key, known]) => h("label", {}, key, h("select", {"aria-label": key, onchange: event => choose({[key]: event.target.value})},
    known.map(value => h("option", {value, selected: value === track[key]}, (names[key] ?? String)(value)))));
  return h("div.selectors", {}, Object.entries(choices(pipeline)).filter(([, known]) => known.length > 1).map(select));
}

export function pager(offset, size, total, choose) {
  return h("div.pager", {},
    h("span.muted", {}, `${count(offset + 1)} to ${count(Math.min(offset + size, total))} of ${count(total)}`),
    h("button", {disabled: !offset, onclick: () => choose({offset: Math.max(offset - size, 0)})}, "Previous"),
    h("button", {disabled: offset + size >= total, onclick: () => choose({offset: offset + size})}, "Next"));
}

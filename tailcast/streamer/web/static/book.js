// One book: its risk now, its history, where the risk comes from, and a what-if.

import {address, get} from "./api.js";
import {doubtsOf} from "./book_parts.js";
import {chart} from "./charts.js";
import {h} from "./dom.js";
import * as figures from "./figures.js";
import {NONE, count, money, plural, share, terms, time} from "./format.js";
import {card, chosen, light, note, selectors, table, tile, tiles} from "./parts.js";
import {whatIf} from "./what_if.js";

const LARGEST = 10;
let drawn = {};

export async function book(pipeline, asked, refresh, canRevalue) {
  const name = asked.book, track = chosen(pipeline, asked), words = terms(pipeline, track), which = {pipeline: pipeline.name};
  document.title = `${name} · tailcast`;
  const [row] = (await get("api/books", {...which, horizon: track.horizon, level: track.level, under: name, limit: 1})).books;
  const back = h("a", {href: "books"}, pipeline.name);
  if (!row?.forecast) {
    const why = row ? "The prices do not have enough history yet to value this book." : "This process has no such book yet.";
    return [h("div.page-head", {}, h("div.titles", {}, h("h1", {}, name), note(back, " · ", why)))];
  }
  const subject = JSON.stringify(track), {details, as_of} = row.forecast;
  const [whole, view] = await Promise.all([
    get("api/book", {...which, book: name}),
    row.traffic_light && get("view/series", {...which, series: name, ...track, drawn: drawn.subject === subject ? drawn.version : null}),
  ]);
  if (view) drawn = {subject, version: view.version, paths: view.paths ?? drawn.paths};
  const record = whole.forecasts.find(({horizon}) => String(horizon) === track.horizon);
  const choose = given => (history.replaceState(null, "", address("books", {...which, book: name, ...track, ...given})), refresh());
  const days = plural(Number(track.horizon), "day");
  return [
    h("div.page-head", {},
      h("div.titles", {}, h("h1", {}, name), note(back, ` · losses${details.currency ? ` in ${details.currency}` : ""} over ${days} · positions as of ${time(as_of)} · prices as of ${time(details.prices_as_of)}`)),
      selectors(pipeline, track, choose)),
    h("div.doubts", {}, doubtsOf(record).map(([, tone, sentence]) => h(`p.notice.${tone}`, {}, sentence))),
    headline(record, row, track, words),
    h("div", {}, view && card([h("h2", {}, "Profit against the forecast"), note(`Each close's positions, held for ${days}, beside the quantiles that were forecast for them.`)], null,
      chart("tall", subject, drawn.version, () => figures.outcomes(drawn.paths, pipeline.levels, track.level, words, figures.clock())))),
    h("div", {}, track.level in record.var && sources(record, track.level, words)),
    canRevalue ? whatIf(pipeline, record, track, words, refresh) : note("For a what-if, open this book on the worker that holds it."),
  ];
}

function headline({quantiles, es, details}, row, {level}, words) {
  const used = details.limit_use, recent = row.traffic_light;
  return tiles(
    tile(words.risk, money(words.oriented(-quantiles[level])), `shortfall ${money(es[level])}`),
    tile("Limit used", share(used, 0), used == null ? "no limit is set" : `of ${money(details.limit)}`, used > 1 ? "alarm" : used > 0.9 ? "warning" : "plain"),
    tile("Stressed shortfall", money(details.stressed_es), details.stressed_es == null ? "the prices lack the stress period" : "97.5%, one day, unscaled"),
    tile("Net exposure", money(details.net), `gross ${money(details.gross)} in ${plural(details.positions, "position")}`),
    tile("Traffic light", recent ? light(row) : NONE, `latest breach: ${row.last_breach ? time(row.last_breach) : "none"}`),
  );
}

function sources(record, level, words) {
  const total = record.var[level], all = Object.entries(record.details.components).map(([name, own]) => ({name, exposure: own.exposure, risk: own.var[level]}));
  const widest = Math.max(...all.map(({risk}) => Math.abs(risk)));
  const list = (title, remark, rows, none) => card([h("h2", {}, title), note(rows.length > LARGEST ? `${remark} The largest ${LARGEST} of ${count(rows.length)}.` : remark)], null, rows.length ? table([
    {head: "Instrument", kind: "name", cell: ({name}) => name},
    {head: "Exposure", kind: "number", cell: ({exposure}) => money(exposure)},
    {head: words.risk, kind: "number", cell: ({risk}) => h("strong", {}, money(risk))},
    {head: "Share", cell: ({risk}) => h("span.gauge", {}, h("progress", {max: 1, value: Math.abs(risk) / widest}), share(risk / total, 0))},
  ], rows.slice(0, LARGEST)) : h("p.empty", {}, none));
  return h("div.pair.halves", {},
    list("Contributors", "With the hedges, they add up to the book's risk.", all.filter(({risk}) => risk > 0), "The book is flat."),
    list("Hedges", "They gain when the book loses most.", all.filter(({risk}) => risk < 0), "No position lowers the risk."));
}

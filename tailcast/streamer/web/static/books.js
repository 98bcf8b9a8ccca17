// The tree of books. With `book` in the address, the page of that one.

import {address, get} from "./api.js";
import {book} from "./book.js";
import {doubts, limitUse} from "./book_parts.js";
import {h} from "./dom.js";
import {NONE, count, money, plural, terms, time} from "./format.js";
import {card, chosen, light, note, pager, pill, selectors, table, tile, tiles} from "./parts.js";

const ROWS = 100;
const state = {search: "", tables: {}};

export async function books(status, refresh) {
  const asked = Object.fromEntries(new URLSearchParams(location.search));
  const pipelines = status.pipelines.filter(({books}) => books);
  if (!pipelines.length) return [h("div.page-head", {}, h("h1", {}, "Books")), note("No pipeline has books.")];
  if (asked.book != null) return book(pipelines.find(({name}) => name === asked.pipeline) ?? pipelines[0], asked, refresh, !status.reads_output);

  document.title = "Books · tailcast";
  const views = await Promise.all(pipelines.map(async pipeline => {
    const own = (state.tables[pipeline.name] ??= {offset: 0}), track = chosen(pipeline, own);
    const query = {pipeline: pipeline.name, horizon: track.horizon, level: track.level, search: state.search.trim(), offset: own.offset, limit: ROWS};
    return {pipeline, own, track, found: await get("api/books", query)};
  }));
  const search = h("input", {
    type: "search", placeholder: "Search books", "aria-label": "Search books",
    oninput: event => {
      state.search = event.target.value;
      Object.values(state.tables).forEach(own => (own.offset = 0));
      refresh();
    },
  });
  return [
    h("div.page-head", {}, h("h1", {}, "Books"), search),
    summary(views),
    views.map(view => tree(view, given => (Object.assign(view.own, {offset: 0}, given), refresh()))),
  ];
}

function summary(views) {
  const sum = key => views.reduce((total, {found}) => total + found[key], 0);
  const first = views.flatMap(({found}) => found.books).find(row => row.forecast)?.forecast.details;
  return tiles(
    tile("Books", count(sum("total")), "with their parents"),
    tile("Over their limit", count(sum("over_limit")), "by their latest VaR", sum("over_limit") ? "alarm" : "plain"),
    tile("Incomplete", count(sum("incomplete")), "hold something without a price", sum("incomplete") ? "warning" : "plain"),
    tile("Prices as of", time(first?.prices_as_of), first ? `${count(first.scenarios)} scenarios` : "waiting for enough history"),
  );
}

function tree({pipeline, own, track, found}, choose) {
  const words = terms(pipeline, track), currency = found.books.find(row => row.forecast)?.forecast.details.currency;
  const link = row => address("books", {pipeline: pipeline.name, book: row.book, level: track.level, horizon: track.horizon});
  const of = read => row => (row.forecast ? read(row.forecast) : NONE);
  const shown = new Set(found.books.map(row => row.book));
  const name = row => {
    const parts = row.book.split("/"), depth = shown.has(parts.slice(0, -1).join("/")) ? parts.length - 1 : 0;
    return h("a", {href: link(row), title: row.book, style: `padding-left:${16 * depth}px`}, parts.slice(depth).join("/"));
  };
  const breach = row => (row.last_breach && row.last_breach === row.forecast?.details.prices_as_of ? pill("red", time(row.last_breach), "Its latest outcome") : time(row.last_breach));
  const columns = [
    {head: "Book", kind: "name", cell: name},
    {head: words.risk, kind: "number", cell: of(record => h("strong", {}, money(words.oriented(-record.quantiles[track.level]))))},
    {head: "Shortfall", kind: "number medium", cell: of(record => money(record.es[track.level]))},
    {head: "Limit used", title: "By the one-day VaR at the lowest level", cell: of(({details}) => limitUse(details))},
    {head: "Net", kind: "number wide", cell: of(({details}) => money(details.net))},
    {head: "Gross", kind: "number wide", cell: of(({details}) => money(details.gross))},
    {head: "Latest breach", kind: "wide", cell: breach},
    {head: "Light", kind: "medium", title: "The Basel traffic light: breaches in the last 250 outcomes", cell: row => (row.traffic_light ? light(row) : NONE)},
    {head: "In doubt", kind: "text", cell: of(doubts)},
  ];
  const open = row => event => event.target.closest("a") || getSelection().toString() || location.assign(link(row));
  const empty = found.total ? "No book has that in its name." : `No position has been read yet from the ${pipeline.input}.`;
  return card(
    [h("h2", {}, pipeline.name), note(`Losses${currency ? ` in ${currency}` : ""} over ${plural(Number(track.horizon), "day")}. A parent's risk is less than the sum of its children's, since they offset.`)],
    selectors(pipeline, track, choose),
    found.books.length ? table(columns, found.books, row => ({class: "link", onclick: open(row)})) : h("p.empty", {}, empty),
    found.matched > ROWS && pager(own.offset, ROWS, found.matched, choose),
  );
}

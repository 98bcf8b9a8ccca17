// The API's reference, from its own OpenAPI document.

import {get} from "./api.js";
import {h} from "./dom.js";
import {card, note, pill, prose, table} from "./parts.js";

let description;

export async function reference() {
  document.title = "API · tailcast";
  const {info, paths, components} = (description ??= await get("openapi.json"));
  const links = ["openapi.json", "api/schemas/forecast.json", "api/schemas/dead-letter.json"];
  return [
    h("div.page-head", {}, h("div.titles", {}, h("h1", {}, "HTTP API"), note(prose(info.description)),
      note(links.map((href, i) => [i ? " · " : "", h("a", {href}, href)])))),
    Object.entries(paths).flatMap(([path, methods]) => Object.entries(methods).map(([method, operation]) => route(method, path, operation))),
    h("h1.later", {}, "Shapes"),
    h("div.pair.even", {}, Object.entries(components.schemas).map(([name, schema]) =>
      card([h("h2", {id: name}, name), note(prose(schema.description))], null,
        fields("Field", Object.entries(schema.properties).map(([name, schema]) => ({name, schema, description: schema.description})))))),
  ];
}

function route(method, path, {description, parameters = [], responses}) {
  const canOpen = method === "get" && !parameters.some(({required}) => required);
  const shape = responses[200].content?.["application/json"]?.schema;
  const title = h("h2", {}, pill(method === "get" ? "green" : "yellow", method.toUpperCase()), " ", canOpen ? h("a", {href: path.slice(1)}, path) : path);
  return card([title, note(prose(description), shape?.$ref && [" Answers with ", type(shape), "."])], null, parameters.length > 0 && fields("Parameter", parameters.map(withoutNull)));
}

// A parameter is left out, and never null.
const withoutNull = parameter => ({...parameter, schema: parameter.schema.anyOf?.[0] ?? parameter.schema});

function fields(head, rows) {
  return table([
    {head, kind: "key", cell: ({name, required}) => [h("code", {}, name), required && h("span.muted", {}, " required")]},
    {head: "Type", kind: "text type", cell: ({schema}) => [type(schema), ![undefined, ""].includes(schema.default) && h("span.muted", {}, ` = ${schema.default}`)]},
    {head: "Meaning", kind: "text", cell: ({description}) => prose(description)},
  ], rows);
}

function type(schema) {
  const name = schema.$ref?.split("/").pop();
  if (name) return h("a", {href: `#${name}`}, name);
  if (schema.anyOf) return schema.anyOf.map((one, i) => [i ? " or " : "", type(one)]);
  if (schema.items) return ["list of ", type(schema.items)];
  if (typeof schema.additionalProperties === "object") return ["map of ", type(schema.additionalProperties)];
  return schema.enum?.join(", ") ?? String(schema.const ?? schema.type);
}

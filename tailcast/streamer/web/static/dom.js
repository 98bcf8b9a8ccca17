// Pages are built from elements and text nodes, never from HTML, so a user's text stays text.

const SVG = new Set(["svg", "path", "circle"]);
const HANDLERS = ["onclick", "oninput", "onchange", "onsubmit"];

export function h(name, attributes = {}, ...children) {
  const [tag, ...classes] = name.split(".");
  const node = SVG.has(tag) ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  if (classes.length) node.setAttribute("class", classes.join(" "));
  for (const [key, value] of Object.entries(attributes)) {
    if (HANDLERS.includes(key) || key === "draw") node[key] = value;
    else if (value !== false && value != null) node.setAttribute(key, value === true ? "" : value);
  }
  node.append(...present(children));
  return node;
}

const present = children => children.flat(Infinity).filter(child => child != null && child !== false);

// Change only what differs, so that an update costs nobody their focus, selection or half-made click.
export function patch(parent, children) {
  const wanted = present(children);
  wanted.forEach((next, i) => {
    const node = parent.childNodes[i];
    if (!node) parent.append(next);
    else if (node.nodeName !== next.nodeName) discard(node, next);
    else if (node.nodeType === Node.TEXT_NODE) node.data !== next.data && (node.data = next.data);
    else if (node.draw && next.draw) node.draw = next.draw;
    else if (node.draw || next.draw) discard(node, next);
    else update(node, next);
  });
  while (parent.childNodes.length > wanted.length) discard(parent.lastChild);
}

function update(node, next) {
  for (const {name} of [...node.attributes]) if (!next.hasAttribute(name)) node.removeAttribute(name);
  for (const {name, value} of next.attributes) if (node.getAttribute(name) !== value) node.setAttribute(name, value);
  for (const handler of HANDLERS) node[handler] = next[handler];
  patch(node, [...next.childNodes]);
}

function discard(node, ...replacement) {
  if (window.Plotly && node.querySelectorAll) {
    [node, ...node.querySelectorAll(".chart")].filter(chart => chart.draw).forEach(chart => Plotly.purge(chart));
  }
  node.replaceWith(...replacement);
}

// Builds elements. Text enters the page only as text nodes, never as markup.

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) node.setAttribute(name, value);
  }
  for (const child of children.flat(Infinity)) if (child) node.append(child);
  return node;
}

export function element(name, attributes = {}, ...children) {
  return filled(document.createElement(name), attributes, children);
}

export function drawing(name, attributes = {}, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", name);
  return filled(node, attributes, children);
}

export function fill(id, ...children) {
  const node = document.getElementById(id);
  node.replaceChildren();
  return filled(node, {}, children);
}

/** Rows without a value are left out. */
export function table(rows) {
  const cells = (row) => row.map((cell) => element("td", {}, cell));
  return element("table", {}, rows.filter((row) => row[1]).map((row) => element("tr", {}, cells(row))));
}

export function number(value, digits = 4) {
  if (!Number.isFinite(value) || value === 0) return String(value);
  const rounded = Number(value.toPrecision(digits));
  return Math.abs(value) < 1e-3 || Math.abs(value) >= 1e7 ? rounded.toExponential() : String(rounded);
}

export function percent(share) {
  return `${share >= 0.001 ? (100 * share).toFixed(1) : number(100 * share, 2)} %`;
}

export function capital(text) {
  return text.charAt(0).toUpperCase() + text.slice(1);
}

export function clamp(value, low, high) {
  return Math.min(high, Math.max(low, value));
}

/** Unlike Math.max, it takes lists of any length. */
export function largest(values) {
  return values.reduce((most, value) => (value > most ? value : most), 0);
}

// Build elements. Text only ever goes in as text, since names come from the user's files.

export const byId = (id) => document.getElementById(id);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== undefined) element.setAttribute(name, value);
  }
  element.append(...children);
  return element;
}

export function html(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** A rectangle from `left` to `right`, at least a pixel wide. */
export function box(classes, left, right, y, height, attributes = {}) {
  const width = Math.max(right - left, 1);
  return svg("rect", { class: classes, x: left, y, width, height, ...attributes });
}

export const label = (classes, x, y, text) => svg("text", { class: classes, x, y }, text);

export function line(classes, x1, y1, x2, y2, attributes = {}) {
  return svg("line", { class: classes, x1, y1, x2, y2, ...attributes });
}

/** A button that runs one of the commands. */
export function button(text, command, argument, attributes = {}) {
  return html(
    "button",
    { "data-command": command, "data-argument": argument, ...attributes },
    text,
  );
}

/** Replace an element's children only if they differ, so that a button keeps its focus. */
export function update(parent, children) {
  const old = parent.children;
  if (old.length !== children.length || children.some((child, i) => !child.isEqualNode(old[i]))) {
    parent.replaceChildren(...children);
  }
}

const colours = new Map();

/** A colour of the style sheets, for a canvas. */
export function colour(name) {
  if (!colours.has(name)) {
    colours.set(name, getComputedStyle(document.documentElement).getPropertyValue(`--${name}`));
  }
  return colours.get(name).trim();
}

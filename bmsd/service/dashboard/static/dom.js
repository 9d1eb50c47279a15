// Small helpers for the page. Text only ever goes in as text: no module sets innerHTML.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// These two write only what has changed, which spares the browser a layout and a screen reader a repeat.
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export function setAttribute(node, name, value) {
  if (node.getAttribute(name) !== String(value)) node.setAttribute(name, value);
}

/** Fills a list anew, but only if `items` differ from the last, so that focus and selected text stay. */
export function setItems(list, items, render) {
  const shown = JSON.stringify(items);
  if (list.shownItems === shown) return;
  list.shownItems = shown;
  const place = [...list.querySelectorAll("button")].indexOf(document.activeElement);
  list.replaceChildren(...items.map(render));
  if (place >= 0) (list.querySelectorAll("button")[place] ?? list.closest("[tabindex]"))?.focus({ preventScroll: true });
}

/** Radio buttons for `options`, {key: {label}}. Gives a function that checks one, or none for null. */
export function choice(group, options, onChoose) {
  const inputs = Object.entries(options).map(([key, { label }]) => {
    const input = element("input", { type: "radio", name: group.id, value: key, onchange: () => onChoose(key) });
    group.append(element("label", {}, input, label));
    return input;
  });
  return (key) => {
    for (const input of inputs) input.checked = input.value === key;
  };
}

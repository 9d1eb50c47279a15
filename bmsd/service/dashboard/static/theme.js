// Light or dark: as the system has it, until the button is pressed.

import { byId, element } from "./dom.js";
import { keep, recall } from "./storage.js";

const system = matchMedia("(prefers-color-scheme: dark)");
const other = () => ((recall("theme") ?? (system.matches ? "dark" : "light")) === "dark" ? "light" : "dark");

export function startTheme(onChange) {
  const apply = () => {
    document.documentElement.dataset.theme = recall("theme") ?? "";
    byId("theme").textContent = other() === "dark" ? "Dark" : "Light";
    byId("theme").ariaLabel = `Switch to the ${other()} theme`;
    onChange();
  };
  byId("theme").onclick = () => {
    keep("theme", other(), true);
    apply();
  };
  system.onchange = apply;
  apply();
}

/** The theme's colours as rgb(), for plotly, which cannot read CSS variables. */
export function colours(...names) {
  const probe = document.body.appendChild(element("span", { hidden: true }));
  const found = names.map((name) => {
    probe.style.color = `var(--${name})`;
    return [name, getComputedStyle(probe).color];
  });
  probe.remove();
  return Object.fromEntries(found);
}
